"""The linear relaxation, and vertex prices that certify its bound."""

from typing import NamedTuple

import numpy as np

from hypermatch_env.arrays import Floats, Members
from hypermatch_env.offline.highs import model, unit


class Relaxation(NamedTuple):
    """An optimal fractional matching and its dual."""

    shares: Floats  # per edge
    prices: Floats  # per vertex: not negative, and an edge's members' add up to its gain or more
    bound: float  # the sum of the prices


def relax(members: Members, gains: Floats, n: int) -> Relaxation:
    """Solve the LP on vertices 0 to n - 1."""
    shares, useful = np.zeros(len(gains)), np.flatnonzero(gains > 0)
    if not len(useful):
        return Relaxation(shares, np.zeros(n), 0.0)
    members, gains = members[useful], gains[useful]
    scale = unit(gains, 10)
    highs = model(members, gains / scale, n, False, presolve="off")
    highs.run()
    solution = highs.getSolution()
    shares[useful] = np.clip(solution.col_value, 0, 1)
    prices = np.append(np.maximum(solution.row_dual, 0) * scale, 0.0)
    short = gains * (1 + 1e-15) - prices[members].sum(axis=1)
    extra = np.zeros(n)
    np.maximum.at(extra, members[:, 0], short)
    prices = prices[:n] + extra
    return Relaxation(shares, prices, float(prices.sum()))
