"""Action values from a known future: a planner plays for a while, and the offline optimum ends."""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.engine.rules import act, is_over, is_urgent, list_live, skip
from hypermatch_env.engine.state import Game, game_at
from hypermatch_env.jit import inline_kernel, kernel
from hypermatch_env.offline.search import UNLIMITED, search
from hypermatch_env.offline.table import Table
from hypermatch_env.rewards.regret import remaining_gain


class Future(NamedTuple):
    """An instance in a lane of its own, with its filled table."""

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
        if action == 0 or is_urgent(game, game.live[action - 1]):
            act(game, action)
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
        game.present[vertex] = False
    for vertex in pool:
        game.present[vertex] = True
    clock.time, clock.pooled, clock.committed, clock.unpaid_gain = time, len(pool), 0, 0.0
    list_live(game)


@kernel
def _play_until(game: Game, prices: Floats, stop: int) -> None:
    """`priced-reopt`, with prices that fall in a straight line."""
    clock, k = game.clock, game.members.shape[1]
    while clock.time < stop and not is_over(game):
        list_live(game)
        members, gains = np.empty((clock.listed, k), np.int32), np.empty(clock.listed)
        pressing = False
        for row in range(clock.listed):
            edge = game.live[row]
            gains[row] = game.gains[edge]
            for i in range(k):
                vertex = members[row, i] = game.members[edge, i]
                if vertex >= 0:
                    ahead = max(min(game.deadlines[vertex], clock.n - 1) - clock.time, 0)
                    gains[row] -= prices[vertex] * ahead / max(clock.d - 1, 1)
            pressing |= gains[row] > 0 and is_urgent(game, edge)
        if pressing:
            for row in search(members, gains, UNLIMITED)[1]:
                if is_urgent(game, game.live[row]):
                    act(game, row + 1)
        skip(game, clock.time + 1, False)
