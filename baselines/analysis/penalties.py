"""The offline optimum of one instance, when knowing the future has to be paid for.

A set of vertices is a bitmask whose bit `a` is the vertex that arrived `a` steps ago. Each arrival
has a table of charges, indexed by the set of vertices that the step before left in the pool.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hypermatch_env import Instance
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.edges import live_times
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.scenarios import Scenario
from hypermatch_env.scenarios.scenario import Arrivals

_MOST_SCORE = 40.0  # Gains over the temperature are capped here, so that no product overflows.


class StateValue(NamedTuple):
    """W, the value of a state: the pool's prices plus its soft value, as `soft-reopt` has them."""

    price: float  # the price of a vertex that has a whole wait ahead, in units of weight
    gamma: float
    temperature: float
    beta: float = 0.0
    solo_cost: float = 1.0  # the solo cost at which a vertex has that price

    def prices(self, solo_costs: Floats, shares: Floats) -> Floats:
        """The prices of vertices that will still see these shares of d - 1 arrivals."""
        return self.price * (solo_costs / self.solo_cost) ** self.beta * shares**self.gamma

    def odds(self, gains: Floats) -> Floats:
        """The factor by which each edge of these priced gains multiplies a matching's term."""
        return np.exp(np.minimum(gains / self.temperature, _MOST_SCORE))


def charges(scenario: Scenario, key: int, w: StateValue, draws: int) -> Iterator[Floats]:
    """Each arrival's charges: W with that arrival, less the mean of W with others in its place."""
    instance = scenario.draw(key)
    (members, _, gains), n, d = instance.playable, instance.n, instance.d
    first, last = live_times(members, instance.deadlines)
    solo_costs = np.zeros(n) if instance.solo_costs is None else instance.solo_costs
    waits = scenario.draw_patience(n * draws, key + 1).reshape(n, draws)
    for time, others in enumerate(scenario.other_arrivals(key, draws)):
        ages = np.where(members < 0, 0, time - members)
        window = time - np.arange(min(d, time + 1))
        ahead = (np.minimum(instance.deadlines[window], n - 1) - time).clip(0) / max(d - 1, 1)
        prices = w.prices(solo_costs[window], ahead)
        own_price, prices[0] = prices[:1].copy(), 0.0  # Age 0 also stands for the padding.
        old, new = (first < time) & (last >= time), first == time
        sums = np.ones(1 << d - 1)
        odds = w.odds(gains[old] - prices[ages[old]].sum(axis=1))
        _sum_matchings(_masks(ages[old]), odds, sums)
        real = Arrivals(
            solo_costs[time : time + 1], np.zeros(new.sum(), int), ages[new], gains[new]
        )
        ahead = np.minimum(waits[time] - 1, n - 1 - time) / max(d - 1, 1)
        expected = _value(others, w.prices(others.solo_costs, ahead), prices, sums, w)
        yield _value(real, own_price, prices, sums, w) - expected


def best_charged_gain(instance: Instance, tables: Sequence[Floats]) -> float:
    """The best total of gains less charges. It commits only at deadlines, which loses nothing."""
    (members, _, gains), n, d = instance.playable, instance.n, instance.d
    _, last = live_times(members, instance.deadlines)
    values, sets = np.zeros(1 << d), np.arange(1 << d)
    for time in reversed(range(n + d - 1)):
        window = np.arange(max(time - d + 1, 0), min(time + 1, n))
        staying = (1 << time - window[instance.deadlines[window] > time]).sum()
        left, due = sets & staying, np.flatnonzero(last == time)
        values = (
            values[left << 1 | 1] - tables[time + 1][left] if time + 1 < n else values[left << 1]
        )
        edges = np.where(members[due] < 0, 0, 1 << (time - members[due]).clip(0, d)).sum(axis=1)
        _commit(edges, gains[due], values)
    return float(values[1] - tables[0][0])


def _masks(ages: Ints) -> Ints:
    """Each edge's members as a bitmask of the step before, which leaves out the newest vertex."""
    return (1 << ages.astype(np.int64) >> 1).sum(axis=1)


def _value(
    arrivals: Arrivals, own_prices: Floats, prices: Floats, sums: Floats, w: StateValue
) -> Floats:
    """For each set of earlier vertices, the mean amount that one of these arrivals adds to W."""
    _, owners, ages, gains = arrivals
    odds = w.odds(gains - prices[ages].sum(axis=1) - own_prices[owners])
    logs = np.zeros(len(sums))
    _add_logs(owners.astype(np.int64), _masks(ages), odds, sums, logs)
    return own_prices.mean() + w.temperature * logs / len(own_prices)


@lean_kernel
def _sum_matchings(edges: Ints, odds: Floats, sums: Floats) -> None:
    """Turn ones into each set's sum, over its matchings, of the product of their edges' odds."""
    for edge in range(len(edges)):
        for vertices in range(len(sums) - 1, 0, -1):
            if vertices & edges[edge] == edges[edge]:
                sums[vertices] += odds[edge] * sums[vertices ^ edges[edge]]


@lean_kernel
def _add_logs(owners: Ints, edges: Ints, odds: Floats, sums: Floats, logs: Floats) -> None:
    """For each set, add up the logarithms of the factors by which the arrivals raise its sum."""
    for vertices in range(len(sums)):
        more = 0.0
        for edge in range(len(edges)):
            more += odds[edge] * sums[vertices & ~edges[edge]] * (edges[edge] & ~vertices == 0)
            if more and (edge + 1 == len(edges) or owners[edge + 1] != owners[edge]):
                logs[vertices] += math.log(1 + more / sums[vertices])
                more = 0.0


@lean_kernel
def _commit(edges: Ints, gains: Floats, values: Floats) -> None:
    """Raise each set's value to the best that committing some of these edges first can give."""
    for edge in range(len(edges)):
        for vertices in range(len(values)):
            if vertices & edges[edge] == edges[edge]:
                values[vertices] = max(
                    values[vertices], gains[edge] + values[vertices ^ edges[edge]]
                )
