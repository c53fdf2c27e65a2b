"""Round the relaxation by diving: commit the largest fractional shares, solve again, repeat."""

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.offline.ascent import PrimalDual, ascend, losses
from hypermatch_env.offline.clock import Deadline
from hypermatch_env.offline.cuts import Tightened
from hypermatch_env.offline.disjoint import take_in_order
from hypermatch_env.offline.parts import label

_PACE = 0.04  # the part of the fractional edges that one step commits
_NOISE = 0.4  # added to the shares when later dives rank them
_CLOSE = 1e-4  # a relative gap that is not worth another dive
_NEAR = 0.25  # the dive leaves out edges that lose more than this share of their gain


def dive(members: Members, relaxed: Tightened, tries: int, deadline: Deadline) -> Flags:
    """Mark the edges of a matching, bred from up to `tries` dives."""
    gains, rng, before = relaxed.program.gains, np.random.default_rng(0), deadline.left
    chosen = _dive(members, relaxed, np.zeros(len(gains)), deadline)
    needed = before - deadline.left if before < np.inf else 0.0
    for _ in range(tries - 1):
        if deadline.left <= needed or gains[chosen].sum() > (1 - _CLOSE) * relaxed.bound:
            break
        other = _dive(members, relaxed, _NOISE * rng.random(len(gains)), deadline)
        # Where two matchings differ they fall into parts, and each part can take the better side.
        differ = np.flatnonzero(chosen != other)
        parts = label(members[differ])
        advantage = np.bincount(parts, np.where(other[differ], gains[differ], -gains[differ]))
        chosen[differ[advantage[parts] > 0]] ^= True
    return chosen


def _dive(members: Members, relaxed: Tightened, noise: Floats, deadline: Deadline) -> Flags:
    """Make one dive. At the deadline, the rest is rounded greedily."""
    whole, (shares, prices, stiffness), _ = relaxed
    taken, chosen = np.zeros(len(prices) + 1, np.bool_), np.zeros(len(members), np.bool_)
    loss = losses(whole, prices)
    edges = np.flatnonzero((loss < _NEAR * whole.gains) | (shares > 0))
    program, point = whole.only(edges), PrimalDual(shares[edges], prices.copy(), stiffness)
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
    """A stable sort by keys >= 0 in float32, whose bits sort as they do: ten times as quick."""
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
