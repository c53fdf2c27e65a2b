"""The shortest route for one group. Rider `r` is picked up at stop `2r` and dropped at `2r + 1`."""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.validation import real_number
from hypermatch_env.jit import inline_kernel, kernel

TOLERANCE_KM = 1e-9


class Rules(NamedTuple):
    """What riders put up with."""

    detour: float
    pickup_km: float


def make_rules(detour: float, pickup_km: float | None) -> Rules:
    """Check a user's limits. `pickup_km` is None or infinite for no limit."""
    unlimited = pickup_km is None or pickup_km == math.inf
    reach = math.inf if unlimited else real_number("pickup_km", pickup_km)
    return Rules(real_number("detour", detour), reach)


class Router(NamedTuple):
    """The distances between a group's stops, and scratch space to search them."""

    gaps: Floats
    mates: Ints  # for each rider, as bits, the others that it can be aboard with
    path: Ints  # the stop at each depth of the search
    untried: Ints  # as bits, the stops that could take its place
    driven: Floats  # km on reaching it
    boarded: Floats  # km at each rider's pickup
    costs: Floats  # the cheapest way to serve each subset of the riders


@kernel
def make_router(k: int) -> Router:
    """Allocate for groups of up to `k`."""
    gaps, mates = np.zeros((2 * k, 2 * k)), np.zeros(k, np.int64)
    path, untried = np.empty(2 * k, np.int64), np.empty(2 * k, np.int64)
    return Router(gaps, mates, path, untried, np.empty(2 * k), np.empty(k), np.empty(1 << k))


@inline_kernel
def shared_cost(router: Router, rules: Rules, size: int) -> float:
    """The cost of riders `0..size-1` together if that beats every split of them, else infinity."""
    everyone, solo = (1 << size) - 1, 0.0
    for rider in range(size):
        solo += router.gaps[2 * rider, 2 * rider + 1]
    cost = _shortest_route(router, rules, everyone, size, solo)
    if cost >= solo - TOLERANCE_KM:
        return math.inf
    for rider in range(size):
        router.costs[1 << rider] = router.gaps[2 * rider, 2 * rider + 1]
    for riders in range(3, everyone):
        if riders & (riders - 1):
            split = _best_split(router.costs, riders)
            router.costs[riders] = _shortest_route(router, rules, riders, size, split)
    return cost if cost < _best_split(router.costs, everyone) - TOLERANCE_KM else math.inf


@inline_kernel
def _best_split(costs: Floats, riders: int) -> float:
    best, part = math.inf, (riders - 1) & riders
    while part:
        best = min(best, costs[part] + costs[riders ^ part])
        part = (part - 1) & riders
    return best


@inline_kernel
def _shortest_route(router: Router, rules: Rules, riders: int, size: int, best: float) -> float:
    """Search for a route shorter than `best` that serves the set `riders`.

    The vehicle is never empty on the way: a split would do as well as such a route.
    """
    path, untried, driven = router.path, router.untried, router.driven
    waiting, aboard, depth = riders, 0, 0
    untried[0] = _next_stops(router, waiting, aboard, size)
    while True:
        if untried[depth]:
            stop = path[depth] = trailing_zeros(untried[depth])
            untried[depth] &= untried[depth] - 1
            km = driven[depth - 1] + router.gaps[path[depth - 1], stop] if depth else 0.0
            waiting, aboard = _toggle(waiting, aboard, stop)
            if not stop & 1:
                router.boarded[stop >> 1] = km
            if not waiting | aboard:
                best = min(best, km)  # the stop before has checked the limits
            elif _can_finish(router, rules, waiting, aboard, stop, km, best):
                driven[depth] = km
                depth += 1
                untried[depth] = _next_stops(router, waiting, aboard, size)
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
def _next_stops(router: Router, waiting: int, aboard: int, size: int) -> int:
    """As bits: the pickups of those who can join all aboard, and the dropoffs.

    While someone waits, neither the last rider aboard nor their last mate may leave.
    """
    stops = needed = 0
    for rider in range(size):
        waits, mates = waiting >> rider & 1, router.mates[rider] & (waiting | aboard)
        stops |= (waits & (aboard & ~mates == 0)) << 2 * rider
        needed |= mates * (waits & (mates & (mates - 1) == 0))
    leaving = aboard & ~needed if aboard & (aboard - 1) or not waiting else 0
    for rider in range(size):
        stops |= (leaving >> rider & 1) << 2 * rider + 1
    return stops


@inline_kernel
def _can_finish(
    router: Router, rules: Rules, waiting: int, aboard: int, at: int, km: float, best: float
) -> bool:
    """Whether driving straight to each stop left would keep its limit."""
    while aboard:
        rider = trailing_zeros(aboard)
        aboard &= aboard - 1
        dropoff = km + router.gaps[at, 2 * rider + 1]
        longest = (1 + rules.detour) * router.gaps[2 * rider, 2 * rider + 1] + TOLERANCE_KM
        if dropoff - router.boarded[rider] > longest or dropoff >= best:
            return False
    while waiting:
        rider = trailing_zeros(waiting)
        waiting &= waiting - 1
        pickup, direct = km + router.gaps[at, 2 * rider], router.gaps[2 * rider, 2 * rider + 1]
        if pickup > rules.pickup_km + TOLERANCE_KM or pickup + direct >= best:
            return False
    return True
