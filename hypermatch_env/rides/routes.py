"""The shortest route for one group. Rider `r` is picked up at stop `2r` and dropped at `2r + 1`."""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env.arrays import Floats, Ints
from hypermatch_env.jit import inline_kernel, kernel
from hypermatch_env.validation import real_number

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
    path: Ints  # the stop at each depth of the search
    driven: Floats  # km on reaching it
    boarded: Floats  # km at each rider's pickup
    costs: Floats  # the cheapest way to serve each subset of the riders


@kernel
def make_router(k: int) -> Router:
    """Allocate for groups of up to `k`."""
    gaps = np.zeros((2 * k, 2 * k))
    return Router(gaps, np.empty(2 * k, np.int64), np.empty(2 * k), np.empty(k), np.empty(1 << k))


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
    path, driven = router.path, router.driven
    todo = 0
    for rider in range(size):
        todo |= (riders >> rider & 1) * 3 << 2 * rider
    depth, stop = 0, 0
    while depth > 0 or stop < 2 * size:
        if stop == 2 * size:
            depth -= 1
            todo |= 1 << path[depth]
            stop = path[depth] + 1
            continue
        if todo >> stop & 1 and not (stop & 1 and todo >> (stop - 1) & 1):
            km = driven[depth - 1] + router.gaps[path[depth - 1], stop] if depth else 0.0
            if not stop & 1:
                router.boarded[stop >> 1] = km
            if todo == 1 << stop:
                best = min(best, km)  # the stop before has checked the limits
            elif _can_finish(router, rules, todo ^ (1 << stop), stop, km, best):
                path[depth], driven[depth] = stop, km
                todo ^= 1 << stop
                depth, stop = depth + 1, -1
        stop += 1
    return best


@inline_kernel
def _can_finish(router: Router, rules: Rules, todo: int, at: int, km: float, best: float) -> bool:
    """Whether someone is aboard, and driving straight to each stop left would keep its limit."""
    aboard = False
    for rider in range(len(router.boarded)):
        left = todo >> 2 * rider & 3
        direct = router.gaps[2 * rider, 2 * rider + 1]
        if left == 3:
            pickup = km + router.gaps[at, 2 * rider]
            if pickup > rules.pickup_km + TOLERANCE_KM or pickup + direct >= best:
                return False
        elif left == 2:
            aboard = True
            dropoff = km + router.gaps[at, 2 * rider + 1]
            longest = (1 + rules.detour) * direct + TOLERANCE_KM
            if dropoff - router.boarded[rider] > longest or dropoff >= best:
                return False
    return aboard
