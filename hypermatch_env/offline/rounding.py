"""Round the LP to a matching by diving: fix the largest fractional shares, solve again, repeat."""

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.offline.ascent import PrimalDual, ascend, reduced_costs
from hypermatch_env.offline.clock import Deadline
from hypermatch_env.offline.components import component_labels
from hypermatch_env.offline.cuts import CutRelaxation
from hypermatch_env.offline.disjoint import take_in_order

_PACE = 0.04  # One step of a dive fixes this share of the fractional edges.
_NOISE = 0.4  # Dives after the first add up to this much to each share before they rank them.
_CLOSE = 1e-4  # No further dive is made once the relative gap is below this.
_NEAR = 0.25  # A dive skips an unused edge whose reduced cost is above this share of its gain.


def round_lp(members: Members, relaxed: CutRelaxation, tries: int, deadline: Deadline) -> Flags:
    """Mark the edges of a matching that combines the best pieces of up to `tries` dives."""
    gains, rng, before = relaxed.program.gains, np.random.default_rng(0), deadline.left
    chosen = _dive(members, relaxed, np.zeros(len(gains)), deadline)
    needed = before - deadline.left if before < np.inf else 0.0
    for _ in range(tries - 1):
        if deadline.left <= needed or gains[chosen].sum() > (1 - _CLOSE) * relaxed.bound:
            break
        other = _dive(members, relaxed, _NOISE * rng.random(len(gains)), deadline)
        # In each connected component of the two matchings' difference, keep the better side.
        differ = np.flatnonzero(chosen != other)
        parts = component_labels(members[differ])
        advantage = np.bincount(parts, np.where(other[differ], gains[differ], -gains[differ]))
        chosen[differ[advantage[parts] > 0]] ^= True
    return chosen


def _dive(members: Members, relaxed: CutRelaxation, noise: Floats, deadline: Deadline) -> Flags:
    """Make one dive. At the deadline, the rest is rounded greedily."""
    whole, (shares, prices, penalties), _ = relaxed
    taken, chosen = np.zeros(len(prices) + 1, np.bool_), np.zeros(len(members), np.bool_)
    costs = reduced_costs(whole, prices)
    edges = np.flatnonzero((costs < _NEAR * whole.gains) | (shares > 0))
    program, point = whole.only(edges), PrimalDual(shares[edges], prices.copy(), penalties)
    while deadline.left:
        split = np.flatnonzero((point.shares > 0.02) & (point.shares < 0.98))
        if not len(split):
            break
        step = _largest_first(split, point.shares + noise[edges])[: 1 + int(_PACE * len(split))]
        _commit(members, edges[step], taken, chosen)
        left = _free(members[edges], taken)
        program = program.given(step[chosen[edges[step]]]).only(left)
        edges, point = edges[left], point._replace(shares=point.shares[left])
        ascend(program, point, 3, deadline)
    used = _largest_first(np.flatnonzero(point.shares), point.shares)
    _commit(members, edges[used], taken, chosen)
    _commit(members, _largest_first(_free(members, taken), whole.gains), taken, chosen)
    return chosen


def _largest_first(edges: Ints, keys: Floats) -> Ints:
    """Sort edges by falling `keys`, which are at least 0, and then by row.

    Sorting the keys' float32 bits together with the rows is ten times as quick as a stable argsort.
    """
    bits = keys[edges].astype(np.float32).view(np.int32).astype(np.int64)
    return np.sort((-bits << 32) + edges) & 0xFFFFFFFF


def _free(members: Members, taken: Flags) -> Ints:
    """The edges with no member taken. Padding reads the last entry, which stays False."""
    blocked = np.zeros(len(members), np.bool_)
    for column in members.T:
        blocked |= taken.take(column)
    return np.flatnonzero(~blocked)


def _commit(members: Members, edges: Ints, taken: Flags, chosen: Flags) -> None:
    chosen[take_in_order(members, edges, len(taken), taken)] = True
