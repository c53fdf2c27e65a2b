"""Shortest paths between the stops of trips that could share a vehicle."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse.csgraph import dijkstra

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.memory import check_memory
from hypermatch_env.rides.edges import TooLargeError
from hypermatch_env.rides.routes import Rules
from hypermatch_env.roads.network import Network

_CELLS = 4_000_000  # distances held at once; between such batches, Ctrl-C is heard
_MARGIN_KM = 1e-6


def direct_km(network: Network, stops: Ints) -> Floats:
    """Each trip's shortest path. Trip `i` goes from the node `stops[2i]` to `stops[2i + 1]`."""
    lengths = np.empty(len(stops) // 2)
    for trip, row in _searches(network, stops[::2], np.full(len(lengths), np.inf), None):
        lengths[trip] = row[stops[2 * trip + 1]]
    return lengths


def band_of(
    network: Network, stops: Ints, d: int, rules: Rules, progress: Callable[[int, int], None] | None
) -> tuple[Floats, Floats]:
    """The table of distances that `geometry.distance` reads, and each trip's direct distance.

    A leg that no route within the rules could drive may be left at infinity, so that the search
    from a drop-off ends early.
    """
    n = len(stops) // 2
    if n * min(d, n) > limits.MAX_ROAD_PAIRS:
        raise TooLargeError(f"on streets, n x d is limited to {limits.MAX_ROAD_PAIRS:,}")
    reach = 2 * max(min(d, n), 2) - 1  # stops to either side
    check_memory("the distances between stops", 16 * n * (2 * reach + 1))
    band = np.full((2 * n, 2 * reach + 1), np.inf)

    def fill(end: int, radii: Floats) -> None:
        report = progress and (lambda done, total: progress(end * total + done, 2 * total))
        for trip, row in _searches(network, stops[end::2], radii, report):
            stop = 2 * trip + end
            first, last = max(stop - reach, 0), min(stop + reach + 1, 2 * n)
            band[stop, first - stop + reach : last - stop + reach] = row[stops[first:last]]

    fill(0, np.full(n, np.inf))
    direct = band[::2, reach + 1].copy()
    fill(1, _radii(band, direct, rules))
    return band, direct


def _radii(band: Floats, direct: Floats, rules: Rules) -> Floats:
    """How far a vehicle can go from each drop-off: to a pickup, or with another rider aboard."""
    n, middle = len(direct), band.shape[1] // 2
    radii, pickups = rules.pickup_km - direct, band[::2]
    for offset in range(-min(middle // 2, n - 1), min(middle // 2, n - 1) + 1):
        own = slice(max(-offset, 0), min(n - offset, n))
        other = slice(own.start + offset, own.stop + offset)
        apart = np.minimum(pickups[own, middle + 2 * offset], pickups[other, middle - 2 * offset])
        spare = (1 + rules.detour) * direct[other] - pickups[other, middle - 2 * offset + 1]
        near = (apart <= rules.pickup_km + _MARGIN_KM) & bool(offset)
        radii[own] = np.maximum(radii[own], np.where(near, spare, 0.0))
    return radii + _MARGIN_KM


def _searches(
    network: Network, nodes: Ints, radii: Floats, progress: Callable[[int, int], None] | None
) -> Iterator[tuple[int, Floats]]:
    """For each place in `nodes`, the distances from there, at least as far as its radius."""
    sources, which = np.unique(nodes, return_inverse=True)
    widest = np.zeros(len(sources))
    np.maximum.at(widest, which, radii)
    users = np.split(np.argsort(which), np.bincount(which).cumsum())
    order, size = np.argsort(widest), min(max(_CELLS // len(network.ids), 1), 256)
    for start in range(0, len(order), size):
        batch = order[start : start + size]
        rows = dijkstra(network.arcs, indices=sources[batch], limit=widest[batch[-1]])
        for source, row in zip(batch.tolist(), rows, strict=True):
            yield from ((user, row) for user in users[source].tolist())
        if progress:
            progress(start + len(batch), len(order))
