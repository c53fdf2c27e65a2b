"""Find the groups of trips that are edges.

Leaving riders out of a feasible route keeps it feasible, to within `Rules.shortcut_km`. So any two
members of an edge are feasible together. And as the vehicle is never empty, the pairs that can be
aboard at once connect the members. Only groups that pass both tests are routed.
"""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members, Records, record, widen
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.rides.geometry import distance, is_one_way
from hypermatch_env.rides.routes import MAX_RIDERS, ROUTER, TOLERANCE_KM, Rules, shared_cost

_APART, _IN_TURN, _TOGETHER = 0, 1, 2  # the results of `_relation`

PARTNER = record(trip=np.int32, relation=np.int32)
CURSOR = record(
    first=np.int64,  # is the trip whose groups are being tried
    partners=np.int64,  # counts the later trips that it is feasible with
    chosen=np.int64,  # counts the group's members so far, and is 0 until the partners are listed
    place=np.int64,  # is the index of the partner to add next
    edges=np.int64,  # counts the edges written so far
    trips=(np.int64, MAX_RIDERS),  # has each member's trip
    places=(np.int64, MAX_RIDERS),  # has each member's index among the partners
    links=(np.int64, MAX_RIDERS),  # bit j of [i] is set if member i can be aboard with earlier j
)
"""Where the search for groups stands. All zeros is the start."""


class Demand(NamedTuple):
    """The n trips to group. A group is tried if all its members come by the first's deadline."""

    points: Floats  # trip i goes from row 2i to row 2i + 1, as `geometry.distance` reads them
    direct: Floats  # (n,) has each trip's direct km
    deadlines: Ints  # (n,) has the last trip that arrives while each one waits
    rules: Rules
    minimise: bool  # makes an edge's weight the km driven, and not the km saved


class Search(NamedTuple):
    """A search that can pause. The cursor and the router are arrays of one record."""

    cursor: Records
    router: Records
    partners: Records


def make_search(d: int) -> Search:
    """Allocate a search for trips that wait up to `d` steps."""
    return Search(np.zeros(1, CURSOR), np.zeros(1, ROUTER), np.zeros(d, PARTNER))


def check_riders(k: int) -> None:
    """Refuse vehicles too large to route: the orders of the stops grow as (2k)!."""
    if not 1 <= k <= MAX_RIDERS:
        raise HyperMatchError(f"`k` must be between 1 and {MAX_RIDERS} for rides, not {k}")


@lean_kernel
def write_groups(
    demand: Demand, search: Search, stop: int, work: int, members: Members, weights: Floats
) -> bool:
    """Write, in tuple order, the edges whose first trip is before `stop`.

    It returns False early after about so much `work`, or if the arrays fill. Call again to go on.
    """
    points, direct, deadlines, rules, minimise = demand
    cursor, router, partners = search.cursor[0], search.router[0], search.partners
    trips, places, links, k = cursor.trips, cursor.places, cursor.links, members.shape[1]
    size, place = cursor.chosen, cursor.place
    router.work = measured = widen(0)  # the router has the gaps of the first `measured` members
    while cursor.first < stop and router.work <= work and cursor.edges < len(weights):
        router.work += 1
        if size == 0:
            trips[0], size, place, measured = cursor.first, 1, 0, 0
            latest = min(deadlines[cursor.first], len(direct) - 1) if k > 1 else cursor.first
            cursor.partners = _list_partners(points, direct, rules, cursor.first, latest, partners)
            router.work += latest - cursor.first
        elif place == cursor.partners:
            size -= 1
            place = places[size] + 1
            cursor.first += size == 0
        else:
            trips[size], places[size] = partners[place].trip, place
            links[size] = partners[place].relation == _TOGETHER
            place, measured = place + 1, min(measured, size)
            if not _link(points, direct, rules, cursor, size, k):
                continue
            if _connected(links, size + 1):
                _prepare(points, cursor, measured, size + 1, router)
                measured, cost = size + 1, shared_cost(router, rules, size + 1)
                if cost < math.inf:
                    solo = _write_members(direct, trips, size + 1, members, cursor.edges)
                    weights[cursor.edges] = cost if minimise else solo - cost
                    cursor.edges += 1
            size += size + 1 < k
    cursor.chosen, cursor.place = size, place
    return cursor.first == stop


@inline_kernel
def _list_partners(
    points: Floats, direct: Floats, rules: Rules, first: int, latest: int, partners: Records
) -> int:
    count = 0
    for other in range(first + 1, latest + 1):
        partner = partners[count]
        partner.trip, partner.relation = other, _relation(points, direct, rules, first, other)
        count += partner.relation != _APART
    return count


@inline_kernel
def _link(points: Floats, direct: Floats, rules: Rules, cursor: Records, last: int, k: int) -> bool:
    """Relate the newest member to the others; False if no edge can hold them all."""
    trips, links = cursor.trips, cursor.links
    if last + 1 == k:  # nobody else will join, so one of these must ride with the first
        member = last
        while member and not links[member] & 1:
            member -= 1
        if not member:
            return False
    for member in range(1, last):
        relation = _relation(points, direct, rules, trips[member], trips[last])
        if relation == _APART:
            return False
        links[last] |= (relation == _TOGETHER) << member
    return True


@inline_kernel
def _connected(links: Ints, size: int) -> bool:
    """Whether the pairs that can be aboard together connect the first `size` members."""
    reached, before = 1, 0
    while reached != before:
        before = reached
        for member in range(1, size):
            if (links[member] | 1 << member) & reached:
                reached |= links[member] | 1 << member
    return reached == (1 << size) - 1


@inline_kernel
def _relation(points: Floats, direct: Floats, rules: Rules, a: int, b: int) -> int:
    """Whether two trips can be aboard together, only one after the other, or neither."""
    slack = TOLERANCE_KM + 3 * rules.shortcut_km  # no test below adds up more than three legs
    pickups, reach = distance(points, 2 * a, 2 * b), rules.pickup_km + slack
    one_way, relation = is_one_way(points), _APART
    if pickups > reach and not one_way:
        return _APART
    dropoffs = back = distance(points, 2 * a + 1, 2 * b + 1)
    for one, two in ((a, b), (b, a)):  # in order of pickup
        across = onward = distance(points, 2 * two, 2 * one + 1)
        if one_way:
            pickups = distance(points, 2 * one, 2 * two)
            onward = distance(points, 2 * one + 1, 2 * two)
            dropoffs = distance(points, 2 * one + 1, 2 * two + 1)
            back = distance(points, 2 * two + 1, 2 * one + 1)
        most_one = (1 + rules.detour) * direct[one] + slack
        most_two = (1 + rules.detour) * direct[two] + slack
        nested = pickups + direct[two] + back <= most_one
        crossed = pickups + across <= most_one and across + dropoffs <= most_two
        if pickups <= reach and (nested or crossed):
            return _TOGETHER
        if direct[one] + onward <= reach:
            relation = _IN_TURN
    return relation


@inline_kernel
def _prepare(points: Floats, cursor: Records, known: int, size: int, router: Records) -> None:
    """Fill in the router's `mates`, and its `gaps` for the members after the first `known`."""
    trips, links, gaps, mates = cursor.trips, cursor.links, router.gaps, router.mates
    for a in range(2 * known, 2 * size):
        for b in range(a):
            one, other = 2 * trips[a >> 1] + (a & 1), 2 * trips[b >> 1] + (b & 1)
            gaps[a, b] = gap = distance(points, one, other)
            gaps[b, a] = distance(points, other, one) if is_one_way(points) else gap
    for member in range(size):
        mates[member] = links[member]
        for earlier in range(member):
            mates[earlier] |= (links[member] >> earlier & 1) << member


@inline_kernel
def _write_members(direct: Floats, trips: Ints, size: int, members: Members, edge: int) -> float:
    """Write an edge's row, and return the sum of its members' solo costs."""
    solo = 0.0
    for member in range(members.shape[1]):
        members[edge, member] = trips[member] if member < size else -1
        solo += direct[trips[member]] if member < size else 0.0
    return solo
