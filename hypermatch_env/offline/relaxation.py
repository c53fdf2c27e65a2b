"""The linear relaxation, and vertex prices that certify its bound."""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Members
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.offline.ascent import ascend, first_point, reduced_costs
from hypermatch_env.offline.highs import LinearProgram, PackingModel
from hypermatch_env.offline.program import Program, plain_program, scale_of

_GAIN_SCALE = 2.0**16  # Gains are scaled up, as HiGHS's tolerance is an absolute 1e-7.
_TOLERANCE = 1e-12  # A reduced cost counts as negative below this share of the largest gain.
_FEW_EDGES = 2_500  # HiGHS gets this many edges all at once: sifting would cost more than it saves.


class Relaxation(NamedTuple):
    """An optimal fractional matching and its dual."""

    shares: Floats  # (edges,) how much of each edge is taken
    prices: Floats  # (n,) at least 0. The prices of an edge's members add up to its gain or more.
    bound: float  # the sum of the prices


def relax(members: Members, gains: Floats, n: int) -> Relaxation:
    """Solve the LP on vertices 0 to n - 1. Rows may come in any order, and gains with any sign.

    >>> triangle = np.array([[0, 1], [0, 2], [1, 2]], np.int32)
    >>> relax(triangle, np.ones(3), 3).shares
    array([0.5, 0.5, 0.5])
    """
    if len(members) != len(gains) or not np.isfinite(gains).all():
        raise HyperMatchError("each edge must have a finite gain")
    shares, useful = np.zeros(len(gains)), np.flatnonzero(gains > 0)
    if not len(useful):
        return Relaxation(shares, np.zeros(n), 0.0)
    members, gains = members.take(useful, axis=0).astype(np.int32), gains[useful].astype(float)
    if members.max() >= n or members[:, 0].min() < 0:
        raise HyperMatchError(f"each edge must have members between 0 and {n - 1}")
    scale = scale_of(gains)
    shares[useful], prices = _solve(plain_program(members, gains / scale, n))
    prices = _cover(plain_program(members, gains, n), np.maximum(prices, 0.0) * scale)
    return Relaxation(shares.clip(0.0, 1.0), prices, float(prices.sum()))


def _solve(program: Program) -> tuple[Floats, Floats]:
    if len(program.gains) > _FEW_EDGES:
        return _sift(program)
    shares, prices = LinearProgram(_model(program), primal=True).solve()
    return shares, prices / _GAIN_SCALE


def _sift(program: Program) -> tuple[Floats, Floats]:
    """Solve with the edges that look best, and add any of negative reduced cost until done."""
    point, shares = first_point(program), np.zeros(len(program.gains))
    ascend(program, point, 10 if len(program.capacities) < 1_000 else 40)
    core = (reduced_costs(program, point.prices) < 0.05 * program.gains) | (point.shares > 0)
    core[program.gains.argmax()] = True
    edges = np.flatnonzero(core)
    linear = LinearProgram(_model(program.only(edges)), primal=False)
    while True:
        shares[edges], prices = linear.solve()
        prices /= _GAIN_SCALE
        new = np.flatnonzero(~core & (reduced_costs(program, prices) < -_TOLERANCE))
        if not len(new):
            return shares, prices
        linear.add(_model(program.only(new)))
        core[new], edges = True, np.append(edges, new)


def _model(program: Program) -> PackingModel:
    return PackingModel(*program.columns, program.gains * _GAIN_SCALE, program.capacities)


def _cover(program: Program, prices: Floats) -> Floats:
    """Raise prices until each edge is covered, in whatever order its members are added up."""
    starts, vertices = program.columns
    margin = 2 * np.diff(starts) * np.spacing(program.gains)
    short = margin - reduced_costs(program, prices)
    edges, extra = np.flatnonzero(short > 0), np.zeros(len(prices))
    np.maximum.at(extra, vertices[starts[edges]], short[edges])
    return prices + extra
