"""Solve the pool afresh at every deadline."""

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.engine.pool import Pool
from hypermatch_env.offline.disjoint import take_in_order
from hypermatch_env.offline.packing import pack_quickly, pack_small
from hypermatch_env.offline.relaxation import relax
from hypermatch_env.policy import Planner


class Reopt(Planner):
    """When a vertex is critical, solve the pool and commit the edges that hold a critical one."""

    def gains(self, pool: Pool) -> Floats:
        """What each live edge counts for. Subclasses charge for the future here."""
        return pool.gains

    def plan(self, pool: Pool) -> Ints:
        return replan(pool, self.gains(pool))


def replan(pool: Pool, gains: Floats) -> Ints:
    """The urgent edges of the pool's best matching at these gains; if wide, of a good one."""
    if not (gains[pool.urgent] > 0).any():
        return np.empty(0, np.int64)
    chosen = pack_small(pool.members, gains)
    if chosen is None:
        chosen = _round_relaxation(pool, gains)
    return chosen[pool.urgent[chosen]]


def due_edges(pool: Pool, gains: Floats, due: Flags) -> Ints:
    """Those due in the pool's best matching. If wide, it is nearer the best than `replan`'s."""
    if not (gains[due] > 0).any():
        return np.empty(0, np.int64)
    chosen = pack_quickly(pool.members, gains).chosen
    return chosen[due[chosen]]


def _round_relaxation(pool: Pool, gains: Floats) -> Ints:
    """Take the urgent edges that the LP uses, then the rest; by falling share, then falling gain.

    Only the urgent ones get committed, so none gives way to an edge that is merely planned.
    """
    members, n = pool.places.astype(np.int32), len(pool.vertices)
    shares = relax(members, gains, n).shares.round(6)
    order = np.lexsort((-gains, -shares, ~(pool.urgent & (shares > 0))))
    return take_in_order(members, order[gains[order] > 0], n)
