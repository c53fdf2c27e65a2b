"""Put instances into the engine."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.engine.state import Game, game_at, make_games
from hypermatch_env.instance import Instance
from hypermatch_env.jit import lean_kernel


class Deck(NamedTuple):
    """Instances laid end to end, so that a kernel can pick one."""

    headers: Ints  # rows of (first vertex, first edge, d, minimise), and a last one for the ends
    deadlines: Ints
    solo_costs: Floats
    features: Floats
    members: Members
    weights: Floats


def make_deck(instances: Sequence[Instance], k: int, width: int) -> Deck:
    """Pad every edge to `k` members, and pad or cut every vertex to `width` features."""
    headers = np.zeros((len(instances) + 1, 4), np.int64)
    headers[1:, :2] = np.cumsum([(x.n, len(x.playable.weights)) for x in instances], axis=0)
    headers[:-1, 2:] = [(x.d, x.objective == "min") for x in instances]
    n, m = headers[-1, :2]
    members = np.full((m, k), -1, np.int32)
    deck = Deck(
        headers, np.empty(n, np.int32), np.zeros(n), np.zeros((n, width)), members, np.empty(m)
    )
    for i, instance in enumerate(instances):
        vertices, edges = slice(*headers[i : i + 2, 0]), slice(*headers[i : i + 2, 1])
        deck.deadlines[vertices] = instance.deadlines
        deck.members[edges, : instance.k] = instance.playable.members
        deck.weights[edges] = instance.playable.weights
        if instance.solo_costs is not None:
            deck.solo_costs[vertices] = instance.solo_costs
        if instance.features is not None:
            deck.features[vertices, : instance.feature_width] = instance.features[:, :width]
    return deck


def lane_for(instance: Instance) -> Game:
    """A single lane that holds an instance."""
    x = instance
    games = make_games(1, x.n, x.k, len(x.playable.weights), x.feature_width)
    load(make_deck([x], x.k, x.feature_width), 0, games, 0)
    return games


@lean_kernel
def load(deck: Deck, index: int, games: Game, lane: int) -> None:
    """Copy an instance into a lane that has room for it."""
    game, here, after = game_at(games, lane), deck.headers[index], deck.headers[index + 1]
    n, m = after[0] - here[0], after[1] - here[1]
    for vertex in range(n):
        game.deadlines[vertex] = deck.deadlines[here[0] + vertex]
        game.solo_costs[vertex] = deck.solo_costs[here[0] + vertex]
        for i in range(game.features.shape[1]):
            game.features[vertex, i] = deck.features[here[0] + vertex, i]
    for edge in range(m):
        game.weights[edge] = deck.weights[here[1] + edge]
        for i in range(game.members.shape[1]):
            game.members[edge, i] = deck.members[here[1] + edge, i]
    index_edges(game, n, m, here[2], here[3])


@lean_kernel
def index_edges(game: Game, n: int, m: int, d: int, minimise: int) -> None:
    """Derive the rest of a game from its deadlines, solo costs, members and weights."""
    clock = game.clock
    clock.n, clock.d, clock.least_patience, clock.minimise = n, d, d, minimise
    for vertex in range(n + 1):
        game.starts[vertex] = 0
    for edge in range(m):
        game.starts[game.members[edge, 0] + 1] = edge + 1
        game.gains[edge] = game.weights[edge]
        if minimise:
            solo = 0.0
            for vertex in game.members[edge]:
                solo += game.solo_costs[vertex] if vertex >= 0 else 0.0
            game.gains[edge] = solo - game.weights[edge]
    for vertex in range(n):
        game.starts[vertex + 1] = max(game.starts[vertex + 1], game.starts[vertex])
        clock.least_patience = min(clock.least_patience, game.deadlines[vertex] - vertex + 1)
