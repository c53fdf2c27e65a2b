"""The map that an instance keeps in its `meta`, for pictures. Its numbers are in whole metres."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.instance import Instance
from hypermatch_env.trips.roads.network import Network, shortest_arcs

_AROUND_KM = 2.0
_ROUNDING_KM = 0.02  # rounding each arc to whole metres may add this much to a route
_TOLL_KM = 1e6  # is charged for leaving a stop-only node, so that no path goes through one


def describe_streets(network: Network, points: Floats, stops: Ints) -> dict[str, list[int]]:
    """The part of a network around the nodes `stops`. `points` has every node's x and y in km."""
    low, high = points[stops].min(axis=0) - _AROUND_KM, points[stops].max(axis=0) + _AROUND_KM
    kept = np.flatnonzero(((low <= points) & (points <= high)).all(axis=1))
    arcs, (x, y) = network.arcs[kept][:, kept].tocoo(), 1000 * points[kept].T
    columns = {"x": x, "y": y, "from": arcs.row, "to": arcs.col, "length": 1000 * arcs.data}
    if network.stop_only:
        columns["stop_only"] = np.flatnonzero(network.stop_only_flags[kept])
    return {key: np.rint(values).astype(np.int64).tolist() for key, values in columns.items()}


def streets_of(instance: Instance) -> "Streets | None":
    """An instance's streets, or None if it has none that can be read."""
    try:
        if "_streets" not in vars(instance):
            vars(instance)["_streets"] = Streets(instance.meta)
        return vars(instance)["_streets"]
    except (KeyError, TypeError, ValueError, IndexError):
        return None


class Streets:
    """An instance's map, with the routes that vehicles drive on it.

    Attributes:
        segments: (streets, 2, 2) The x and y of each street's two ends, in km as the features are.
    """

    def __init__(self, meta: dict[str, Any]) -> None:
        streets, self._detour = meta["streets"], float(meta["detour"])
        self._pickup_km = float(meta.get("pickup_km", math.inf))
        self._points = np.array([streets["x"], streets["y"]], float).T / 1000
        tails, heads = (np.array(streets[end], np.int32) for end in ("from", "to"))
        lengths = np.abs(np.array(streets["length"], float)) / 1000
        self.segments = self._points[np.column_stack([tails, heads])]
        self._tolls = _TOLL_KM * np.isin(np.arange(len(self._points)), streets.get("stop_only", []))
        self._arcs = shortest_arcs(len(self._points), tails, heads, lengths + self._tolls[tails])
        self._tree, self._routes = KDTree(self._points), dict[bytes, Floats]()

    def route(self, trips: Floats) -> Floats:
        """The points of the shortest route for some rows of features. Empty if the map has none."""
        if (key := trips.tobytes()) not in self._routes:
            stops = self._tree.query(trips.reshape(-1, 2))[1]
            gaps, before = dijkstra(self._arcs, indices=stops, return_predecessors=True)
            gaps = np.maximum(gaps[:, stops] - self._tolls[stops, None], 0.0)
            order = self._best_order(gaps, [], [], math.inf)[1]
            path = [stops[order[-1]]] if order else []
            for stop in reversed(order[:-1]):
                while path[-1] != stops[stop]:
                    path.append(before[stop, path[-1]])
            self._routes[key] = self._points[path[::-1]]
        return self._routes[key]

    def _best_order(
        self, gaps: Floats, order: list[int], driven: Sequence[float], best: float
    ) -> tuple[float, list[int]]:
        """Complete an order of stops in the shortest way. No stops if none is under `best` km."""
        if len(order) == len(gaps):
            return driven[-1], order
        found: list[int] = []
        for stop in range(len(gaps)):
            if stop in order or (stop % 2 and stop - 1 not in order):
                continue
            km, most = driven[-1] + gaps[order[-1], stop] if order else 0.0, self._pickup_km
            if stop % 2:
                most = driven[order.index(stop - 1)] + (1 + self._detour) * gaps[stop - 1, stop]
            if km <= most + _ROUNDING_KM and km < best:
                length, whole = self._best_order(gaps, [*order, stop], [*driven, km], best)
                best, found = (length, whole) if whole else (best, found)
        return best, found
