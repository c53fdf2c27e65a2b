"""Choose all the columns that a table's trips are read from."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

from hypermatch_env.errors import HyperMatchError
from hypermatch_env.trips.places import Coordinates, find_coordinates, refuse_bare_pairs
from hypermatch_env.trips.tables import Table, listing
from hypermatch_env.trips.time_columns import find_time
from hypermatch_env.trips.times import TimeColumns
from hypermatch_env.trips.zones import ZoneIds, id_columns, link_zones

Place = Coordinates | ZoneIds


class Columns(NamedTuple):
    """Where a table holds each trip's request time and two places."""

    time: TimeColumns
    pickup: Place
    dropoff: Place

    @property
    def names(self) -> list[str]:
        """The table's columns that are read."""
        names = [self.time.date, self.time.time]
        names += [*self.pickup.columns.values(), *self.dropoff.columns.values()]
        return [name for name in names if name]

    @property
    def roles(self) -> dict[str, str]:
        """The choice, in the form that `columns=` takes."""
        roles = {"time": self.time.time, "date": self.time.date, "unit": self.time.unit}
        for end, place in (("pickup", self.pickup), ("dropoff", self.dropoff)):
            roles |= {f"{end}_{form}": name for form, name in place.columns.items()}
        for place in (self.pickup, self.dropoff):
            roles |= place.zone_columns if isinstance(place, ZoneIds) else {}
        return {role: name for role, name in roles.items() if name}


def choose_columns(table: Table, zones: Table | None, given: Mapping[str, str]) -> Columns:
    """Take the columns that the user gave, and find the rest."""
    time = find_time(table, given)
    pickup, dropoff = (_find_place(table, end, zones, given, time) for end in ("pickup", "dropoff"))
    columns = Columns(time, pickup, dropoff)
    for name in columns.names:
        if columns.names.count(name) > 1:
            raise HyperMatchError(f"the column {name!r} cannot have two roles: check --columns")
    if zones and not any(isinstance(place, ZoneIds) for place in (pickup, dropoff)):
        warnings.warn(
            "--zones is not used, because the trips have coordinates: "
            "to use it, give --columns pickup_zone=NAME,dropoff_zone=NAME",
            stacklevel=2,
        )
    return columns


def _find_place(
    table: Table, end: str, zones: Table | None, given: Mapping[str, str], time: TimeColumns
) -> Place:
    ids = [name for name in id_columns(table, end, given) if name != time.time]
    if f"{end}_zone" not in given:
        coordinates = find_coordinates(table, end, given)
        chosen = any(role.startswith(end) for role in given)
        if coordinates and (chosen or not (zones and ids) or coordinates.occur_in(table.sample)):
            return coordinates
    if zones and ids:
        return link_zones(table, end, ids, zones, given)
    refuse_bare_pairs(table, end)
    if ids:
        raise HyperMatchError(
            f"{table.label} gives the {end} as a zone or station ({listing(ids)}): "
            "--zones FILE is needed, with each id's latitude and longitude"
        )
    raise HyperMatchError(
        f"{table.label} has no {end} place among the columns {listing(table.sample.columns)}: "
        f"name it with --columns {end}_lat=NAME,{end}_lon=NAME or {end}_zone=NAME"
    )
