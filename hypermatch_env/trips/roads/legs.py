"""The distances between the stops of waiting trips, measured one arrival at a time."""

from collections.abc import Collection, Sequence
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

    def add(self, vertex: int, stops: Ints, among: Sequence[int]) -> float:
        """Measure a trip against the earlier ones in `among`, and return its direct km."""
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
        self._trips[vertex] = _Trip(stops, km, near, there, back)
        return float(km)

    def keep(self, vertices: Collection[int]) -> None:
        """Forget all other trips."""
        self._trips = {x: self._trips[x] for x in vertices}

    def near(self, vertex: int, among: Sequence[int]) -> list[int]:
        """Those in `among` that one route could pick up with a trip."""
        earlier, trips = set(self._trips[vertex].near.tolist()), self._trips
        return [x for x in among if (x in earlier if x < vertex else vertex in trips[x].near)]

    def band(self, vertices: Ints) -> Floats:
        """The legs between some trips, as the `points` of a `Demand` that has them in order."""
        n, order = len(vertices), vertices.argsort()
        legs, ordered = np.full((n, 2, n, 2), np.inf), np.append(vertices[order], -1)
        for i, vertex in enumerate(vertices.tolist()):
            trip = self._trips[vertex]
            places = ordered[:-1].searchsorted(trip.near)
            is_here = ordered[places] == trip.near
            others = order[places[is_here]]
            legs[i, :, others] = trip.there[is_here]
            legs[others, :, i] = trip.back[is_here].transpose(0, 2, 1)
            legs[i, 0, i, 1] = trip.direct
        rows, middle = np.arange(2 * n), 2 * max(n, 2) - 1
        band = np.full((2 * n, 2 * middle + 1), np.inf)
        band[rows[:, None], middle + rows - rows[:, None]] = legs.reshape(2 * n, 2 * n)
        return band
