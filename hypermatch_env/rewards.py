"""The rewards.

A reward is a named tuple of arrays with a row per environment, and a kernel registered with `pay`.
One that needs work in Python before each episode also has `prepare(env, instance)`.
"""

import math
import weakref
from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.jit import inline_kernel
from hypermatch_env.engine.game import Game
from hypermatch_env.engine.rules import is_over, window
from hypermatch_env.instance import Instance
from hypermatch_env.offline.bitmask_dp import GainTable, SortedEdges, best_gain, fill, make_table
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT


@singledispatch
def pay(reward: Any, env: int, game: Game) -> float:
    """The reward for all that has happened since the last call, or since the episode began."""
    raise NotImplementedError(type(reward))


@singledispatch
def begin(reward: Any, env: int, game: Game) -> None:
    """Get ready for an episode that is at time 0. Most rewards need nothing."""


class Objective(NamedTuple):
    """Sums to the objective, negated under min."""


class Gain(NamedTuple):
    """Pays a committed edge's gain."""


@pay.register(Objective)
@inline_kernel
def _pay_objective(reward: Objective, env: int, game: Game) -> float:
    return 0.0 - game.clock.unpaid_value if game.clock.minimise else game.clock.unpaid_value


@pay.register(Gain)
@inline_kernel
def _pay_gain(reward: Gain, env: int, game: Game) -> float:
    return game.clock.unpaid_gain


class Ratio(NamedTuple):
    """Sums to the episode's ratio, negated under min."""

    bounds: Floats

    def prepare(self, env: int, instance: Instance) -> None:
        """Solve an environment's instance."""
        from hypermatch_env.offline.solve import solve_once  # other rewards need no solver

        self.bounds[env] = solve_once(instance, DEFAULT_TIME_LIMIT).bound


@pay.register(Ratio)
@inline_kernel
def _pay_ratio(reward: Ratio, env: int, game: Game) -> float:
    clock, share = game.clock, 0.0
    if reward.bounds[env] > 0:
        share = clock.unpaid_value / reward.bounds[env]
    elif is_over(clock):
        share = math.inf if clock.value else 1.0
    return 0.0 - share if clock.minimise else share


WIDEST_TABLE = 16
"""The largest `d` for which hindsight is exact. Each step of `d` doubles the table."""

_STRIDE = 32  # fixed, so that a table keeps its meaning when a longer instance enlarges it
_PRICES: weakref.WeakKeyDictionary[Instance, Floats] = weakref.WeakKeyDictionary()


class TableRegret(NamedTuple):
    """Sums to the total gain less the optimal gain."""

    checkpoints: Floats
    block: Floats
    loaded: Ints
    relevant: Ints
    potential: Floats


class PriceRegret(NamedTuple):
    """Values what remains at its LP prices; sums to the total gain less the LP bound."""

    prices: Floats
    pooled: Floats  # the prices of the pool at the last reward
    arrived: Ints  # and the vertices that had arrived

    def prepare(self, env: int, instance: Instance) -> None:
        """Put an instance's prices in an environment's row."""
        self.prices[env, : instance.n] = hindsight_prices(instance)


def regret(count: int, n: int, d: int) -> TableRegret | PriceRegret:
    """Allocate for instances of up to these sizes."""
    if d > WIDEST_TABLE:
        return PriceRegret(np.zeros((count, n)), np.zeros(count), np.zeros(count, np.int64))
    table: Any = make_table(n, d, stride=_STRIDE)
    checkpoints, block, loaded, relevant = (np.zeros((count, *x.shape), x.dtype) for x in table)
    return TableRegret(checkpoints, block, loaded, relevant, np.zeros(count))


def hindsight_prices(instance: Instance) -> Floats:
    """The dual prices of the whole instance's LP, kept for as long as the instance is."""
    from hypermatch_env.offline.relaxation import relax  # HiGHS is slow to import

    if instance not in _PRICES:
        members, _, gains = instance.playable
        _PRICES[instance] = relax(members, gains, instance.n).prices
    return _PRICES[instance]


@inline_kernel
def remaining_gain(table: GainTable, game: Game) -> float:
    """The best gain from the pool and all still to come, by the game's filled table."""
    first, stop = window(game.clock)
    gone = 0
    for vertex in range(first, stop):
        gone |= (not game.vertices[vertex].present) << (vertex - first)
    return best_gain(table, _edges(game), first, gone) if first < stop else 0.0


@inline_kernel
def _edges(game: Game) -> SortedEdges:
    return SortedEdges(
        game.vertices[: game.clock.n + 1]["first_edge"], game.members, game.edges["gain"]
    )


@inline_kernel
def _table(reward: TableRegret, env: int) -> GainTable:
    return GainTable(
        reward.checkpoints[env], reward.block[env], reward.loaded[env], reward.relevant[env]
    )


@begin.register(TableRegret)
@inline_kernel
def _begin_table(reward: TableRegret, env: int, game: Game) -> None:
    reward.potential[env] = fill(_table(reward, env), _edges(game))


@pay.register(TableRegret)
@inline_kernel
def _pay_table(reward: TableRegret, env: int, game: Game) -> float:
    before = reward.potential[env]
    reward.potential[env] = remaining_gain(_table(reward, env), game)
    return min(game.clock.unpaid_gain + reward.potential[env] - before, 0.0)


@begin.register(PriceRegret)
@inline_kernel
def _begin_prices(reward: PriceRegret, env: int, game: Game) -> None:
    reward.pooled[env], reward.arrived[env] = 0.0, 0


@pay.register(PriceRegret)
@inline_kernel
def _pay_prices(reward: PriceRegret, env: int, game: Game) -> float:
    first, stop = window(game.clock)
    before, now = reward.pooled[env], 0.0
    for vertex in range(reward.arrived[env], stop):
        before += reward.prices[env, vertex]
    for vertex in range(first, stop):
        now += reward.prices[env, vertex] * game.vertices[vertex].present
    reward.pooled[env], reward.arrived[env] = now, stop
    return min(game.clock.unpaid_gain + now - before, 0.0)


REWARDS: dict[str, Callable[[int, int, int], Any]] = {
    "objective": lambda count, n, d: Objective(),
    "gain": lambda count, n, d: Gain(),
    "regret": regret,
    "ratio": lambda count, n, d: Ratio(np.zeros(count)),
}
