"""Prices of an episode's earlier vertices, from the dual of its LP, and of vertices like them.

A vertex's rate is its price per solo cost, or just its price where there are no solo costs.
Vertices are numbered by their rows in `pool.past`.
"""

import math

import numpy as np

from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Members, widen
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.offline.disjoint import size_of

_SWEEPS = 12
_LARGEST_FEATURE = 1e100


def price_scales(pool: Pool) -> Floats:
    """For each vertex of the past, its price at a rate of 1: its solo cost, or else 1."""
    solo_costs = pool.past.solo_costs
    return solo_costs if pool.setting.has_solo_costs else np.ones(len(solo_costs))


def clipped_features(pool: Pool, rows: Ints | slice) -> Floats:
    """The features of some vertices of the past, clipped so that their squares stay finite."""
    return np.minimum(np.maximum(pool.past.features[rows], -_LARGEST_FEATURE), _LARGEST_FEATURE)


def smooth_prices(
    members: Members, gains: Floats, temperature: float, first: int, prices: Floats
) -> None:
    """Move `prices[first:]`, in place, towards the dual prices of the LP with an entropy term.

    That term makes the prices unique, so that a few sweeps from the last ones are enough.
    """
    _sweep(members, gains, temperature, first, prices, np.empty(len(prices) - first))


def nearest_rates(
    features: Floats, prices: Floats, scales: Floats, new: Ints, among: slice, count: int
) -> Floats:
    """An array (new, count): the joint rate of each new vertex's 1, 2, ... nearest `among` others.

    It scans them all, which is quicker than building a k-d tree at every step.
    """
    rates, scratch = np.zeros((len(new), count)), (np.empty(count), np.empty(count, np.int64))
    _scan(features, prices, scales, among.start, among.stop, new, rates, *scratch)
    return rates


@lean_kernel
def _sweep(
    members: Members, gains: Floats, temperature: float, first: int, prices: Floats, loads: Floats
) -> None:
    """Sinkhorn's scaling: raise a vertex's price if its edges' shares add up to more than 1."""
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
    scales: Floats,
    first: int,
    stop: int,
    new: Ints,
    rates: Floats,
    gaps: Floats,
    nearest: Ints,
) -> None:
    """Fill `rates`. `nearest` holds the best neighbours so far, `gaps` their squared distances."""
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
                paid, total = paid + prices[nearest[rank]], total + scales[nearest[rank]]
            rates[index, rank] = paid / total if total > 0 else 0.0
