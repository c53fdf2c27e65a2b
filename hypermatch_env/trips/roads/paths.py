"""The distances between the stops of trips that could share a vehicle.

Trip `i` goes from the node `stops[2i]` to `stops[2i + 1]`. A leg is the shortest path between two
stops. Only trips within `d` arrivals of each other need legs, so these are held in a band: an array
of shape (2n, 2m + 1) whose entry [a, m + b - a] is the km from stop a to stop b.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.base.limits import check_memory
from hypermatch_env.base.progress import Advance
from hypermatch_env.rides.edges import TooLargeError
from hypermatch_env.rides.routes import Rules
from hypermatch_env.trips.roads.landmarks import Router
from hypermatch_env.trips.roads.network import Network

MARGIN_KM = 1e-6


class _Pairs(NamedTuple):
    """Views of a band's legs, for all pairs of trips `a` and `b` at one distance in arrivals.

    `a` and `b` select the trips, and each array has the km of one leg for every pair.
    """

    a: slice
    b: slice
    pickups: Floats  # from a's pickup to b's
    back: Floats  # from b's pickup to a's
    across: Floats  # from a's pickup to b's drop-off
    onward: Floats  # from a's drop-off to b's pickup
    dropoffs: Floats  # from a's drop-off to b's

    def are_near(self, rules: Rules) -> Flags:
        """Which pairs one route could pick up."""
        return np.minimum(self.pickups, self.back) <= rules.pickup_km + MARGIN_KM


def direct_km(network: Network, stops: Ints) -> Floats:
    """The length of each trip's shortest path."""
    band = np.full((len(stops), 3), np.inf)
    band[::2, 2] = -np.inf
    Router(network, len(stops) // 2).measure(stops, band)
    return band[::2, 2]


def band_of(
    network: Network, stops: Ints, d: int, rules: Rules, progress: Advance | None
) -> tuple[Floats, Floats, Rules]:
    """Measure the trips' band. Returns it, each trip's direct km, and the rules to route by.

    A leg that no route within the rules could drive may be left at infinity.
    """
    n = len(stops) // 2
    if n * min(d, n) > limits.MAX_ROAD_PAIRS:
        raise TooLargeError(f"on streets, n x d is limited to {limits.MAX_ROAD_PAIRS:,}")
    middle, has_shortcuts = 2 * max(min(d, n), 2) - 1, bool(network.stop_only_flags[stops].any())
    check_memory("the distances between stops", 16 * n * (2 * middle + 1) * (1 + has_shortcuts))
    band, router = np.full((2 * n, 2 * middle + 1), np.inf), Router(network, n)
    first, second = (
        progress and (lambda done, total, turn=turn: progress(turn * total + done, 2 * total))
        for turn in (0, 1)
    )
    band[::2, middle + 1] = -np.inf
    for pairs in _all_pairs(band):
        pairs.pickups[:] = -rules.pickup_km - MARGIN_KM
    router.measure(stops, band, first, through_any=has_shortcuts)
    if has_shortcuts:
        rules = rules._replace(shortcut_km=_measure_shortcuts(router, stops, band, rules))
    else:
        _want_legs(band, rules)
        router.measure(stops, band, second)
    return band, band[::2, middle + 1].copy(), rules


def _want_legs(band: Floats, rules: Rules) -> None:
    """Ask for the legs to and from drop-offs, each up to the km that a route could spare for it."""
    direct, reach = band[::2, band.shape[1] // 2 + 1], rules.pickup_km + MARGIN_KM
    longest = (1 + rules.detour) * direct + MARGIN_KM
    for x in _all_pairs(band):
        # By a's drop-off, b has ridden at least this far.
        ridden = np.maximum(direct[x.a] - np.minimum(x.pickups, reach), 0)
        for legs, is_possible, spare in (
            (x.across, x.back <= reach, longest[x.b] - x.back),
            (x.onward, x.pickups <= reach, reach - direct[x.a]),
            (x.dropoffs, x.are_near(rules), longest[x.b] - ridden),
        ):
            legs[:] = np.where(is_possible & (spare > 0), -spare, np.inf)


def _measure_shortcuts(router: Router, stops: Ints, band: Floats, rules: Rules) -> float:
    """Fill in all legs of near trips. Returns the most km that stop-only nodes would save a leg."""
    wanted = np.full_like(band, np.inf)
    wanted[::2, band.shape[1] // 2 + 1] = -np.inf
    for known, pairs in zip(_all_pairs(band), _all_pairs(wanted), strict=True):
        for legs in (pairs.pickups, pairs.across, pairs.onward, pairs.dropoffs):
            legs[known.are_near(rules)] = -np.inf
    band[:] = wanted
    router.measure(stops, band)
    router.measure(stops, wanted, through_any=True)
    finite = band < np.inf
    return float((band[finite] - wanted[finite]).max(initial=0))


def _all_pairs(band: Floats) -> Iterator[_Pairs]:
    pickups, dropoffs, n, middle = band[::2], band[1::2], len(band) // 2, band.shape[1] // 2
    most = min(middle // 2, n - 1)
    for offset in filter(None, range(-most, most + 1)):
        a = slice(max(-offset, 0), min(n - offset, n))
        b, column = slice(a.start + offset, a.stop + offset), middle + 2 * offset
        between = pickups[a, column], pickups[b, middle - 2 * offset], pickups[a, column + 1]
        yield _Pairs(a, b, *between, dropoffs[a, column - 1], dropoffs[a, column])
