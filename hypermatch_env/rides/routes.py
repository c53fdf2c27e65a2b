"""The shortest route for one group. Rider `r` is picked up at stop `2r` and dropped at `2r + 1`."""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Records, record, widen
from hypermatch_env.base.jit import inline_kernel
from hypermatch_env.base.validation import real_number

MAX_RIDERS = 6
TOLERANCE_KM = 1e-9

_STOPS = 2 * MAX_RIDERS
_LOWEST_BIT = np.array([(bits & -bits).bit_length() - 1 for bits in range(1 << _STOPS)], np.int64)
_DROPOFFS = np.array([2 * int(f"{riders:b}", 4) for riders in range(1 << MAX_RIDERS)], np.int64)
"""For each set of riders, their drop-offs as bits: bit `r` moves to bit `2r + 1`."""

ROUTER = record(
    gaps=(np.float64, (_STOPS, _STOPS)),  # [a, b] is the km from the group's stop a to its stop b
    mates=(np.int64, MAX_RIDERS),  # bit j of [r] is set if riders r and j can be aboard together
    path=(np.int64, _STOPS),  # has the stop at each depth of the search
    untried=(np.int64, _STOPS),  # has, as bits, the stops still to try at each depth
    driven=(np.float64, _STOPS),  # has the km driven on reaching each depth
    boarded=(np.float64, MAX_RIDERS),  # has the km driven at each rider's pickup
    costs=(np.float64, 1 << MAX_RIDERS),  # has the least km that serve each set of riders, as bits
    work=np.int64,  # counts the stops tried
)
"""A group's distances, and scratch space to search them."""


class Rules(NamedTuple):
    """The limits on a rider's detour and on the route to a pickup."""

    detour: float  # a rider is aboard for at most 1 + detour times their direct distance
    pickup_km: float  # every pickup is within this much route of the first
    shortcut_km: float = 0.0
    """The most km that a leg can save by way of other stops.

    It is 0 unless some stops are stop-only nodes, which a direct path may not pass through.
    """


def make_rules(detour: float, pickup_km: float | None) -> Rules:
    """Check a user's limits. `pickup_km` is None or infinite for no limit."""
    unlimited = pickup_km is None or pickup_km == math.inf
    reach = math.inf if unlimited else real_number("`pickup_km`", pickup_km)
    return Rules(real_number("`detour`", detour), reach)


@inline_kernel
def shared_cost(router: Records, rules: Rules, size: int) -> float:
    """The cost of riders `0..size-1` together if that beats every split of them, else infinity."""
    gaps, costs, everyone, solo = router.gaps, router.costs, (1 << size) - 1, 0.0
    for rider in range(size):
        costs[1 << rider] = gaps[2 * rider, 2 * rider + 1]
        solo += costs[1 << rider]
    cost = _shortest_route(router, rules, everyone, solo)
    if cost >= solo - TOLERANCE_KM:
        return math.inf
    for riders in range(3, everyone):
        if riders & (riders - 1):
            costs[riders] = _shortest_route(router, rules, riders, best_split(costs, riders))
    return cost if cost < best_split(costs, everyone) - TOLERANCE_KM else math.inf


@inline_kernel
def best_split(costs: Floats, riders: int) -> float:
    """The least that two parts of a set cost, given the `costs` of all its subsets."""
    best, part = math.inf, (riders - 1) & riders
    while part:
        best = min(best, costs[part] + costs[riders ^ part])
        part = (part - 1) & riders
    return best


@inline_kernel
def _shortest_route(router: Records, rules: Rules, riders: int, best: float) -> float:
    """Search for a route shorter than `best` that serves the set `riders`.

    The vehicle is never empty on the way: a split would do as well as such a route.
    """
    path, untried, driven, mates = router.path, router.untried, router.driven, router.mates
    waiting, aboard, depth = riders, widen(0), 0
    untried[0] = _next_stops(mates, waiting, aboard)
    while True:
        if untried[depth]:
            router.work += 1
            stop = path[depth] = _LOWEST_BIT[untried[depth]]
            untried[depth] &= untried[depth] - 1
            km = driven[depth - 1] + router.gaps[path[depth - 1], stop] if depth else 0.0
            waiting, aboard = _toggle(waiting, aboard, stop)
            if not stop & 1:
                router.boarded[stop >> 1] = km
            if rules.shortcut_km and km > _latest(router, rules, stop):
                pass  # without shortcuts, the stop before has checked this
            elif not waiting | aboard:
                best = min(best, km)
            elif _can_finish(router, rules, waiting, aboard, stop, km, best):
                driven[depth] = km
                depth += 1
                untried[depth] = _next_stops(mates, waiting, aboard)
                continue
        elif depth:
            depth -= 1
        else:
            return best
        waiting, aboard = _toggle(waiting, aboard, path[depth])


@inline_kernel
def _toggle(waiting: int, aboard: int, stop: int) -> tuple[int, int]:
    """Make a stop, or take it back."""
    return waiting ^ (~stop & 1) << (stop >> 1), aboard ^ 1 << (stop >> 1)


@inline_kernel
def _next_stops(all_mates: Ints, waiting: int, aboard: int) -> int:
    """The stops that may come next, as bits: drop-offs, and pickups of mates of all aboard.

    While a rider waits, the vehicle may not empty, nor may that rider's only remaining mate leave.
    """
    stops = needed = 0
    riders = waiting
    while riders:
        rider = _LOWEST_BIT[riders]
        riders &= riders - 1
        mates = all_mates[rider] & (waiting | aboard)
        stops |= (aboard & ~mates == 0) << 2 * rider
        needed |= mates * (mates & (mates - 1) == 0)
    leaving = aboard & ~needed if aboard & (aboard - 1) or not waiting else 0
    return stops | _DROPOFFS[leaving]


@inline_kernel
def _latest(router: Records, rules: Rules, stop: int) -> float:
    """The most km that may be driven before a stop, without breaking its rule."""
    if not stop & 1:
        return rules.pickup_km + TOLERANCE_KM
    return (
        router.boarded[stop >> 1] + (1 + rules.detour) * router.gaps[stop - 1, stop] + TOLERANCE_KM
    )


@inline_kernel
def _can_finish(
    router: Records, rules: Rules, waiting: int, aboard: int, at: int, km: float, best: float
) -> bool:
    """Whether every remaining stop could keep its rule and beat `best`, if driven to directly."""
    gaps, km = router.gaps, km - rules.shortcut_km
    while aboard:
        rider = _LOWEST_BIT[aboard]
        aboard &= aboard - 1
        dropoff = km + gaps[at, 2 * rider + 1]
        longest = (1 + rules.detour) * gaps[2 * rider, 2 * rider + 1] + TOLERANCE_KM
        if dropoff - router.boarded[rider] > longest or dropoff >= best:
            return False
    while waiting:
        rider = _LOWEST_BIT[waiting]
        waiting &= waiting - 1
        pickup, direct = km + gaps[at, 2 * rider], gaps[2 * rider, 2 * rider + 1]
        if pickup > rules.pickup_km + TOLERANCE_KM or pickup + direct - rules.shortcut_km >= best:
            return False
    return True
