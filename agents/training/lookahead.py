"""Action values from a known future: a planner plays for a while, and the offline optimum ends."""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, widen
from hypermatch_env.engine.game import Game, game_at
from hypermatch_env.engine.rules import commit, is_over, is_urgent, list_live, wait
from hypermatch_env.jit import inline_kernel, kernel
from hypermatch_env.offline.search import UNLIMITED, search
from hypermatch_env.offline.table import Table
from hypermatch_env.rewards.regret import remaining_gain


class Future(NamedTuple):
    """An instance in a game of its own, with its filled table."""

    games: Game
    table: Table
    prices: Floats  # the planner's, for each vertex as it arrives


@kernel
def action_values(future: Future, time: int, pool: Ints, horizon: int) -> Floats:
    """The total gain after waiting, then after each urgent edge, less that after waiting.

    The planner plays the next `horizon` steps. With none, these are the offline solver's values.
    """
    game = game_at(future.games, 0)
    _return_to(game, time, pool)
    values, count = np.empty(game.clock.listed + 1), 0
    for action in range(len(values)):
        if action == 0 or _is_urgent(game, action - 1):
            if action == 0:
                _wait(game)
            else:
                commit(game, widen(game.live[action - 1]))
            _play_until(game, future.prices, time + horizon)
            values[count] = game.clock.unpaid_gain + remaining_gain(future.table, game)
            count += 1
            _return_to(game, time, pool)
    for i in range(count - 1, -1, -1):
        values[i] -= values[0]
    return values[:count]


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
def _play_until(game: Game, prices: Floats, stop: int) -> None:
    """`priced-reopt`, with prices that fall in a straight line."""
    clock, k = game.clock, game.members.shape[1]
    while clock.time < stop and not is_over(clock):
        list_live(game)
        members, gains = np.empty((clock.listed, k), np.int32), np.empty(clock.listed)
        pressing = False
        for row in range(clock.listed):
            edge = game.live[row]
            gains[row] = game.edges[edge].gain
            for i in range(k):
                vertex = members[row, i] = game.members[edge, i]
                if vertex >= 0:
                    ahead = max(min(game.vertices[vertex].deadline, clock.n - 1) - clock.time, 0)
                    gains[row] -= prices[vertex] * ahead / max(clock.d - 1, 1)
            pressing |= gains[row] > 0 and _is_urgent(game, row)
        if pressing:
            for row in search(members, gains, UNLIMITED)[1]:
                if _is_urgent(game, row):
                    commit(game, widen(game.live[row]))
        _wait(game)


@inline_kernel
def _is_urgent(game: Game, row: int) -> bool:
    return is_urgent(game.vertices, game.members, widen(game.live[row]), game.clock.time)


@inline_kernel
def _wait(game: Game) -> None:
    wait(game.clock, game.vertices, game.members, game.clock.time + 1, False)
