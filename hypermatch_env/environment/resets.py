"""Load the next instances of many environments in one compiled call.

A loader takes the games, the episodes and the environments to load. For each one's key it loads
what `sources.draw` gives and marks the episode `LOADED`, or else leaves that environment to Python.
It returns whether it left any.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from hypermatch_env.base.arrays import Floats, Ints, Members, Records
from hypermatch_env.base.jit import inline_kernel, kernel, lean_kernel
from hypermatch_env.base.numba_internals import bind
from hypermatch_env.engine.game import KNOWN, Game, game_at, load, make_games
from hypermatch_env.environment.observation import Shape
from hypermatch_env.environment.step import EPISODE, LOADED, NEEDS_INSTANCE
from hypermatch_env.instance import Instance
from hypermatch_env.scenarios import Scenario
from hypermatch_env.scenarios.scenario import FULL, Draft
from hypermatch_env.scenarios.sources import Part
from hypermatch_env.seeds import uniform

Loader = Callable[[Game, Records, Ints], bool]


class _Dataset(NamedTuple):
    """Instances as the engine holds them, laid end to end."""

    starts: Ints  # [instances + 1, 2] each one's first vertex and first edge, and then the ends
    clocks: Records  # [instances]
    vertices: Records  # [vertices] with one extra per instance, whose `first_edge` ends its edges
    features: Floats  # [vertices, feature_width]
    edges: Records  # [edges]
    members: Members  # [edges, k]


def loader_for(parts: Sequence[Part], shape: Shape, hide_patience: bool) -> Loader | None:
    """Make the loader for fixed instances or one quick scenario. Other sources get None."""
    known = [part.content for part in parts if isinstance(part.content, Instance)]
    if len(known) == len(parts):
        return _bound(_pick_all, _dataset(known, shape, hide_patience))
    x = parts[0].content
    if len(parts) > 1 or not isinstance(x, Scenario):
        return None
    if not (x.is_quick and x.is_plain and x.k == shape.k and is_jitted(x.write)):
        return None
    return _bound(_generating(x.write), x.recipe, x.n, x.d, x.objective == "min")


def _bound(loop: Callable[..., bool], *source: Any) -> Loader:
    examples = make_games(1, 1, 1, 1, 1), np.zeros(1, EPISODE), np.zeros(1, np.int64)
    return functools.partial(bind(loop, *source, *examples), *source)


def _dataset(instances: Sequence[Instance], shape: Shape, hide_patience: bool) -> _Dataset:
    sizes = np.array([(0, 0), *((x.n + 1, len(x.playable.weights)) for x in instances)], np.int64)
    starts = sizes.cumsum(axis=0)
    whole = make_games(1, starts[-1, 0], shape.k, starts[-1, 1], shape.feature_width)
    clocks = whole.clock.repeat(len(instances))
    for i, (instance, (vertex, edge)) in enumerate(zip(instances, starts, strict=False)):
        by_vertex = {name: getattr(whole, name)[:, vertex:] for name in ("vertices", "features")}
        by_edge = {name: getattr(whole, name)[:, edge:] for name in ("edges", "members")}
        load(instance, whole._replace(clock=clocks[i:], **by_vertex, **by_edge), 0, hide_patience)
    arrays = whole.vertices, whole.features, whole.edges, whole.members
    return _Dataset(starts, clocks, *(array[0] for array in arrays))


@lean_kernel
def _pick_all(dataset: _Dataset, games: Game, episodes: Records, envs: Ints) -> bool:
    starts, clocks, vertices, features, edges, members = dataset
    for env in envs:
        if episodes[env].status != NEEDS_INSTANCE:
            continue
        game, index = game_at(games, env), int(uniform(episodes[env].key, -1) * len(clocks))
        games.clock[env] = clocks[index]
        n, first_vertex, first_edge = game.clock.n, starts[index, 0], starts[index, 1]
        for vertex in range(n):
            game.vertices[vertex] = vertices[first_vertex + vertex]
            for i in range(features.shape[1]):
                game.features[vertex, i] = features[first_vertex + vertex, i]
        game.vertices[n].first_edge = starts[index + 1, 1] - first_edge
        for edge in range(game.vertices[n].first_edge):
            game.edges[edge] = edges[first_edge + edge]
            for i in range(members.shape[1]):
                game.members[edge, i] = members[first_edge + edge, i]
        episodes[env].status = LOADED
    return False


@functools.cache
def _generating(write: Callable[[Any, int, Draft], int]) -> Callable[..., bool]:
    """Compile the loader that calls one scenario's kernel `write` for each environment."""

    @kernel
    def generate_all(
        recipe: Any, n: int, d: int, minimise: bool, games: Game, episodes: Records, envs: Ints
    ) -> bool:
        weights, solo_costs = np.empty(games.edges.shape[1]), np.empty(n)
        left = False
        for env in envs:
            if episodes[env].status != NEEDS_INSTANCE:
                continue
            members, features, clock = games.members[env], games.features[env, :n], games.clock[env]
            _clear(solo_costs, features)
            m = write(recipe, episodes[env].key, Draft(members, weights, solo_costs, features))
            if m != FULL:
                clock.n, clock.d, clock.least_stay, clock.minimise = n, d, d, minimise
                clock.deadline_kind = KNOWN
                clock.has_wait_costs = clock.has_seconds = clock.stops_when_due = False
                _index(
                    clock, games.vertices[env], games.edges[env], members[:m], weights, solo_costs
                )
                episodes[env].status = LOADED
            left |= m == FULL
        return left

    return generate_all


@inline_kernel
def _clear(solo_costs: Floats, features: Floats) -> None:
    for vertex in range(len(solo_costs)):
        solo_costs[vertex] = 0.0
        for i in range(features.shape[1]):
            features[vertex, i] = 0.0


@inline_kernel
def _index(
    clock: Records,
    vertices: Records,
    edges: Records,
    members: Members,
    weights: Floats,
    solo_costs: Floats,
) -> None:
    """Load a draft's arrays into a game, as `load` does an instance's."""
    for vertex in range(clock.n):
        vertices[vertex].solo_cost = solo_costs[vertex]
        vertices[vertex].deadline = vertices[vertex].last_step = vertex + clock.d - 1
        vertices[vertex + 1].first_edge = 0
    for edge in range(len(members)):
        vertices[members[edge, 0] + 1].first_edge = edge + 1
        edges[edge].weight = edges[edge].gain = weights[edge]
        if clock.minimise:
            solo = 0.0
            for vertex in members[edge]:
                solo += solo_costs[vertex] if vertex >= 0 else 0.0
            edges[edge].gain = solo - weights[edge]
    for vertex in range(clock.n):
        after = vertices[vertex + 1]
        after.first_edge = max(after.first_edge, vertices[vertex].first_edge)
