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
from hypermatch_env.tables.headers import likely_names
from hypermatch_env.tables.marks import with_plain_numbers
from hypermatch_env.tables.request_columns import RequestColumns
from hypermatch_env.tables.requests import Doubt, Requests, refuse_requests
from hypermatch_env.tables.selection import Selection, read_start
from hypermatch_env.tables.table import ABSENT, Table, as_text, open_table
from hypermatch_env.tables.times import read_times, split_stamps


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading any table. `Market.instance` describes each."""

    columns: str | Mapping[str, str] | None = None
    start: str | float | datetime.date | None = None
    limit: int | None = None
    date_order: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.limit is not None:
            whole_number("`limit`", self.limit, least=1)
        if self.date_order is not None:
            one_of("`date_order`", self.date_order, dates.ORDERS)


class Screen(Protocol):
    """The hook by which a market reads columns of its own and drops rows."""

    @property
    def names(self) -> list[str]:
        """The table's columns that it needs."""

    def check(self, batch: pl.DataFrame) -> tuple[dict[str, Any], dict[str, Flags]]:
        """Arrays to keep with a batch's rows, by name, and the rows to drop, by reason."""

    def advice(self, reason: str, row: pl.DataFrame) -> str:
        """What to add to a message about a row that was dropped for this reason."""


def open_requests(source: Any, expected: Iterable[str]) -> Table:
    """Open a table that has rows. The `expected` column names help to find its header."""
    table = open_table(source, likely_names(list(expected)))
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
        reading = _Reading(columns, screen, order, options, most)
        for batch in table.batches(columns.names + (screen.names if screen else [])):
            reading.add(batch)
        return reading

    if options.date_order:
        readings = [read(options.date_order)]
    else:  # the table is read once for each order of day and month that fits all its dates
        asked = split_stamps(pl.Series([str(options.start)]))["date"].drop_nulls().to_list()
        sampled = read_times(table.sample, columns.moments["time"], "mdy").dates
        guess = read(dates.possible_orders(sampled + asked)[0])
        written = guess.dates.union(asked)
        readings = [guess if x == guess.order else read(x) for x in dates.possible_orders(written)]
    frame, *rivals = (reading.selection.requests() for reading in readings)
    doubt = None
    if rivals:
        question = f"{table.label}: {dates.ambiguity(written, [x.order for x in readings])}"
        if not all(_essentials(rival).equals(_essentials(frame)) for rival in rivals):
            raise HyperMatchError(question)
        doubt = Doubt(tuple(_seconds(rival, "time") for rival in rivals), question)
    reading = readings[0]
    reading.report(table.label)
    roles, ids = columns.roles, (frame["row"] + 1).cast(pl.String)
    if columns.id and _has_ids(frame, columns):
        ids = frame["id"]
    else:
        roles.pop("id", None)
    _check_later_times(frame, ids)
    origin = {
        "file": table.file,
        "decimal": options.decimal,
        "from": None if options.start is None else str(options.start),
        "limit": options.limit,
        "date_order": options.date_order,
    }
    times, due, left = (_seconds(frame, role) for role in ("time", "due", "left"))
    dropped = dict(reading.dropped.most_common())
    return Requests(ids, times, due, left, reading.rows, dropped, roles, origin, doubt), frame


class _Reading:
    """One pass over a table's batches, with one order of day and month."""

    def __init__(
        self,
        columns: RequestColumns,
        screen: Screen | None,
        order: str,
        options: ReadOptions,
        most: int,
    ) -> None:
        self._columns, self._screen, self.order = columns, screen, order
        start = read_start(options.start, columns.moments["time"].unit, order)
        self.selection = Selection(start, options.limit, most)
        self.rows, self.dropped = 0, Counter[str]()
        self.dates: set[str] = set()  # holds each date as written, if its order may be in doubt
        self._zoned: set[bool] = set()  # holds, for every kept time, whether it states a zone
        self._examples: dict[str, str] = {}  # describes the first row dropped for each reason

    def add(self, batch: pl.DataFrame) -> None:
        """Read a batch, count the rows that are dropped, and offer the others to the selection."""
        frame = self._read(batch)
        arrays, faults = self._screen.check(batch) if self._screen else ({}, {})
        keep = np.ones(len(batch), bool)
        for reason, wrong in ({"no_time": frame["time"].is_null().to_numpy()} | faults).items():
            if (wrong := wrong & keep).any():
                self.dropped[reason] += int(wrong.sum())
                if reason not in self._examples:
                    self._examples[reason] = self._describe(batch, int(wrong.argmax()), reason)
                keep &= ~wrong
        kept = frame.hstack(pl.DataFrame(arrays)).filter(keep)
        self._check_zones(kept)
        self.selection.add(kept)
        self.rows += len(batch)

    def report(self, label: str) -> None:
        """Refuse a reading that selected nothing, and warn of rows that it lost."""
        ranked, kept = self.dropped.most_common(), self.rows - self.dropped.total()
        counts = ", ".join(f"{count:,} {reason}" for reason, count in ranked)
        losses = f"{counts}; for example {self._examples[ranked[0][0]]}" if ranked else ""
        if not kept:
            raise HyperMatchError(f"{label} has no usable row: dropped {losses}")
        self.selection.check_start(label, is_zoned=self._zoned == {True})
        if 2 * kept < self.rows:
            message = f"most of {label} is dropped, keeping {kept:,} of {self.rows:,} rows"
            warnings.warn(f"{message}: {losses}", stacklevel=4)
        elif lost := self.dropped["no_time"]:
            message = f"{lost:,} of {self.rows:,} rows have no time, and are dropped"
            warnings.warn(f"{message}: for example {self._examples['no_time']}", stacklevel=4)

    def _read(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Each row's number, id, times in UTC and `clock` as written. Times are in microseconds."""
        frame: dict[str, Any] = {"row": self.rows + np.arange(len(batch))}
        for role, form in self._columns.moments.items():
            clock, offset, written = read_times(batch, form, self.order)
            self.dates.update(written)
            frame[role], frame[f"{role} zoned"] = clock - offset.fill_null(0), offset.is_not_null()
            if role == "time":
                frame["clock"] = clock
            else:
                frame[f"{role} text"] = as_text(batch[form.time])
        if name := self._columns.id:
            frame["id"] = as_text(batch[name])
            if batch[name].dtype.is_float():  # pandas turns whole ids to floats if one is missing
                frame["id"] = frame["id"].str.strip_suffix(".0")
        return pl.DataFrame(frame)

    def _check_zones(self, kept: pl.DataFrame) -> None:
        """Refuse rows that cannot be put on one clock with those before."""
        for role, form in self._columns.moments.items():
            self._zoned.update(kept[f"{role} zoned"].filter(kept[role].is_not_null()).unique())
            if len(self._zoned) > 1:
                names = dict.fromkeys([self._columns.moments["time"].time, form.time])
                raise HyperMatchError(
                    f"some times in {' and '.join(map(repr, names))} state a time zone and some "
                    "do not, so their order is unknown"
                )

    def _describe(self, batch: pl.DataFrame, at: int, reason: str) -> str:
        cells = ", ".join(brief("" if cell is None else str(cell)) for cell in batch.row(at))
        advice = self._screen.advice(reason, batch[at]) if self._screen else ""
        return f"row {self.rows + at + 1}: {cells}{advice}"


def _essentials(frame: pl.DataFrame) -> pl.DataFrame:
    """What two readings must share: the rows, and with due or left times all gaps between times."""
    later = [role for role in ("due", "left") if role in frame.columns]
    return frame.select("row", pl.col("time", *later) - pl.min("time")) if later else frame[["row"]]


def _seconds(frame: pl.DataFrame, role: str) -> Any:
    """A role's times in seconds, as a read-only array, or None if the table lacks the role."""
    if role not in frame.columns:
        return None
    seconds = frame[role].to_numpy() / SECOND
    seconds.flags.writeable = False
    return seconds


def _has_ids(frame: pl.DataFrame, columns: RequestColumns) -> bool:
    """Refuse missing or repeated ids. False if a guessed column mostly repeats, and so has none."""
    ids, rows = frame["id"], frame["row"] + 1
    repeated = ids.filter(ids.is_duplicated()).drop_nulls()
    if len(repeated):
        one, other = rows.filter(ids == repeated[0]).sort()[:2]
        fault = f"the id {brief(repeated[0])} is repeated, in rows {one} and {other}"
    elif ids.has_nulls():
        fault = f"row {rows.filter(ids.is_null())[0]} has no id"
    else:
        return True
    advice = 'name other ids with `columns="id=NAME"`, or give `columns="id=none"`'
    if not (columns.is_id_guessed and 2 * len(repeated) > len(ids)):
        raise HyperMatchError(f"in {columns.id!r} {fault}: {advice} to number the rows")
    warnings.warn(f"in {columns.id!r} {fault}, so the rows are numbered: {advice}", stacklevel=4)
    return False


def _check_later_times(frame: pl.DataFrame, ids: pl.Series) -> None:
    for role, what in (("due", "a due time"), ("left", "a withdrawal")):
        if role in frame.columns:
            text = frame[f"{role} text"]
            advice = f'if that is not meant, give `columns="{role}=none"`'
            unread = (frame[role].is_null() & ~text.str.contains(ABSENT)).fill_null(False)
            example = brief(next(iter(text.filter(unread)), ""))
            fault = f"{what} that cannot be read, as {example}; {advice}"
            refuse_requests(ids, unread.to_numpy(), fault)
            early = (frame[role] < frame["time"]).fill_null(False)
            refuse_requests(ids, early.to_numpy(), f"{what} before the arrival; {advice}")
