"""What earlier vertices proved to be worth: the dual prices of the LP of an episode's past.

A rate is a price per solo cost, or without solo costs just a price. Rows are those of `pool.past`.
"""

import math
from typing import Any

import numpy as np

from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Members, widen
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.engine.pool import PerVertex
from hypermatch_env.offline.disjoint import size_of
from hypermatch_env.offline.relaxation import relax

_SWEEPS = 12


class PastPrices:
    """The prices of one episode's vertices, found exactly or with smoothing.

    Attributes:
        solved: The vertices that had arrived when the prices were last found.
    """

    def __init__(self) -> None:
        self.solved, self._prices = 0, PerVertex()
        self._tree: Any = None

    def of(self, pool: Pool) -> Floats:
        """Each row's latest price, or 0."""
        return self._prices.of(pool)

    def is_due(self, pool: Pool, every: int) -> bool:
        """Whether so many vertices have come since the prices were last found."""
        return pool.arrived >= self.solved + every

    def solve(self, pool: Pool, rows: slice) -> None:
        """Price the newest rows exactly, by the LP of their own edges."""
        from scipy.spatial import KDTree

        past, prices, costs = pool.past, self.of(pool)[rows], _costs(pool)[rows]
        recent = np.flatnonzero(past.members[:, 0] >= rows.start)
        members = np.maximum(past.members[recent] - rows.start, -1)
        prices[:] = relax(members, past.gains[recent], len(prices)).prices
        self.solved = pool.arrived
        self._rates = np.divide(prices, costs, out=0 * prices, where=costs > 0)
        self._tree = KDTree(past.features[rows].clip(-1e100, 1e100)) if past.features.size else None

    def smooth(self, pool: Pool, temperature: float) -> None:
        """Update the recent prices of the LP with an entropy term.

        That term makes them unique, so that a few sweeps from the last ones are enough.
        """
        first = max(self.solved - 2 * pool.setting.d - pool.forgotten.vertices, 0)
        past, prices, self.solved = pool.past, self.of(pool), pool.arrived
        smooth_prices(past.members, past.gains, temperature, first, prices)

    def mean_rate(self, pool: Pool, rows: slice) -> float:
        """The rate of some rows together."""
        total = _costs(pool)[rows].sum()
        return self.of(pool)[rows].sum() / total if total else 0.0

    def rates_like(self, features: Floats, count: int) -> Floats:
        """For rows of features, the mean rate of so many nearest vertices in the last `solve`."""
        ranks = list(range(1, min(count, self._tree.n) + 1))
        return self._rates[self._tree.query(features.clip(-1e100, 1e100), ranks)[1]].mean(axis=1)

    def rates_near(self, pool: Pool, new: Ints, rows: slice, count: int) -> Floats:
        """For each new row, the rate of its 1, 2, ... `count` nearest among `rows` together.

        It scans them, which is quicker than a new k-d tree at every step.
        """
        return nearest_rates(pool.past.features, self.of(pool), _costs(pool), new, rows, count)


def smooth_prices(
    members: Members, gains: Floats, temperature: float, first: int, prices: Floats
) -> None:
    """Move the prices from row `first` on towards those of the LP with an entropy term."""
    _sweep(members, gains, temperature, first, prices, np.empty(len(prices) - first))


def nearest_rates(
    features: Floats, prices: Floats, costs: Floats, new: Ints, rows: slice, count: int
) -> Floats:
    """For each new row, the price per cost of its 1, 2, ... `count` nearest among `rows`."""
    rates, scratch = np.zeros((len(new), count)), (np.empty(count), np.empty(count, np.int64))
    _scan(features, prices, costs, rows.start, rows.stop, new, rates, *scratch)
    return rates


def _costs(pool: Pool) -> Floats:
    """Each row's solo cost, or 1 where there are none."""
    solo_costs = pool.past.solo_costs
    return solo_costs if pool.setting.has_solo_costs else np.ones(len(solo_costs))


@lean_kernel
def _sweep(
    members: Members, gains: Floats, temperature: float, first: int, prices: Floats, loads: Floats
) -> None:
    """Move the prices from vertex `first` on towards a load of 1 each, by Sinkhorn's scaling."""
    start = len(gains)
    while start and members[start - 1, size_of(members, start - 1) - 1] >= first:
        start -= 1
    for _ in range(_SWEEPS):
        for i in range(len(loads)):
            loads[i] = math.exp(-prices[first + i] / temperature) + 1e-30
        for edge in range(start, len(gains)):
            surplus, size = gains[edge], size_of(members, edge)
            for i in range(size):
                surplus -= prices[members[edge, i]]
            share = math.exp(min(surplus / temperature, 500.0))
            for i in range(size):
                if members[edge, i] >= first:
                    loads[members[edge, i] - first] += share
        for i in range(len(loads)):
            step = temperature * math.log(loads[i]) / members.shape[1]
            prices[first + i] = max(prices[first + i] + step, 0.0)


@lean_kernel
def _scan(
    features: Floats,
    prices: Floats,
    costs: Floats,
    first: int,
    stop: int,
    new: Ints,
    rates: Floats,
    gaps: Floats,
    nearest: Ints,
) -> None:
    for index in range(len(new)):
        vertex, found = widen(new[index]), 0
        for old in range(first, stop):
            gap = 0.0
            for column in range(features.shape[1]):
                gap += (features[vertex, column] - features[old, column]) ** 2
            if found < len(gaps) or gap < gaps[-1]:
                found = min(found + 1, len(gaps))
                at = found - 1
                while at and gaps[at - 1] > gap:
                    gaps[at], nearest[at], at = gaps[at - 1], nearest[at - 1], at - 1
                gaps[at], nearest[at] = gap, old
        paid = total = 0.0
        for rank in range(len(gaps)):
            if rank < found:
                paid, total = paid + prices[nearest[rank]], total + costs[nearest[rank]]
            rates[index, rank] = paid / total if total > 0 else 0.0
