"""The reader of a table of requests, which every market uses.

It streams the table, drops the rows that have no time or that the market's `Screen` finds fault
with, selects by `start` and `limit`, and checks the ids and times of what is selected.
"""

import datetime
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import polars as pl

from hypermatch_env.base.arrays import Flags
from hypermatch_env.base.validation import one_of, whole_number
from hypermatch_env.base.waiting import SECOND
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables import dates
from hypermatch_env.tables.headers import likely_names, words
from hypermatch_env.tables.ids import first_lines, id_texts, read_ids
from hypermatch_env.tables.later_times import check_later, read_later
from hypermatch_env.tables.marks import with_plain_numbers
from hypermatch_env.tables.request_columns import RequestColumns
from hypermatch_env.tables.requests import Doubt, Requests, refuse_requests
from hypermatch_env.tables.selection import Selection, read_start
from hypermatch_env.tables.table import Table, open_table
from hypermatch_env.tables.times import DAY, in_zone, is_dated, read_times, split_stamps


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading any table. `Market.instance` describes each."""

    columns: str | Mapping[str, str] | None = None
    start: str | float | datetime.date | None = None
    limit: int | None = None
    date_order: str | None = None
    decimal: str | None = None
    lines_of: str | None = None
    timezone: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.limit is not None:
            whole_number("`limit`", self.limit, least=1)
        if self.date_order is not None:
            one_of("`date_order`", self.date_order, dates.ORDERS)
        for name in ("lines_of", "timezone", "encoding"):  # a column's number or a ZoneInfo will do
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, str(value))


class Screen(Protocol):
    """The hook by which a market reads columns of its own and drops rows."""

    @property
    def names(self) -> list[str]:
        """The table's columns that it needs."""

    def check(self, batch: pl.DataFrame) -> tuple[dict[str, Any], dict[str, Flags]]:
        """Arrays to keep with a batch's rows, by name, and the rows to drop, by reason."""

    def advice(self, reason: str, row: pl.DataFrame) -> str:
        """What to add to a message about a row that was dropped for this reason."""


def open_requests(source: Any, expected: Iterable[str], options: ReadOptions) -> Table:
    """Open a table that has rows. The `expected` column names help to find its header."""
    table = open_table(source, likely_names([*expected, options.lines_of]), options.encoding)
    if table.sample.is_empty():
        raise HyperMatchError(f"{table.label} has no rows")
    return table


def read_requests(
    table: Table,
    columns: RequestColumns,
    options: ReadOptions,
    most: int,
    screen: Screen | None = None,
) -> tuple[Requests, pl.DataFrame]:
    """Read and select the requests, refusing a selection of more than `most`.

    The frame has a row for each request, with its `row` in the table, counted from 0, and the
    arrays that the screen kept.
    """
    numbers = [form.time for form in columns.moments.values() if form.unit]
    table = with_plain_numbers(table, numbers, options.decimal)

    def read(order: str) -> _Reading:
        return _Reading(table, columns, screen, order, options, most)

    if options.date_order:
        readings = [read(options.date_order)]
    else:  # the table is read once for each order of day and month that fits all its dates
        asked = split_stamps(pl.Series([str(options.start)]))["date"].drop_nulls().to_list()
        sampled = read_times(table.sample, columns.moments["time"], "mdy").dates
        guess = read(dates.possible_orders(sampled + asked)[0])
        written = guess.dates.union(asked)
        readings = [guess if x == guess.order else read(x) for x in dates.possible_orders(written)]
    frame, *rivals = (reading.frame for reading in readings)
    doubt = None
    if rivals:
        question = f"{table.label}: {dates.ambiguity(written, [x.order for x in readings])}"
        if not all(_essentials(rival).equals(_essentials(frame)) for rival in rivals):
            raise HyperMatchError(question)
        doubt = Doubt(tuple(_seconds(rival, "time") for rival in rivals), question)
    reading, roles = readings[0], columns.roles
    reading.report(table.label)
    dates.check_years(reading.dates, reading.order)
    if (ids := read_ids(reading.cells, frame["row"], columns)) is None:
        ids = (frame["row"] + 1).cast(pl.String)
        roles.pop("id", None)
    fault = "a time that `timezone` skips or repeats: add its offset, as in 01:30-04:00"
    refuse_requests(ids, reading.is_unplaced.to_numpy(), fault)
    for role, form in columns.later.items():
        check_later(role, form, reading.cells, frame, ids)
    origin = {"file": table.file, "from": None if options.start is None else str(options.start)}
    origin |= {x: y for x, y in vars(options).items() if x not in ("columns", "start")}
    times, due, left = (_seconds(frame, role) for role in ("time", "due", "left"))
    counts = reading.rows, dict(reading.dropped.most_common())
    return Requests(ids, times, due, left, *counts, roles, origin, doubt, reading.is_daily), frame


class _Reading:
    """One pass over a table, with one order of day and month.

    It selects by the arrivals alone. For each selected request, `cells` then has the columns with
    a role, and `frame` its `row` and its times, in microseconds of UTC.
    """

    def __init__(
        self,
        table: Table,
        columns: RequestColumns,
        screen: Screen | None,
        order: str,
        options: ReadOptions,
        most: int,
    ) -> None:
        self._columns, self._screen, self._zone = columns, screen, options.timezone
        self.order, self.rows, self.dropped = order, 0, Counter[str]()
        self.dates: set[str] = set()  # holds each date as written, if its order may be in doubt
        self.is_daily = "time" not in columns.given  # stays so while all times are dates alone
        self._is_zoned: set[bool] = set()  # holds, for every kept time, whether it has a zone
        self._examples: dict[str, str] = {}  # describes the first row dropped for each reason
        self._untimed: list[pl.Series] = []  # holds the ids of the order lines that have no time
        start = read_start(options.start, columns.moments["time"].unit, order, self._zone)
        self._selection = Selection(start, options.limit, most)
        for batch in self._candidates(table):
            self._selection.add(batch)
        self.frame = self._selection.requests()
        self.cells, self.is_unplaced = self.frame["cells"].struct.unnest(), self.frame["unplaced"]
        for role in columns.later:
            later = self._times(self.cells, role)
            self._check_zones(later, role)
            self.frame = self.frame.with_columns(later["time"].alias(role))
            self.is_unplaced |= later["unplaced"]

    def report(self, label: str) -> None:
        """Refuse a reading that selected nothing, and warn of rows that it lost."""
        ranked, kept = self.dropped.most_common(), self.rows - self.dropped.total()
        counts = ", ".join(f"{count:,} {reason}" for reason, count in ranked)
        losses = f"{counts}; for example {self._examples[ranked[0][0]]}" if ranked else ""
        if not kept:
            raise HyperMatchError(f"{label} has no usable row: dropped {losses}")
        self._selection.check_start(label, is_zoned=self._is_zoned == {True})
        if 2 * kept < self.rows:
            message = f"most of {label} is dropped, keeping {kept:,} of {self.rows:,} rows"
            warnings.warn(f"{message}: {losses}", stacklevel=4)
        elif lost := self.dropped["no_time"]:
            message = f"{lost:,} of {self.rows:,} rows have no time, and are dropped"
            warnings.warn(f"{message}: for example {self._examples['no_time']}", stacklevel=4)

    def _candidates(self, table: Table) -> Iterable[pl.DataFrame]:
        """Batches of the usable rows or, where those are the lines of orders, of the orders."""
        own = self._columns.names + self._columns.orders
        batches = table.batches(own + (self._screen.names if self._screen else []))
        usable = (self._usable(batch, own) for batch in batches)
        if not self._columns.has_lines:
            return usable
        # An order's earliest line may be anywhere, and may be its only one that has a time.
        lines = pl.concat(map(first_lines, usable), how="vertical_relaxed")
        orders = first_lines(lines).sort("row")
        timed = pl.concat(self._untimed).is_in(orders["id"].implode())
        self.dropped -= Counter(no_time=int(timed.sum()))
        return [orders]

    def _usable(self, batch: pl.DataFrame, own: list[str]) -> pl.DataFrame:
        """Read a batch's arrivals, and count and leave out the rows that are dropped."""
        frame = self._times(batch, "time").with_columns(
            row=self.rows + np.arange(len(batch)), cells=batch[sorted(set(own))].to_struct()
        )
        if self._columns.has_lines:
            frame = frame.with_columns(id=id_texts(batch[str(self._columns.id)]))
            self._untimed.append(frame["id"].filter(frame["time"].is_null()))
        arrays, faults = self._screen.check(batch) if self._screen else ({}, {})
        keep = np.ones(len(batch), bool)
        for reason, wrong in ({"no_time": frame["time"].is_null().to_numpy()} | faults).items():
            if (wrong := wrong & keep).any():
                self.dropped[reason] += int(wrong.sum())
                if reason not in self._examples:
                    self._examples[reason] = self._describe(batch, int(wrong.argmax()), reason)
                keep &= ~wrong
        self._check_zones(kept := frame.hstack(pl.DataFrame(arrays)).filter(keep), "time")
        has_years = is_dated(kept["clock"]).all()
        if self._zone and not has_years:
            raise HyperMatchError("`timezone` needs times that have a date and a year")
        self.is_daily &= (has_years or bool(self.dates)) and (kept["clock"] % DAY == 0).all()
        self.rows += len(batch)
        return kept

    def _times(self, cells: pl.DataFrame, role: str) -> pl.DataFrame:
        """A role's `time` in UTC, its `clock` and `offset` as written, and which are `unplaced`."""
        form = self._columns.moments[role]
        if role == "time":
            clock, offset, written = read_times(cells, form, self.order)
        else:
            clock, offset, written = read_later(cells, form, self.order, self.frame["clock"])
        self.dates.update(written)
        if form.sense == "duration" or (form.sense != "moment" and not self._zone):
            offset = offset.fill_null(self.frame["offset"])
        zone = "UTC" if self._zone and {"utc", "gmt"} & {*words(form.time)} else self._zone
        offset = in_zone(clock, offset, zone)
        unplaced = offset.is_null() & clock.is_not_null() & bool(zone)
        if unplaced.any():  # the day before's offset serves to select them; they are then refused
            offset = in_zone(clock - DAY, offset, zone)
        time = clock - offset.fill_null(0)
        return pl.DataFrame({"time": time, "clock": clock, "offset": offset, "unplaced": unplaced})

    def _check_zones(self, times: pl.DataFrame, role: str) -> None:
        """Refuse times that cannot be put on one clock with those before."""
        self._is_zoned.update(times.drop_nulls("time")["offset"].is_not_null().unique())
        if len(self._is_zoned) > 1:
            names = dict.fromkeys(self._columns.moments[x].time for x in ("time", role))
            raise HyperMatchError(
                f"some times in {' and '.join(map(repr, names))} state a time zone and some "
                "do not: give `timezone` for those"
            )

    def _describe(self, batch: pl.DataFrame, at: int, reason: str) -> str:
        cells = ", ".join(brief("" if cell is None else str(cell)) for cell in batch.row(at))
        advice = self._screen.advice(reason, batch[at]) if self._screen else ""
        return f"row {self.rows + at + 1}: {cells}{advice}"


def _essentials(frame: pl.DataFrame) -> pl.DataFrame:
    """What two readings must share: the rows, and with due or left times all gaps between times."""
    later = [role for role in ("due", "left") if _has(frame, role)]
    return frame.select("row", pl.col("time", *later) - pl.min("time")) if later else frame[["row"]]


def _has(frame: pl.DataFrame, role: str) -> bool:
    """Whether any request has a time in this role. An empty column counts as none."""
    return role in frame.columns and frame[role].count() > 0


def _seconds(frame: pl.DataFrame, role: str) -> Any:
    """A role's times in seconds, as a read-only array, or None if no request has one."""
    if not _has(frame, role):
        return None
    seconds = frame[role].to_numpy() / SECOND
    seconds.flags.writeable = False
    return seconds
