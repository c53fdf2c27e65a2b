"""Choose disjoint edges of the largest total gain."""

from typing import NamedTuple

import numpy as np

from hypermatch_env.arrays import Floats, Ints, Members
from hypermatch_env.offline.highs import model, unit
from hypermatch_env.offline.search import renumber, search


class Packing(NamedTuple):
    """A matching, and how good it is known to be."""

    chosen: Ints  # rows, ascending
    gain: float
    bound: float  # no matching gains more
    optimal: bool


def pack_small(members: Members, gains: Floats) -> Ints | None:
    """The rows of a best matching, or None if that is more than a little work."""
    ok, chosen = search(members.copy(), gains.copy(), 1_000_000)
    return chosen if ok else None


def pack(members: Members, gains: Floats, time_limit: float | None = None) -> Packing:
    """The best matching, or the best found in `time_limit` seconds."""
    return _pack(members, gains, time_limit=float(time_limit or np.inf))


def pack_quickly(members: Members, gains: Floats) -> Packing:
    """A good matching for a fixed amount of work."""
    return _pack(members, gains, mip_max_nodes=1)


def _pack(members: Members, gains: Floats, **limits: float) -> Packing:
    chosen = pack_small(members, gains)
    if chosen is not None:
        gain = float(gains[chosen].sum())
        return Packing(chosen, gain, gain, True)
    useful = np.flatnonzero(gains > 0)
    local, n = renumber(members[useful])
    scale = unit(gains, 19)
    highs = model(local, gains[useful] / scale, n, True, mip_rel_gap=0.0, mip_abs_gap=0.0, **limits)
    highs.run()
    chosen = useful[np.flatnonzero(np.array(highs.getSolution().col_value) > 0.5)]
    gain, optimal = float(gains[chosen].sum()), highs.getModelStatus().name == "kOptimal"
    bound = min(highs.getInfo().mip_dual_bound * scale, gains[useful].sum())
    return Packing(chosen, gain, gain if optimal else bound, optimal)
