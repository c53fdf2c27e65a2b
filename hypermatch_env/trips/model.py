"""The ride model as a market, for tables and for live requests."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.instance_format import RIDE_WIDTH
from hypermatch_env.base.progress import Advance
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.errors import HyperMatchError, called
from hypermatch_env.instance import OBJECTIVES, Instance
from hypermatch_env.markets.groups import feature_of
from hypermatch_env.markets.model import Arrival, Found, Row, Window
from hypermatch_env.markets.wait_costs import WaitCosts
from hypermatch_env.rides.edges import first_partners, ride_edges
from hypermatch_env.rides.geometry import in_space, on_map, straight_km
from hypermatch_env.rides.groups import Demand, check_riders
from hypermatch_env.rides.routes import Rules, make_rules
from hypermatch_env.tables.reader import ReadOptions
from hypermatch_env.trips.instances import trip_instances
from hypermatch_env.trips.reading import Trips, read_trips
from hypermatch_env.trips.roads.legs import Legs
from hypermatch_env.trips.roads.network import Network
from hypermatch_env.trips.screening import FAULTS, ride_faults

PLACES = ("pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon")
_TESTED_TOGETHER = 128  # On streets, the memory for so many trips grows as their square.


@dataclass(frozen=True)
class RideModel:
    """A `TableModel` that reads and routes as `hypermatch trips` does."""

    network: Network | None
    k: int
    detour: float
    pickup_km: Any
    objective: str
    snap_m: float
    metres: bool
    zones: Any
    wait_costs: WaitCosts

    has_solo_costs, feature_width, feature_kind, has_clock = True, RIDE_WIDTH, "ride", True

    def __post_init__(self) -> None:
        check_riders(whole_number("`k`", self.k))
        one_of("`objective`", self.objective, OBJECTIVES)
        real_number("`snap_m`", self.snap_m)
        make_rules(self.detour, self.pickup_km)

    @cached_property
    def rules(self) -> Rules:
        """The limits on a route."""
        return make_rules(self.detour, self.pickup_km)

    @property
    def has_wait_costs(self) -> bool:
        return bool(self.wait_costs)

    def window(self, origin: list[float]) -> Window:
        return _RideWindow(self, origin)

    def identity(self) -> dict[str, Any]:
        streets = self.network and hashlib.sha256(self.network.arcs.data.round(6)).hexdigest()[:16]
        rules = {"detour": str(self.rules.detour), "pickup_km": str(self.rules.pickup_km)}
        own = {"k": int(self.k), "objective": self.objective, "metres": self.metres}
        return {"cost": "rides", "streets": streets} | rules | own

    def read(self, source: Any, options: ReadOptions) -> Trips:
        own: Any = {"zones": self.zones, "snap_m": self.snap_m, "metres": self.metres}
        return read_trips(source, roads=self.network, **own, **vars(options))

    def build(
        self, table: Trips, wait: float | None, split: int | None, progress: Advance
    ) -> list[Instance]:
        table.check_due(wait)
        own = {name: getattr(self, name) for name in ("k", "detour", "pickup_km", "objective")}
        own |= self.wait_costs.given
        return trip_instances(table, wait=wait, split=split, progress=progress, **own)

    def rows(self, table: Trips) -> list[dict[str, Any]]:
        places, costs = np.hstack([table.pickups, table.dropoffs]).tolist(), self.wait_costs
        rows = [dict(zip(PLACES, x, strict=True)) for x in places]
        if not (costs.columns or costs.has_function):
            return rows
        cells = table.dicts(costs.columns, is_whole=costs.has_function)
        return [own | row for own, row in zip(cells, rows, strict=True)]


class _RideWindow(Window):
    """The trips of a stream. The first pickup ever seen fixes the origin of their features."""

    def __init__(self, model: RideModel, origin: list[float]) -> None:
        super().__init__(int(model.k))
        self._model, self._origin = model, origin
        self._legs = model.network and Legs(model.network, model.rules)
        self._trips: dict[int, tuple[Floats, float]] = {}  # has each vertex's points and direct km

    def add(self, vertex: int, name: str, row: Row, among: Sequence[int]) -> Arrival:
        model, legs, costs = self._model, self._legs, self._model.wait_costs.of(name, row)
        places = np.reshape([feature_of(name, row, column) for column in PLACES], (2, 2))
        stops: Any = legs and legs.snap(places, model.snap_m)
        for fault, applies in ride_faults(places, stops, model.metres).items():
            if applies:
                raise HyperMatchError(f"{called([name])} {FAULTS[fault]}")
        if legs:
            places, km = legs.places[stops], legs.add(vertex, stops, among)
        else:
            km = straight_km(places[:1], places[1:], model.metres).item()
        self._trips[vertex] = in_space(places, model.metres), km
        self._origin[:] = self._origin or places[0].tolist()
        features = on_map(places, np.array(self._origin), model.metres).ravel().tolist()
        return Arrival(km, features, **costs)

    def partners(self, vertex: int, among: list[int]) -> list[int]:
        near, found = self._legs.near(vertex, among) if self._legs else among, list[int]()
        for first in range(0, len(near), _TESTED_TOGETHER):
            others = near[first : first + _TESTED_TOGETHER]
            found += (others[i - 1] for i in first_partners(self._demand(vertex, others)).tolist())
        return found

    def edges(self, vertex: int, others: Sequence[int], largest: int) -> Found:
        if not others:
            return [], []
        members, weights = ride_edges(self._demand(vertex, others), len(others) + 1, largest)
        vertices = [vertex, *others]
        edges = [tuple(sorted(vertices[i] for i in x if i >= 0)) for x in members.tolist()]
        return edges, weights.tolist()

    def keep(self, vertices: Collection[int]) -> None:
        self._trips = {x: self._trips[x] for x in vertices}
        if self._legs:
            self._legs.keep(vertices)

    def _demand(self, vertex: int, others: Sequence[int]) -> Demand:
        """Routes ignore the order of requests, so the vertex is put first, as trip 0."""
        model, legs, vertices = self._model, self._legs, [vertex, *others]
        ends, kms = zip(*(self._trips[x] for x in vertices), strict=True)
        points = legs.band(np.array(vertices)) if legs else np.concatenate(ends)
        deadlines = np.arange(len(vertices), dtype=np.int32)
        deadlines[0] = len(others)  # The others are due at once, so only its groups are tried.
        rules = legs.rules if legs else model.rules
        return Demand(points, np.array(kms), deadlines, rules, model.objective == "min")
