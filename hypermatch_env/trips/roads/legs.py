"""The distances between the stops of waiting trips, measured one arrival at a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.rides.routes import Rules
from hypermatch_env.trips.roads.landmarks import Router
from hypermatch_env.trips.roads.network import Network
from hypermatch_env.trips.roads.paths import MARGIN_KM

_MANY_TRIPS = 1_000  # a stream has no end, so its routers get all the landmarks
_ANY_SHORTCUT_KM = 1e5  # stands for `Rules.shortcut_km`, which a stream cannot know in advance


class _Trip(NamedTuple):
    stops: Ints  # (2,) has the nodes of its pickup and its drop-off
    direct: float  # is the km between them
    near: Ints  # has the earlier vertices that one route could pick up with it
    there: Floats  # [j, a, b] is the km from its stop a to stop b of `near[j]`
    back: Floats  # [j, a, b] is the km of the way back


class Legs:
    """Measures and keeps the legs between the trips of a stream, on one network.

    Attributes:
        places: (stops, 2) The place of every stop that `snap` can give.
        rules: The rules that groups must be routed by.
    """

    def __init__(self, network: Network, rules: Rules) -> None:
        self.snap, whole = network.snap, network.with_every_stop()
        self.places = whole.places
        self.rules = rules._replace(shortcut_km=_ANY_SHORTCUT_KM * bool(len(whole.stop_only)))
        backwards = replace(whole, arcs=whole.arcs.T.tocsr())
        self._routers = Router(whole, _MANY_TRIPS), Router(backwards, _MANY_TRIPS)
        self._trips: dict[int, _Trip] = {}

    def add(
        self, vertex: int, stops: Ints, among: Sequence[int]
    ) -> tuple[list[int], Floats, Floats]:
        """Add a trip, and forget all others that are not in `among`.

        Returns the new vertex followed by those near it, their band, and their direct km.
        """
        trips, reach = {x: self._trips[x] for x in among}, self.rules.pickup_km + MARGIN_KM
        others = np.array([trip.stops for trip in trips.values()], np.int64).reshape(-1, 2)
        gaps = [x.distances(stops[0], others[:, 0], reach, through_any=True) for x in self._routers]
        is_near = np.minimum(*gaps) <= reach
        near, targets = np.array(among, np.int64)[is_near], others[is_near].ravel()
        km = self._routers[0].distances(stops[0], stops[1:], np.inf)[0]
        direct = np.array([km, *(trips[x].direct for x in near.tolist())])
        longest = reach + (1 + self.rules.detour) * np.maximum(km, direct[1:]).repeat(2)
        there, back = (
            np.stack([router.distances(x, targets, longest).reshape(-1, 2) for x in stops], axis=1)
            for router in self._routers
        )
        self._trips = trips | {vertex: _Trip(stops, km, near, there, back)}
        vertices = np.append(vertex, near)
        return vertices.tolist(), self._band(vertices), direct

    def _band(self, vertices: Ints) -> Floats:
        n, near = len(vertices), vertices[1:]
        legs = np.full((n, 2, n, 2), np.inf)
        for i, vertex in enumerate(vertices.tolist()):
            trip = self._trips[vertex]
            places = near.searchsorted(trip.near)
            is_here = np.append(near, -1)[places] == trip.near
            legs[i, :, 1 + places[is_here]] = trip.there[is_here]
            legs[1 + places[is_here], :, i] = trip.back[is_here].transpose(0, 2, 1)
            legs[i, 0, i, 1] = trip.direct
        rows, middle = np.arange(2 * n), 2 * max(n, 2) - 1
        band = np.full((2 * n, 2 * middle + 1), np.inf)
        band[rows[:, None], middle + rows - rows[:, None]] = legs.reshape(2 * n, 2 * n)
        return band
