"""The rewards. `objective` and `gain` know only the present; `ratio` and `regret` know the future.

A reward is a named tuple of arrays with a row per environment, and a kernel registered with `pay`.
One that needs work in Python before each episode also has `prepare(env, instance)`.

Regret is the gain plus the change in what hindsight could still earn. So it is never positive,
except by rounding, which is cut off. Hindsight is exact up to `d = 16`, and uses LP prices above.
Waiting is paid for as it happens, so hindsight owes only the waiting that is still to come.
"""

import math
import weakref
from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, widen
from hypermatch_env.base.jit import inline_kernel
from hypermatch_env.engine.game import Game
from hypermatch_env.engine.rules import is_over, waiting_cost, window
from hypermatch_env.instance import Instance
from hypermatch_env.offline.bitmask_dp import (
    GainTable,
    SortedEdges,
    best_gain,
    best_gain_anew,
    fill,
    make_table,
)
from hypermatch_env.offline.disjoint import size_of
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT

WIDEST_TABLE = 16  # the largest `d` for which regret is exact; each step of `d` doubles its table
_STRIDE = 32  # the table's rows per block; it is fixed, so a table stays valid when it is enlarged
_PRICES: weakref.WeakKeyDictionary[Instance, Floats] = weakref.WeakKeyDictionary()


@singledispatch
def pay(reward: Any, env: int, game: Game) -> float:
    """The reward for all that has happened since the last call, or since the episode began."""
    raise NotImplementedError(type(reward))


@singledispatch
def begin(reward: Any, env: int, game: Game) -> None:
    """Get ready for an episode that is at time 0. Most rewards need nothing."""


class Objective(NamedTuple):
    """The reward that sums to the objective, negated under min."""


@pay.register(Objective)
@inline_kernel
def _pay_objective(reward: Objective, env: int, game: Game) -> float:
    return 0.0 - game.clock.unpaid_value if game.clock.minimise else game.clock.unpaid_value


class Gain(NamedTuple):
    """The reward that pays each committed edge's gain, and charges for waiting."""


@pay.register(Gain)
@inline_kernel
def _pay_gain(reward: Gain, env: int, game: Game) -> float:
    return game.clock.unpaid_gain


class Ratio(NamedTuple):
    """The reward that sums to the objective over the optimum, negated under min."""

    bounds: Floats  # [envs] each instance's optimum, or the bound on it if time ran out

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
        share = math.copysign(math.inf, clock.value) if clock.value else 1.0
    return 0.0 - share if clock.minimise else share


class TableRegret(NamedTuple):
    """Exact regret, which sums to the total gain less the optimal gain."""

    checkpoints: Floats  # the first four are a `GainTable`'s, with a leading axis of environments
    block: Floats
    loaded: Ints
    relevant: Ints
    scratch: Floats  # [envs, 2, masks] two more rows, for edges whose gains have changed
    potential: Floats  # [envs] the best gain that remained at the last reward


@inline_kernel
def _edges(game: Game) -> SortedEdges:
    first_edges = game.vertices[: game.clock.n + 1]["first_edge"]
    return SortedEdges(first_edges, game.members, game.edges["hindsight"])


@inline_kernel
def _table(reward: TableRegret, env: int) -> GainTable:
    checkpoints, block, loaded, relevant, _, _ = reward
    return GainTable(checkpoints[env], block[env], loaded[env], relevant[env])


@begin.register(TableRegret)
@inline_kernel
def _begin_table(reward: TableRegret, env: int, game: Game) -> None:
    _value_edges(game, 0, game.clock.n)
    reward.potential[env] = fill(_table(reward, env), _edges(game))


@inline_kernel
def _value_edges(game: Game, first: int, stop: int) -> None:
    """Set what hindsight would get from each edge whose first vertex is from `first` to `stop`."""
    clock, vertices, members = game.clock, game.vertices, game.members
    for edge in range(widen(vertices[first].first_edge), vertices[stop].first_edge):
        value, size = game.edges[edge].gain, size_of(members, edge)
        moment = max(vertices[members[edge, size - 1]].arrival, clock.now)
        for index in members[edge, : size * clock.has_wait_costs]:
            vertex = vertices[index]
            value -= waiting_cost(vertex, moment) - waiting_cost(vertex, clock.now)
            if index <= clock.time and not vertex.present:
                value = 0.0
        game.edges[edge].hindsight = value


@pay.register(TableRegret)
@inline_kernel
def _pay_table(reward: TableRegret, env: int, game: Game) -> float:
    (first, stop), table, now = window(game.clock), _table(reward, env), 0.0
    if game.clock.has_wait_costs:  # What is paid already makes the pool's edges worth more.
        _value_edges(game, first, stop)
        now = best_gain_anew(table, _edges(game), first, stop, reward.scratch[env])
    elif first < stop:
        gone = 0  # bit i is set if vertex `first + i` has left the pool
        for vertex in range(first, stop):
            gone |= (not game.vertices[vertex].present) << (vertex - first)
        now = best_gain(table, _edges(game), first, gone)
    before, reward.potential[env] = reward.potential[env], now
    return min(game.clock.unpaid_gain + now - before, 0.0)


class PriceRegret(NamedTuple):
    """Regret that values what remains at LP prices. It sums to the total gain less the LP bound."""

    prices: Floats  # [envs, n] each vertex's price
    pooled: Floats  # [envs] the total price of the pool at the last reward
    arrived: Ints  # [envs] the number of vertices that had arrived by then

    def prepare(self, env: int, instance: Instance) -> None:
        """Put an instance's prices in an environment's row."""
        self.prices[env, : instance.n] = hindsight_prices(instance)


def hindsight_prices(instance: Instance) -> Floats:
    """The dual prices of the whole instance's LP, kept for as long as the instance is."""
    from hypermatch_env.offline.relaxation import relax  # HiGHS is slow to import

    if instance not in _PRICES:
        members, _, gains = instance.hindsight
        _PRICES[instance] = relax(members, gains, instance.n).prices
    return _PRICES[instance]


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
        if game.vertices[vertex].present:  # Prices allow for the waiting that is paid already.
            now += reward.prices[env, vertex]
            if game.clock.has_wait_costs:
                now += waiting_cost(game.vertices[vertex], game.clock.now)
    reward.pooled[env], reward.arrived[env] = now, stop
    return min(game.clock.unpaid_gain + now - before, 0.0)


def regret(count: int, n: int, d: int) -> TableRegret | PriceRegret:
    """Allocate the regret of `count` environments, for instances of up to these sizes."""
    if d > WIDEST_TABLE:
        return PriceRegret(np.zeros((count, n)), np.zeros(count), np.zeros(count, np.int64))
    table: Any = make_table(n, d, stride=_STRIDE)
    arrays: Any = [np.zeros((count, *x.shape), x.dtype) for x in table]
    return TableRegret._make([*arrays, np.zeros((count, 2, table.block.shape[1])), np.zeros(count)])


REWARDS: dict[str, Callable[[int, int, int], Any]] = {
    "objective": lambda count, n, d: Objective(),
    "gain": lambda count, n, d: Gain(),
    "regret": regret,
    "ratio": lambda count, n, d: Ratio(np.zeros(count)),
}
