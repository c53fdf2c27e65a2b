"""Choose all the columns that a table's trips are read from."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

from hypermatch_env.errors import HyperMatchError
from hypermatch_env.tables.headers import is_polyline
from hypermatch_env.tables.request_columns import RequestColumns, by_name, request_columns
from hypermatch_env.tables.roles import REQUEST_ROLES
from hypermatch_env.tables.table import Table, listing
from hypermatch_env.tables.times import TimeColumns
from hypermatch_env.trips.nodes import link_nodes
from hypermatch_env.trips.places import (
    Coordinates,
    find_coordinates,
    find_unsided,
    refuse_bare_pairs,
)
from hypermatch_env.trips.roads.network import Network
from hypermatch_env.trips.time_columns import find_time
from hypermatch_env.trips.zones import ZoneIds, id_columns, link_zones

Place = Coordinates | ZoneIds

_ENDS = ("pickup", "dropoff")
_COORDINATES = ("lat", "lon", "point", "latlon", "lonlat", "first", "last")
ROLES = (
    *REQUEST_ROLES,
    *(f"{end}_{form}" for end in _ENDS for form in (*_COORDINATES, "zone", "node")),
    *(f"zone_{form}" for form in ("id", *_COORDINATES)),
)


class Columns(NamedTuple):
    """Where a table holds each trip's request and two places."""

    request: RequestColumns
    pickup: Place
    dropoff: Place

    @property
    def names(self) -> list[str]:
        """The table's columns that are read."""
        return [*self.request.names, *self.pickup.columns.values(), *self.dropoff.columns.values()]

    def numbers(self, metres: bool) -> list[str]:
        """The columns of numbers that may reach a thousand."""
        places = (*self.pickup.columns.items(), *self.dropoff.columns.items())
        planar = [name for form, name in places if metres and form in ("lat", "lon")]
        return [*self.request.numbers, *planar]

    @property
    def roles(self) -> dict[str, str]:
        """The choice, in the form that `columns=` takes."""
        roles = self.request.roles
        for end, place in (("pickup", self.pickup), ("dropoff", self.dropoff)):
            roles |= {f"{end}_{form}": name for form, name in place.columns.items()}
        for place in (self.pickup, self.dropoff):
            roles |= place.zone_columns if isinstance(place, ZoneIds) else {}
        return roles


class Map(NamedTuple):
    """The zones, the streets and the unit by which places are read."""

    zones: Table | None
    network: Network | None
    metres: bool
    decimal: str | None


def choose_columns(table: Table, known: Map, given: Mapping[str, str]) -> Columns:
    """Take the columns that the user gave, and find the rest."""
    time = find_time(table, given)
    pickup, dropoff = (_find_place(table, end, known, given, time) for end in _ENDS)
    taken = {time.time, time.date, *pickup.columns.values(), *dropoff.columns.values()}
    ids = [name for name in by_name(table, "id") if name not in taken]
    found = {"id": ids[0]} if ids else {}
    columns = Columns(request_columns(table, time, {**found, **given}), pickup, dropoff)
    line = pickup.columns.get("first")  # which holds both ends
    for name in columns.names:
        if columns.names.count(name) > 1 + (name == line == dropoff.columns.get("last")):
            raise HyperMatchError(f"the column {name!r} cannot have two roles: check --columns")
    if known.zones and not any(type(place) is ZoneIds for place in (pickup, dropoff)):
        warnings.warn(
            "--zones is not used, because the trips have coordinates: "
            "to use it, give --columns pickup_zone=NAME,dropoff_zone=NAME",
            stacklevel=2,
        )
    return columns


def _find_place(
    table: Table, end: str, known: Map, given: Mapping[str, str], time: TimeColumns
) -> Place:
    zones, network, metres, decimal = known
    by_end = {x: [name for name in id_columns(table, x, given) if name != time.time] for x in _ENDS}
    ids = by_end.pop(end)
    if f"{end}_node" in given:
        if not network:
            raise HyperMatchError(f"{end}_node needs --roads NETWORK")
        return link_nodes(table, end, [table.find(given[f"{end}_node"])], network, given)
    if f"{end}_zone" not in given:
        coordinates = find_coordinates(table, end, given, metres)
        chosen, linkable = any(role.startswith(end) for role in given), (zones or network) and ids
        if coordinates and (chosen or not linkable or coordinates.occur_in(table.sample)):
            return coordinates
        if not linkable and (
            found := find_unsided(table, end, not ids and any(by_end.values()), metres)
        ):
            return found
    if zones and ids:
        return link_zones(table, end, ids, zones, given, metres, decimal)
    refuse_bare_pairs(table, end)
    if network and ids:
        return link_nodes(table, end, ids, network, given)
    if ids:
        raise HyperMatchError(
            f"{table.label} gives the {end} as a zone, station or node ({listing(ids)}): "
            "--zones FILE is needed, with each id's coordinates, or --roads NETWORK"
        )
    if lines := [name for name in table.sample.columns if is_polyline(name)]:
        raise HyperMatchError(
            f"{table.label}: {lines[0]!r} holds no [[lon, lat], ...] or LINESTRING, and encoded "
            "polylines are not read"
        )
    raise HyperMatchError(
        f"{table.label} has no {end} place among the columns {listing(table.sample.columns)}: "
        f"name it with --columns {end}_lat=NAME,{end}_lon=NAME or {end}_zone=NAME"
    )
