"""The ride model as a market, for tables and for live requests."""

import hashlib
from collections.abc import Sequence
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
from hypermatch_env.markets.model import Arrival, Row
from hypermatch_env.markets.wait_costs import ChargingWindow, WaitCosts
from hypermatch_env.rides.edges import ride_edges
from hypermatch_env.rides.geometry import in_space, on_map, straight_km
from hypermatch_env.rides.groups import Demand, check_riders
from hypermatch_env.rides.routes import Rules, make_rules
from hypermatch_env.tables.reader import ReadOptions
from hypermatch_env.trips.instances import trip_instances
from hypermatch_env.trips.reading import Trips, read_trips
from hypermatch_env.trips.roads.legs import Legs
from hypermatch_env.trips.roads.network import Network
from hypermatch_env.trips.screening import FAULTS, ride_faults

_PLACES = ("pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon")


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

    def window(self) -> ChargingWindow:
        return ChargingWindow(_RideWindow(self), self.wait_costs)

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
        rows = [dict(zip(_PLACES, x, strict=True)) for x in places]
        if not (costs.columns or costs.has_function):
            return rows
        cells = table.dicts(costs.columns, is_whole=costs.has_function)
        return [own | row for own, row in zip(cells, rows, strict=True)]


class _RideWindow:
    """A `Window` of trips. Routes ignore the order of requests, so the new one is put first."""

    def __init__(self, model: RideModel) -> None:
        self._model = model
        self._origin = np.empty(0)  # becomes the first pickup, which fixes the features' origin
        self._legs = model.network and Legs(model.network, model.rules)
        self._trips: dict[int, tuple[Floats, float]] = {}  # has each vertex's points and direct km

    def add(self, vertex: int, name: str, row: Row, among: Sequence[int]) -> Arrival:
        model, legs, rules = self._model, self._legs, self._model.rules
        places = np.reshape([feature_of(name, row, column) for column in _PLACES], (2, 2))
        stops: Any = legs and legs.snap(places, model.snap_m)
        for fault, applies in ride_faults(places, stops, model.metres).items():
            if applies:
                raise HyperMatchError(f"{called([name])} {FAULTS[fault]}")
        if legs:
            places, rules = legs.places[stops], legs.rules
            vertices, points, direct = legs.add(vertex, stops, among)
        else:
            km = straight_km(places[:1], places[1:], model.metres).item()
            trips = {vertex: (in_space(places, model.metres), km)}
            trips |= {other: self._trips[other] for other in among}
            self._trips, vertices = trips, list(trips)
            ends, kms = zip(*trips.values(), strict=True)
            points, direct = np.concatenate(ends), np.array(kms)
        deadlines = np.arange(n := len(vertices), dtype=np.int32)
        deadlines[0] = n - 1  # the others are due at once, so only the new trip's groups are tried
        demand = Demand(points, direct, deadlines, rules, model.objective == "min")
        members, weights = ride_edges(demand, n, model.k)
        edges = [(*(vertices[i] for i in x[1:] if i > 0), vertex) for x in members.tolist()]
        self._origin = self._origin if len(self._origin) else places[0]
        features = on_map(places, self._origin, model.metres).ravel().tolist()
        return Arrival(float(direct[0]), features, edges, weights.tolist())
