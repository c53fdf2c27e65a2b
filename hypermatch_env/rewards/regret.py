"""The gain plus the change in what hindsight could still earn. It knows the future.

No reward is positive, save for rounding, which is cut off.
"""

import weakref
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.engine.game import Game
from hypermatch_env.engine.rules import window
from hypermatch_env.instance import Instance
from hypermatch_env.jit import inline_kernel
from hypermatch_env.offline.table import Edges, Table, best_gain, fill, make_table
from hypermatch_env.rewards.reward import begin, pay

WIDEST_TABLE = 16
"""The largest `d` for which hindsight is exact. Each step of `d` doubles the table."""

_STRIDE = 32  # fixed, so that a table keeps its meaning when a longer instance enlarges it
_PRICES: weakref.WeakKeyDictionary[Instance, Floats] = weakref.WeakKeyDictionary()


class TableRegret(NamedTuple):
    """Sums to the total gain less the optimal gain."""

    marks: Floats
    block: Floats
    loaded: Ints
    cares: Ints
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
    marks, block, loaded, cares = (np.zeros((count, *x.shape), x.dtype) for x in table)
    return TableRegret(marks, block, loaded, cares, np.zeros(count))


def hindsight_prices(instance: Instance) -> Floats:
    """The dual prices of the whole instance's LP, kept for as long as the instance is."""
    from hypermatch_env.offline.relaxation import relax  # HiGHS is slow to import

    if instance not in _PRICES:
        members, _, gains = instance.playable
        _PRICES[instance] = relax(members, gains, instance.n).prices
    return _PRICES[instance]


@inline_kernel
def remaining_gain(table: Table, game: Game) -> float:
    """The best gain from the pool and all still to come, by the game's filled table."""
    first, stop = window(game.clock)
    gone = 0
    for vertex in range(first, stop):
        gone |= (not game.vertices[vertex].present) << (vertex - first)
    return best_gain(table, _edges(game), first, gone) if first < stop else 0.0


@inline_kernel
def _edges(game: Game) -> Edges:
    return Edges(game.vertices[: game.clock.n + 1]["first_edge"], game.members, game.edges["gain"])


@inline_kernel
def _table(reward: TableRegret, env: int) -> Table:
    return Table(reward.marks[env], reward.block[env], reward.loaded[env], reward.cares[env])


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
