"""Find the groups of trips that are edges.

Leaving riders out of a feasible route keeps it feasible. So every two members of an edge are
feasible together, and, as the vehicle is never empty, the pairs that can be aboard at once connect
its members. Only groups that pass both tests are routed.
"""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.draft import FULL, Draft
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.jit import inline_kernel, kernel
from hypermatch_env.rides.geometry import distance
from hypermatch_env.rides.routes import TOLERANCE_KM, Router, Rules, make_router, shared_cost

MAX_RIDERS = 6

_APART, _IN_TURN, _TOGETHER = 0, 1, 2


class Demand(NamedTuple):
    """Trip `i` goes from `points[2i]` to `points[2i + 1]`. Deadlines never decrease."""

    points: Floats
    direct: Floats
    deadlines: Ints
    rules: Rules
    minimise: bool


class _Group(NamedTuple):
    trips: Ints
    places: Ints  # where each member stands among the first member's partners
    links: Ints  # for each member, the earlier ones it can be aboard with, as bits


def check_riders(k: int) -> None:
    """Refuse vehicles too large to route: the orders of the stops grow as (2k)!."""
    if not 1 <= k <= MAX_RIDERS:
        raise HyperMatchError(f"k must be between 1 and {MAX_RIDERS} for rides, not {k}")


@kernel
def write_groups(demand: Demand, start: int, stop: int, draft: Draft) -> int:
    """Write the edges whose first trip is in `start..stop-1`; return their number or `FULL`."""
    n, k = len(demand.direct), draft.members.shape[1]
    router = make_router(k)
    group = _Group(np.empty(k, np.int64), np.empty(k, np.int64), np.zeros(k, np.int64))
    partners = np.empty((min(demand.deadlines[stop - 1] + 1, n) - start, 2), np.int64)
    count = int(np.int64(0))  # for a literal 0, Numba would compile `_extend` a second time
    for first in range(start, stop):
        found = 0
        for other in range(first + 1, min(demand.deadlines[first] + 1, n)):
            partners[found, 0], partners[found, 1] = other, _relation(demand, first, other)
            found += partners[found, 1] != _APART
        group.trips[0] = first
        count = _extend(demand, router, group, partners[:found], draft, count) if k > 1 else 0
        if count == FULL:
            break
    return count


@inline_kernel
def _extend(
    demand: Demand, router: Router, group: _Group, partners: Ints, draft: Draft, count: int
) -> int:
    """Visit, in tuple order, every group of the first trip and some of its partners."""
    k = len(group.trips)
    last, place, measured = 1, 0, 0  # the router holds the gaps of the first `measured` members
    while last > 1 or place < len(partners):
        if place == len(partners):
            last -= 1
            place = group.places[last] + 1
            continue
        group.trips[last], group.places[last] = partners[place, 0], place
        group.links[last] = partners[place, 1] == _TOGETHER
        place += 1
        measured = min(measured, last)
        if not _link(demand, group, last):
            continue
        if _connected(group.links, last + 1):
            _measure(demand.points, group.trips, measured, last + 1, router.gaps)
            measured = last + 1
            _mirror(group.links, last + 1, router.mates)
            cost = shared_cost(router, demand.rules, last + 1)
            if cost < math.inf:
                if count == len(draft.weights):
                    return FULL
                _write(demand, group.trips[: last + 1], cost, draft, count)
                count += 1
        if last + 1 < k:
            last += 1
    return count


@inline_kernel
def _link(demand: Demand, group: _Group, last: int) -> bool:
    """Relate the newest member to the others; False if no edge can hold them all."""
    if last + 1 == len(group.trips):
        reached = 0
        for member in range(1, last + 1):
            reached |= group.links[member] & 1
        if not reached:
            return False
    for member in range(1, last):
        relation = _relation(demand, group.trips[member], group.trips[last])
        if relation == _APART:
            return False
        group.links[last] |= (relation == _TOGETHER) << member
    return True


@inline_kernel
def _connected(links: Ints, size: int) -> bool:
    reached = 1
    for _ in range(size - 1):
        for member in range(1, size):
            if (links[member] | 1 << member) & reached:
                reached |= links[member] | 1 << member
    return reached == (1 << size) - 1


@inline_kernel
def _mirror(links: Ints, size: int, mates: Ints) -> None:
    """Turn links to earlier members into links both ways."""
    for member in range(size):
        mates[member] = links[member]
        for earlier in range(member):
            mates[earlier] |= (links[member] >> earlier & 1) << member


@inline_kernel
def _relation(demand: Demand, a: int, b: int) -> int:
    """Whether two trips can be aboard together, only one after the other, or neither."""
    points, reach = demand.points, demand.rules.pickup_km + TOLERANCE_KM
    pickups = distance(points, 2 * a, 2 * b)
    if pickups > reach:
        return _APART
    dropoffs, relation = distance(points, 2 * a + 1, 2 * b + 1), _APART
    for one, two in ((a, b), (b, a)):
        across = distance(points, 2 * two, 2 * one + 1)
        most_one = (1 + demand.rules.detour) * demand.direct[one] + TOLERANCE_KM
        most_two = (1 + demand.rules.detour) * demand.direct[two] + TOLERANCE_KM
        nested = pickups + demand.direct[two] + dropoffs <= most_one
        if nested or (pickups + across <= most_one and across + dropoffs <= most_two):
            return _TOGETHER
        if demand.direct[one] + across <= reach:
            relation = _IN_TURN
    return relation


@inline_kernel
def _measure(points: Floats, trips: Ints, known: int, size: int, gaps: Floats) -> None:
    for a in range(2 * known, 2 * size):
        for b in range(a):
            gap = distance(points, 2 * trips[a >> 1] + (a & 1), 2 * trips[b >> 1] + (b & 1))
            gaps[a, b] = gaps[b, a] = gap


@inline_kernel
def _write(demand: Demand, trips: Ints, cost: float, draft: Draft, edge: int) -> None:
    solo = 0.0
    draft.members[edge, :] = -1
    for member in range(len(trips)):
        draft.members[edge, member] = trips[member]
        solo += demand.direct[trips[member]]
    draft.weights[edge] = cost if demand.minimise else solo - cost
