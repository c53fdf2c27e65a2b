"""Choose disjoint edges of the largest total gain.

In each function `members` (edges, k) has a row of vertex ids for each edge, padded with -1. The
rows are in ascending tuple order. `gains` (edges,) may have any sign, and an edge whose gain is not
positive is never chosen.
"""

import math

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.base.validation import real_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.offline.bitmask_dp import CELLS_PER_SECOND
from hypermatch_env.offline.clock import NEVER, Deadline
from hypermatch_env.offline.components import split_components
from hypermatch_env.offline.exact import solve_exactly
from hypermatch_env.offline.lp_based import solve_by_lp, solve_by_lp_quickly
from hypermatch_env.offline.program import Packing
from hypermatch_env.offline.search import search

_TINY_EDGES = 32  # Up to this many edges go straight to the search,
_TINY_MOVES = 20_000  # which may make this many moves.

# Work is counted in updates of a cell of the dynamic program, which take about a nanosecond each.
_SMALL_WORK = 4e6
_WORK_PER_EDGE = 12_000  # The LP-based solver takes at least about this much for each edge.
_WRAP_UP = 1e-7  # These seconds for each edge are kept back for the last rounding and the checks.


def pack(members: Members, gains: Floats, time_limit: float | None = None) -> Packing:
    """The best matching, or the best found in `time_limit` seconds.

    >>> pack(np.array([[7, 8], [8, 9]], np.int32), np.array([1.0, 2.0]))
    Packing(chosen=array([1]), gain=2.0, bound=2.0, optimal=True)
    """
    if time_limit is None:
        return _pack(members, gains, NEVER)
    seconds = real_number("`time_limit`", time_limit) - _WRAP_UP * len(gains)
    return _pack(members, gains, Deadline.after(seconds))


def pack_quickly(members: Members, gains: Floats) -> Packing:
    """The best matching where that is cheap, or else a good one. The result is repeatable."""
    return _pack(members, gains, NEVER, quickly=True)


def pack_small(members: Members, gains: Floats) -> Ints | None:
    """The rows of a best matching, or None if that is more than a few milliseconds of work.

    On an exact tie, the matching that holds the smallest vertex tuple wins.
    """
    return solve_exactly(*_checked(members, gains), _SMALL_WORK)


def _pack(members: Members, gains: Floats, deadline: Deadline, quickly: bool = False) -> Packing:
    """Try the exact methods on the whole, and then solve each connected component by itself."""
    members, gains = _checked(members, gains)
    if len(gains) <= _TINY_EDGES:  # Policies call this at every decision, so it must be quick.
        ok, rows = search(members, gains, _TINY_MOVES)
        if ok:
            gain = math.fsum(gains[rows].tolist())
            return Packing(rows, gain, gain, True)
    whole = _exactly(members, gains, deadline)
    if whole is not None:
        return whole
    useful = np.flatnonzero(gains > 0)
    order, ends = split_components(members.take(useful, axis=0))
    order = useful[order]
    chosen, gap, optimal, start = np.zeros(len(gains), np.bool_), 0.0, True, 0
    for end in ends.tolist():
        # When time is up, all the remaining components get one rough answer together.
        rows = order[start:end] if deadline.left else np.sort(order[start:])
        part = members.take(rows, axis=0), gains[rows]
        allowed = deadline.share(min(2 * len(rows) / (len(order) - start), 1.0))
        packing = _exactly(*part, allowed) if len(rows) < len(order) else None
        if packing is None:
            packing = solve_by_lp_quickly(*part) if quickly else solve_by_lp(*part, allowed)
        chosen[rows[packing.chosen]] = True
        gap, optimal = gap + (packing.bound - packing.gain), optimal and packing.optimal
        start += len(rows)
        if start == len(order):
            break
    gain = float(gains[chosen].sum())
    return Packing(np.flatnonzero(chosen), gain, gain + gap, optimal)


def _exactly(members: Members, gains: Floats, deadline: Deadline) -> Packing | None:
    work: float = _WORK_PER_EDGE * len(gains)
    if deadline.at < math.inf:
        work = min(work, deadline.left * CELLS_PER_SECOND)
    chosen = solve_exactly(members, gains, max(work, _SMALL_WORK))
    if chosen is None:
        return None
    gain = float(gains[chosen].sum())
    return Packing(chosen, gain, gain, True)


def _checked(members: Members, gains: Floats) -> tuple[Members, Floats]:
    """Copy the arrays to the types that the kernels are compiled for, and validate them."""
    members, gains = np.array(members, np.int32, order="C"), np.array(gains, np.float64)
    if members.ndim != 2 or gains.shape != members.shape[:1]:
        raise HyperMatchError(
            f"members must have a row for each gain, not shapes {members.shape} and {gains.shape}"
        )
    edge = _first_fault(members, gains)
    if edge >= 0:
        raise HyperMatchError(
            f"edge {edge} {members[edge].tolist()} must have a finite gain and ascending members, "
            "and start no earlier than the edge before it"
        )
    return members, gains


@lean_kernel
def _first_fault(members: Members, gains: Floats) -> int:
    """The first edge that would send a kernel out of bounds or into a loop, or -1."""
    first = 0
    for edge in range(len(gains)):
        if not members.shape[1] or members[edge, 0] < first or not abs(gains[edge]) < math.inf:
            return edge
        first = members[edge, 0]
        for j in range(1, members.shape[1]):
            if members[edge, j] != -1 and not 0 <= members[edge, j - 1] < members[edge, j]:
                return edge
    return -1
