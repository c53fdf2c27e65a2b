"""Read trips from a file or a data frame."""

import datetime
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.validation import real_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.markets.rows import most_rows, rows_of
from hypermatch_env.rides.geometry import straight_km
from hypermatch_env.tables.headers import likely_names
from hypermatch_env.tables.marks import with_plain_numbers
from hypermatch_env.tables.reader import ReadOptions, open_requests, read_requests
from hypermatch_env.tables.request_columns import parse_roles
from hypermatch_env.tables.requests import Requests
from hypermatch_env.tables.table import open_table
from hypermatch_env.trips.columns import ROLES, choose_columns, place_roles
from hypermatch_env.trips.places import PlaceOptions
from hypermatch_env.trips.roads.files import open_network
from hypermatch_env.trips.roads.network import Network
from hypermatch_env.trips.roads.paths import direct_km
from hypermatch_env.trips.screening import TripScreen


@dataclass(frozen=True, eq=False, repr=False)
class Trips(Requests):
    """The n selected trips: `Requests` that each have two places.

    Attributes:
        pickups: (n, 2) Each trip's pickup, as latitude and longitude in degrees.
        dropoffs: (n, 2) Each trip's drop-off, in the same form.
        metres: Whether places are planar (y, x) in metres instead.
        streets: The network, and an (n, 2) array of the nodes at which each trip starts and ends.
        source: The table as it was given. `dicts` opens it again, so that no cell is held unasked.
        options: The options that it was read with.
        numbers: (n,) Each trip's row in it, counted from 0.
    """

    pickups: Floats
    dropoffs: Floats
    metres: bool
    streets: tuple[Network, Ints] | None
    source: Any
    options: ReadOptions
    numbers: pl.Series
    _dicts: dict[Any, list[dict[str, Any]]] = field(default_factory=dict)  # caches `dicts`

    @property
    def solo_km(self) -> float:
        """The total direct distance of the selected trips."""
        if self.streets:
            return float(direct_km(self.streets[0], self.streets[1].ravel()).sum())
        return float(straight_km(self.pickups, self.dropoffs, self.metres).sum())

    def dicts(self, columns: tuple[str, ...], is_whole: bool) -> list[dict[str, Any]]:
        """Each trip's row, with `columns` read as numbers. One that is not whole has only those."""
        if (key := (columns, is_whole)) not in self._dicts:
            expected = parse_roles(self.options.columns).values()
            table = open_requests(self.source, expected, self.options)
            if is_whole and len(self) > most_rows(table):
                raise HyperMatchError(
                    f"a function takes at most {most_rows(table):,} rows of {table.label}: "
                    "name a column in its place, or lower `limit`"
                )
            found = {name: table.find(name) for name in columns}
            self._dicts[key] = rows_of(table, self, self.numbers, self.options, found, is_whole)
        return self._dicts[key]


def read_trips(
    source: Any,
    *,
    start: str | float | datetime.date | None = None,
    limit: int | None = None,
    zones: Any = None,
    columns: str | Mapping[str, str] | None = None,
    date_order: str | None = None,
    roads: Any = None,
    snap_m: float = 200.0,
    metres: bool = False,
    length_unit: str | None = None,
    decimal: str | None = None,
    lines_of: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
) -> Trips:
    """Read trips, finding the request time and the two places from the column names.

    Args:
        source: Delimited text, JSON Lines, Parquet or xlsx, a frame, or a list of dicts.
        start: Select trips from this time on. With no zone it is on the file's own clock.
        limit: Select at most this many trips.
        zones: A file or frame with the coordinates of each zone or station id.
        columns: Column names by role, such as `{"time": "when"}` or `"time=when"`.
        date_order: "mdy", "dmy" or "ymd", for dates such as 3/10/16.
        roads: A street network: GraphML, an OpenStreetMap extract, a folder with a table of nodes
            and one of edges, or a NetworkX graph. Every distance is then a shortest path on it.
        snap_m: How far a place may be from the nearest node, or else from the nearest street.
        metres: Coordinates are planar x and y in metres, which take the roles of lon and lat.
        length_unit: "m", "km", "ft" or "mi", for a network whose lengths leave that in doubt.
        decimal: "point" or "comma", the decimal mark, for numbers such as 1,234.
        lines_of: A column whose rows with one value are one request, or "none" to keep them apart.
        timezone: The IANA zone, such as "America/New_York", of the times that state none.
        encoding: The encoding of text that is not in UTF-8, UTF-16 or Windows-1252.
    """
    options = ReadOptions(columns, start, limit, date_order, decimal, lines_of, timezone, encoding)
    given, snap_m = parse_roles(columns, ROLES), real_number("`snap_m`", snap_m)
    table = open_requests(source, given.values(), options)
    zone_table = (
        None if zones is None else open_table(zones, likely_names(given.values()), options.encoding)
    )
    network = None if roads is None else open_network(roads, metres, length_unit, decimal)
    place_options = PlaceOptions(given, zone_table, network, snap_m, bool(metres), decimal)
    chosen, ends = choose_columns(table, place_options, options.lines_of)
    if metres:  # unlike degrees, these may have a mark between thousands
        axes = [end.columns[axis] for end in ends for axis in ("lat", "lon") if axis in end.columns]
        table = with_plain_numbers(table, axes, decimal)
    screen = TripScreen(ends, place_options)
    requests, frame = read_requests(table, chosen, options, limits.MAX_TRIPS, screen)

    pickups, dropoffs, streets = frame["pickup"].to_numpy(), frame["dropoff"].to_numpy(), None
    if network:
        streets = network.with_stops(frame["stops"].to_numpy())
        pickups, dropoffs = streets[0].places[streets[1].T]
    pickups.flags.writeable = dropoffs.flags.writeable = False
    requests.columns.update(place_roles(ends))
    requests.origin.update(
        zones=zone_table and zone_table.file,
        roads=Path(roads).absolute().name if isinstance(roads, str | os.PathLike) else None,
        snap_m=network and snap_m,
        length_unit=length_unit,
        metres=bool(metres) or None,
    )
    return Trips(
        **vars(requests),
        pickups=pickups,
        dropoffs=dropoffs,
        metres=bool(metres),
        streets=streets,
        source=source,
        options=options,
        numbers=frame["row"],
    )
