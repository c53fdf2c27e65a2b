"""Read trips from a file or a data frame."""

import datetime
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.rides.geometry import straight_km
from hypermatch_env.tables import dates
from hypermatch_env.tables.headers import likely_names
from hypermatch_env.tables.marks import with_plain_numbers
from hypermatch_env.tables.requests import Reader, gaps, id_fault, requests_in
from hypermatch_env.tables.roles import parse_roles
from hypermatch_env.tables.table import Table, open_table
from hypermatch_env.tables.times import EARLIEST_DATED, SECOND, read_times, split_stamps
from hypermatch_env.trips.columns import ROLES, Columns, Map, choose_columns
from hypermatch_env.trips.roads.files import open_network
from hypermatch_env.trips.roads.network import Network
from hypermatch_env.trips.roads.paths import direct_km
from hypermatch_env.trips.screening import Screen
from hypermatch_env.trips.selection import Selection, Start, read_start, show_time


class Doubt(NamedTuple):
    """Other readings of the dates, which select the same trips in the same order."""

    times: tuple[Floats, ...]
    question: str


@dataclass(frozen=True, eq=False)
class Trips:
    """The selected trips, in request order with ties in file order.

    Attributes:
        times: Request times in seconds. Dates count from 1970, in UTC if the file states a zone.
        pickups: A row of (latitude, longitude) per trip, in degrees.
        dropoffs: The same for the drop-offs.
        rows: The rows of the whole file.
        kept: Those that are trips, selected or not.
        dropped: The other rows, counted by reason.
        columns: The column chosen for each role.
        origin: The file's name and the options that selected the trips.
        doubt: Set if day and month could be swapped. `times` is then only one reading.
        metres: Whether places are planar (y, x) in metres instead.
        streets: The network, and a row for each trip of the two nodes that its places are at.
        ids: Each trip's id as text, or else its number among the file's rows.
        due: When each is due, if `columns` named that role. An empty cell is NaN.
        left: Likewise, when each withdrew.
    """

    times: Floats
    pickups: Floats
    dropoffs: Floats
    rows: int
    kept: int
    dropped: dict[str, int]
    columns: dict[str, str]
    origin: dict[str, Any] = field(default_factory=dict)
    doubt: Doubt | None = None
    metres: bool = False
    streets: tuple[Network, Ints] | None = None
    ids: pl.Series | None = None
    due: Floats | None = None
    left: Floats | None = None

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"Trips({len(self)} selected, {self.kept} kept, {self.rows} rows)"

    @property
    def solo_km(self) -> float:
        """The total direct distance of the selected trips."""
        if self.streets:
            return float(direct_km(self.streets[0], self.streets[1].ravel()).sum())
        return float(straight_km(self.pickups, self.dropoffs, self.metres).sum())


class _Pass(NamedTuple):
    """The whole table, read with one order of day and month."""

    screen: Screen
    start: Start | None
    selection: Selection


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
    """
    limit = None if limit is None else whole_number("--limit", limit, least=1)
    if date_order is not None:
        one_of("--date-order", date_order, dates.ORDERS)
    given, snap_m = parse_roles(columns, ROLES), real_number("--snap-m", snap_m)
    is_name = likely_names(given.values())
    table = open_table(source, is_name)
    if table.sample.is_empty():
        raise HyperMatchError(f"{table.label} has no rows")
    zone_table = None if zones is None else open_table(zones, is_name)
    network = None if roads is None else open_network(roads, metres, length_unit, decimal)
    chosen = choose_columns(table, known := Map(zone_table, network, bool(metres), decimal), given)
    table = with_plain_numbers(table, chosen.numbers(known.metres), decimal)

    screening = partial(Screen, chosen, known=known, snap_m=snap_m)
    passes, written = _read_each_way(table, chosen, screening, start, limit, date_order)
    first, *others = passes.values()
    trips, doubt = first.selection.trips(), None
    if others:
        rivals = [other.selection.trips() for other in others]
        doubt = Doubt(tuple(map(_seconds, rivals)), dates.ambiguity(written, passes))
        if not all(rival["row"].equals(trips["row"]) for rival in rivals):
            raise HyperMatchError(f"{table.label}: {doubt.question}")
        later = chosen.request.due or chosen.request.left
        if later and not all(gaps(rival).equals(gaps(trips)) for rival in rivals):
            raise HyperMatchError(f"{table.label}: {doubt.question}")
    _check(table.label, first, len(trips))
    roles = chosen.roles
    if "id" not in given and (fault := id_fault(trips)):
        warnings.warn(f"in {roles.pop('id')!r} {fault}, so the rows are numbered", stacklevel=2)
        trips = trips.drop("id")
    requests = requests_in(trips)

    pickups, dropoffs, streets = trips["pickup"].to_numpy(), trips["dropoff"].to_numpy(), None
    if network:
        streets = network.with_stops(trips["stops"].to_numpy())
        pickups, dropoffs = streets[0].places[streets[1].T]
    origin = {
        "file": os.path.basename(source) if isinstance(source, str | os.PathLike) else None,
        "zones": os.path.basename(zones) if isinstance(zones, str | os.PathLike) else None,
        "roads": Path(roads).absolute().name if isinstance(roads, str | os.PathLike) else None,
        "snap_m": network and snap_m,
        "length_unit": length_unit,
        "decimal": decimal,
        "metres": known.metres or None,
        "from": None if start is None else str(start),
        "limit": limit,
        "date_order": date_order,
    }
    return Trips(
        _seconds(trips),
        _frozen(pickups),
        _frozen(dropoffs),
        first.screen.rows,
        first.screen.kept,
        dict(first.screen.dropped.most_common()),
        roles,
        {key: value for key, value in origin.items() if value is not None},
        doubt,
        known.metres,
        streets,
        requests.ids,
        requests.due,
        requests.left,
    )


def _read_each_way(
    table: Table,
    columns: Columns,
    screening: Callable[[Reader], Screen],
    start: Any,
    limit: int | None,
    order: str | None,
) -> tuple[dict[str, _Pass], set[str]]:
    """Read the table once for each order of day and month that fits all its dates."""

    def read(order: str) -> _Pass:
        first = None if start is None else read_start(start, columns.request.time.unit, order)
        screen, selection = screening(Reader(columns.request, order)), Selection(first, limit)
        for batch in table.batches(columns.names):
            selection.add(screen.trips(batch))
        return _Pass(screen, first, selection)

    if order:
        return {order: read(order)}, set()
    asked = (
        []
        if start is None
        else split_stamps(pl.Series([str(start)]))["date"].drop_nulls().to_list()
    )
    sampled = read_times(table.sample, columns.request.time, "mdy").dates
    guess = dates.possible_orders(sampled + asked)[0]
    guessed = read(guess)
    written = guessed.screen.reader.dates.union(asked)
    orders = dates.possible_orders(written)
    return {order: guessed if order == guess else read(order) for order in orders}, written


def _check(label: str, reading: _Pass, selected: int) -> None:
    screen, start, latest = reading.screen, reading.start, reading.selection.latest
    if latest is None and screen.dropped["off_road"]:
        raise HyperMatchError(
            f"no trip of {label} lies on the network, within --snap-m {screen.snap_m:g} of its "
            f"streets: dropped {screen.losses()}"
        )
    if latest is None:
        raise HyperMatchError(f"{label} has no usable trip: dropped {screen.losses()}")
    if start and start.zoned and screen.reader.zoned == {False}:
        raise HyperMatchError(f"--from states a time zone, and the times in {label} do not")
    if start and start.value < EARLIEST_DATED * SECOND <= latest:
        raise HyperMatchError(f'--from needs a date, as in "{show_time(latest)}"')
    if not selected:
        raise HyperMatchError(f"no trip is at or after --from: the last is at {show_time(latest)}")
    if 2 * screen.kept < screen.rows:
        warnings.warn(
            f"most of {label} is dropped, keeping {screen.kept:,} of {screen.rows:,} rows: "
            f"{screen.losses()}",
            stacklevel=3,
        )


def _seconds(trips: pl.DataFrame) -> Floats:
    return _frozen(trips["time"].to_numpy() / SECOND)


def _frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array
