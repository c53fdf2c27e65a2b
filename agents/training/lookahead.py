"""Action values from a known future: a priced planner plays on, then estimates what is left."""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members, widen
from hypermatch_env.engine.game import Game, game_at
from hypermatch_env.engine.rules import commit, is_over, is_urgent, list_live, wait, window
from hypermatch_env.jit import inline_kernel, kernel
from hypermatch_env.offline.search import search

_MOST_MOVES = 50_000


class Future(NamedTuple):
    """An instance in a game of its own."""

    games: Game
    is_hidden: bool  # whether the planner is `eager`, or `priced-reopt`
    prices: Floats  # the planner's, for each vertex as it arrives


@kernel
def action_values(future: Future, time: int, pool: Ints, offered: Ints) -> Floats:
    """The total gain after waiting and then after each offered edge, with `d` steps played.

    Under hidden deadlines an edge is the last of its time, so that it gets no credit for others.
    """
    game, values = game_at(future.games, 0), np.empty(len(offered) + 1)
    for action in range(len(values)):
        _return_to(game, time, pool)
        if action:
            commit(game, widen(game.live[offered[action - 1]]))
        if not action or future.is_hidden:
            _wait(game)
        rest = _play_until(future, time + game.clock.d)
        values[action] = game.clock.unpaid_gain + rest
    return values


@inline_kernel
def _return_to(game: Game, time: int, pool: Ints) -> None:
    clock = game.clock
    for vertex in range(
        max(min(time, clock.time) - clock.d, 0), min(max(time, clock.time) + 1, clock.n)
    ):
        game.vertices[vertex].present = False
    for vertex in pool:
        game.vertices[vertex].present = True
    clock.time, clock.pooled, clock.committed, clock.unpaid_gain = time, len(pool), 0, 0.0
    list_live(game)


@kernel
def _play_until(future: Future, stop: int) -> float:
    """Returns the estimate of what is then left."""
    game = game_at(future.games, 0)
    clock, k = game.clock, game.members.shape[1]
    while not is_over(clock):
        ending = clock.time >= stop
        list_live(game)
        members, gains = np.empty((clock.listed, k), np.int32), np.empty(clock.listed)
        pressing = False
        for row in range(clock.listed):
            edge = game.live[row]
            gains[row] = game.edges[edge].gain
            for i in range(k):
                vertex = members[row, i] = game.members[edge, i]
                gains[row] -= _price(future, game, widen(vertex)) if vertex >= 0 else 0.0
            pressing |= gains[row] > 0 and (ending or _is_due(future, game, row))
        planned = 0.0
        if pressing:
            for row in _good_matching(members, gains):
                planned += gains[row]
                if not ending and _is_due(future, game, row):
                    commit(game, widen(game.live[row]))
        if ending:
            for vertex in range(*window(clock)):
                planned += _price(future, game, vertex) * game.vertices[vertex].present
            return planned
        _wait(game)
    return 0.0


@kernel
def _good_matching(members: Members, gains: Floats) -> Ints:
    """The best one; where that is too much work, the best among the oldest vertices' edges."""
    count = len(gains)
    while True:
        found, rows = search(members[:count], gains[:count], widen(_MOST_MOVES))
        if found:
            return rows
        count //= 2


@inline_kernel
def _price(future: Future, game: Game, vertex: int) -> float:
    clock = game.clock
    deadline = vertex + clock.d - 1 if future.is_hidden else widen(game.vertices[vertex].deadline)
    share = max(min(deadline, clock.n - 1) - clock.time, 0) / max(clock.d - 1, 1)
    return future.prices[vertex] * (share**0.5 if future.is_hidden else share)


@inline_kernel
def _is_due(future: Future, game: Game, row: int) -> bool:
    edge = widen(game.live[row])
    return future.is_hidden or is_urgent(game.vertices, game.members, edge, game.clock.time)


@inline_kernel
def _wait(game: Game) -> None:
    wait(game.clock, game.vertices, game.members, game.clock.time + 1, False)
