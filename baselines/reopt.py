"""Solve the pool afresh at every deadline."""

import numpy as np

from hypermatch_env import Planner, Pool
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.offline.disjoint import take_in_order
from hypermatch_env.offline.packing import pack_quickly, pack_small
from hypermatch_env.offline.relaxation import relax


class Reopt(Planner):
    """When a vertex is critical, solve the pool and commit the edges that hold a critical one."""

    def gains(self, pool: Pool) -> Floats:
        """The gains to plan with. Subclasses charge for the future here."""
        return pool.gains

    def plan(self, pool: Pool) -> Ints:
        return replan(pool, self.gains(pool), pool.urgent, round_lp=True)


def replan(pool: Pool, gains: Floats, due: Flags, round_lp: bool = False) -> Ints:
    """The edges that are `due` in the pool's best matching at these gains.

    A wide pool gets the offline solver's quick matching, or with `round_lp` a rougher one.
    """
    if not (gains[due] > 0).any():
        return NO_EDGES
    if not round_lp:
        return due_edges(pool.members, gains, due)
    if (chosen := pack_small(pool.members, gains)) is None:
        chosen = _round_relaxation(pool, gains)
    return chosen[due[chosen]]


def due_edges(members: Members, gains: Floats, due: Flags) -> Ints:
    """The edges that are `due` in the offline solver's quick matching."""
    chosen = pack_quickly(members, gains).chosen
    return chosen[due[chosen]]


def _round_relaxation(pool: Pool, gains: Floats) -> Ints:
    """Take the urgent edges that the LP uses, then the rest; by falling share, then falling gain.

    Only the urgent ones get committed, so none gives way to an edge that is merely planned.
    """
    members, n = pool.places.astype(np.int32), len(pool.vertices)
    shares = relax(members, gains, n).shares.round(6)
    order = np.lexsort((-gains, -shares, ~(pool.urgent & (shares > 0))))
    return take_in_order(members, order[gains[order] > 0], n)
