"""An approximate LP solver: coordinate ascent on the augmented Lagrangian.

It can stop at any time, and a changed program starts from where the last one ended. No result
rests on its convergence, because `feasible_prices` turns any prices into a valid bound.
Gains must be positive and at most 1.
"""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.jit import kernel, lean_kernel
from hypermatch_env.offline.clock import NEVER, Deadline
from hypermatch_env.offline.program import Lists, Program

_PASSES = 20  # A round passes over the edges this many times.
_NEAR = 0.03  # A round skips an unused edge whose reduced cost is above this share of its gain.


class PrimalDual(NamedTuple):
    """A fractional matching and dual prices, either of which may be slightly infeasible."""

    shares: Floats  # (edges,) how much of each edge is taken
    prices: Floats  # (rows,) each constraint's dual price
    penalties: Floats  # (rows,) how much a price rises for each unit over the row's capacity


def first_point(program: Program) -> PrimalDual:
    """A starting point for a program without cuts, scaled to the gains around each vertex."""
    best, sizes = np.full(len(program.capacities), 1e-30), np.diff(program.columns.starts)
    np.maximum.at(best, program.columns.items, np.repeat(program.gains / sizes, sizes))
    return PrimalDual(np.zeros(len(program.gains)), 0.7 * best, 0.1 * best)


def ascend(program: Program, point: PrimalDual, rounds: int, deadline: Deadline = NEVER) -> None:
    """Move the point toward an optimum, in place."""
    for _ in range(rounds):
        if not deadline.left:
            return
        near = reduced_costs(program, point.prices) < _NEAR * program.gains
        edges = (near | (point.shares > 0)).nonzero()[0]
        shares = point.shares[edges]
        _round(program.only(edges), PrimalDual(shares, point.prices, point.penalties))
        point.shares[edges] = shares


def feasible_prices(program: Program, rows: Lists, prices: Floats) -> Floats:
    """Prices near the given ones at which no edge has a negative reduced cost.

    No matching gains more than `prices @ capacities`. `rows` lists the edges in each row.
    """
    prices = prices.copy()
    costs = reduced_costs(program, prices)
    for _ in range(2):  # The first pass covers every edge, and the second takes back what is spare.
        _reprice(rows, prices, costs)
    return prices


@kernel
def reduced_costs(program: Program, prices: Floats) -> Floats:
    """Each edge's reduced cost, which is the sum of its rows' prices less its gain."""
    (starts, rows), result = program.columns, np.zeros(len(program.gains))
    for edge in range(len(result)):
        cost = 0.0
        for at in range(np.uint64(starts[edge]), np.uint64(starts[edge + 1])):
            cost += prices[np.uint64(rows[at])]  # Unsigned indices need no test for wrapping.
        result[edge] = cost - program.gains[edge]
    return result


@kernel
def _round(program: Program, point: PrimalDual) -> None:
    (starts, rows), gains, capacities = program
    shares, prices, penalties = point
    # A row's charge is its price plus its penalty times its excess. Only a positive one is paid.
    charges, steps = np.zeros(len(prices)), np.zeros(len(gains))
    for row in range(len(prices)):
        charges[row] = prices[row] - penalties[row] * capacities[row]
    for edge in range(len(gains)):
        for at in range(starts[edge], starts[edge + 1]):
            charges[rows[at]] += penalties[rows[at]] * shares[edge]
            steps[edge] += penalties[rows[at]]
        steps[edge] = 1 / steps[edge]
    for turn in range(_PASSES):
        for edge in range(len(gains)):
            first, stop, slope = np.uint64(starts[edge]), np.uint64(starts[edge + 1]), gains[edge]
            for at in range(first, stop):
                slope -= max(charges[np.uint64(rows[at])], 0.0)
            change = max(slope * steps[edge], -shares[edge])
            if change:
                shares[edge] += change
                for at in range(first, stop):
                    charges[np.uint64(rows[at])] += penalties[np.uint64(rows[at])] * change
        if turn % 2:  # Prices would oscillate if they moved after every pass.
            for row in range(len(prices)):
                price = max(charges[row], 0.0)
                charges[row] += price - prices[row]
                prices[row] = price


@lean_kernel
def _reprice(rows: Lists, prices: Floats, costs: Floats) -> None:
    """Give each row in turn the lowest price that covers its edges, and update their `costs`."""
    for row in range(len(prices)):
        spare = prices[row]
        for at in range(rows.starts[row], rows.starts[row + 1]):
            spare = min(spare, costs[rows.items[at]])
        prices[row] -= spare
        for at in range(rows.starts[row], rows.starts[row + 1]):
            costs[rows.items[at]] -= spare
