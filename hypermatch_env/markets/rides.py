"""The ride model as a market."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.progress import Advance
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.errors import HyperMatchError, called
from hypermatch_env.instance import OBJECTIVES, RIDE_WIDTH, Instance
from hypermatch_env.markets.groups import feature_of
from hypermatch_env.markets.model import Arrival, Row
from hypermatch_env.rides.edges import ride_edges
from hypermatch_env.rides.geometry import in_space, on_map, straight_km
from hypermatch_env.rides.groups import Demand, check_riders
from hypermatch_env.rides.routes import Rules, make_rules
from hypermatch_env.tables.headers import likely_names
from hypermatch_env.tables.request_columns import with_named_roles
from hypermatch_env.tables.roles import parse_roles
from hypermatch_env.tables.table import open_table
from hypermatch_env.trips import Trips, read_trips, trip_instances
from hypermatch_env.trips.columns import ROLES
from hypermatch_env.trips.roads.legs import Legs
from hypermatch_env.trips.roads.network import Network
from hypermatch_env.trips.screening import LONGEST_KM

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

    has_solo_costs, feature_width, feature_kind = True, RIDE_WIDTH, "ride"

    def __post_init__(self) -> None:
        check_riders(whole_number("k", self.k))
        one_of("objective", self.objective, OBJECTIVES)
        real_number("snap_m", self.snap_m)
        _ = self.rules

    @cached_property
    def rules(self) -> Rules:
        """The limits on a route."""
        return make_rules(self.detour, self.pickup_km)

    def window(self) -> "_RideWindow":
        return _RideWindow(self)

    def identity(self) -> dict[str, Any]:
        streets = self.network and hashlib.sha256(self.network.arcs.data.round(6)).hexdigest()[:16]
        rules = {"detour": str(self.rules.detour), "pickup_km": str(self.rules.pickup_km)}
        own = {"k": int(self.k), "objective": self.objective, "metres": self.metres}
        return {"cost": "rides", "streets": streets} | rules | own

    def read(self, source: Any, columns: Any, date_order: str | None, decimal: str | None) -> Trips:
        given = parse_roles(columns, ROLES)
        table = open_table(source, likely_names(given.values()))
        return read_trips(
            table,
            zones=self.zones,
            columns=with_named_roles(table, given),
            date_order=date_order,
            roads=self.network,
            snap_m=self.snap_m,
            metres=self.metres,
            decimal=decimal,
        )

    def build(self, table: Trips, wait: float | None, progress: Advance) -> Instance:
        if wait is None and table.due is None:
            raise HyperMatchError("give --wait in seconds, or a column with --columns due=NAME")
        options = {name: getattr(self, name) for name in ("k", "detour", "pickup_km", "objective")}
        return trip_instances(table, wait=wait, progress=progress, **options)[0]


class _RideWindow:
    """A `Window` of trips. Routes ignore the order of requests, so the new one is put first."""

    def __init__(self, model: RideModel) -> None:
        self._model, self._origin = model, np.empty(0)
        self._legs = model.network and Legs(model.network, model.rules)
        self._trips: dict[int, tuple[Floats, float]] = {}  # two points, and the direct km

    def add(self, vertex: int, name: str, row: Row, among: Sequence[int]) -> Arrival:
        model, legs, rules = self._model, self._legs, self._model.rules
        places = self._places(name, row)
        if legs:
            stops = legs.snap(places, model.snap_m)
            if stops.min() < 0 or stops[0] == stops[1]:
                fault = f"is over {model.snap_m:g} m from the streets at one end"
                raise HyperMatchError(
                    f"{called([name])} {fault if stops.min() < 0 else 'ends where it starts'}"
                )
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
        deadlines[0] = n - 1  # so only the new trip's groups are tried
        demand = Demand(points, direct, deadlines, rules, model.objective == "min")
        members, weights = ride_edges(demand, n, model.k)
        edges = [(*(vertices[i] for i in x[1:] if i > 0), vertex) for x in members.tolist()]
        self._origin = self._origin if len(self._origin) else places[0]
        features = on_map(places, self._origin, model.metres).ravel().tolist()
        return Arrival(float(direct[0]), features, edges, weights.tolist())

    def _places(self, name: str, row: Row) -> Floats:
        """The two ends of a trip that `trips` would keep."""
        places = np.reshape([feature_of(name, row, column) for column in _PLACES], (2, 2))
        degrees = not self._model.metres
        km = straight_km(places[:1], places[1:], not degrees).item()
        faults = {
            "has an end at (0, 0)": degrees and not places.any(axis=1).all(),
            "has a latitude or longitude out of range": degrees and (abs(places) > (90, 180)).any(),
            "ends where it starts": (places[0] == places[1]).all(),
            f"is over {LONGEST_KM:g} km long": km > LONGEST_KM,
        }
        for fault, applies in faults.items():
            if applies:
                raise HyperMatchError(f"{called([name])} {fault}")
        return places
