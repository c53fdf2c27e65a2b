"""Keep the first requests from a time on, in memory that grows only with how many are wanted."""

import datetime
import re
from typing import Any, NamedTuple

import polars as pl

from hypermatch_env.base.waiting import SECOND
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.table import as_numbers
from hypermatch_env.tables.times import EARLIEST_DATED, TimeColumns, in_zone, read_times


class Start(NamedTuple):
    """The time from which requests are wanted."""

    micros: int
    zoned: bool  # True if it is in UTC, and False if it is on the table's own clock


def read_start(start: Any, unit: str | None, order: str, zone: str | None) -> Start | None:
    """Read a time that is written as in a table. A number is in `unit`, or else in seconds."""
    if start is None:
        return None
    cell = pl.DataFrame({"start": [str(start)]})
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", str(start).strip()):
        raise HyperMatchError(
            f"`start` {start} may be thousands or decimals: write it without a comma"
        )
    numeric = as_numbers(cell["start"]).count() > 0
    forms = [TimeColumns("start"), TimeColumns("start", dated=False)]
    if numeric:
        forms = [*forms[: unit is None], TimeColumns("start", unit=unit or "s")]
    for form in forms:
        clock, offset, dates = read_times(cell, form, order)
        if clock[0] is not None:
            offset = in_zone(clock, offset, zone)
            zoned = offset[0] is not None and abs(clock[0]) >= EARLIEST_DATED * SECOND
            return Start(clock[0] - (offset[0] or 0), zoned)
        if dates and not numeric:
            break
    raise HyperMatchError(
        f'`start` must be a time such as "2016-03-10 08:00:00", not {brief(start)}'
    )


def show_time(micros: int) -> str:
    """Write a time as a date and a time of day, or as seconds if its origin is the table's own."""
    if not EARLIEST_DATED * SECOND <= micros < 2.5e17:
        return f"{micros / SECOND:.15g}"
    return str(datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=micros))


class Selection:
    """The first `limit` requests from `start` on, among batches that come in the table's order.

    A batch has each request's `time` in UTC and its `clock` as written, both in microseconds.
    """

    def __init__(self, start: Start | None, limit: int | None, most: int) -> None:
        self._start, self._limit, self._most = start, limit, most
        self._held: list[pl.DataFrame] = []
        self._passed: list[int] = []  # holds each batch's latest time before the start
        self._latest: list[int] = []  # holds each batch's latest clock, selected or not

    def add(self, batch: pl.DataFrame) -> None:
        """Consider one more batch."""
        if self._start:
            early = batch["time" if self._start.zoned else "clock"] < self._start.micros
            self._latest += batch["clock"].top_k(1).to_list()
            self._passed += batch["time"].filter(early).top_k(1).to_list()
            batch = batch.filter(~early)
        self._held.append(batch)
        count = sum(map(len, self._held))
        if min(count, self._limit or count) > self._most:
            raise HyperMatchError(
                f"more than the limit of {self._most:,} rows are selected: "
                "take fewer with `start` and `limit`"
            )
        if self._limit and count > 2 * self._limit:
            self._held = [self._first()]

    def requests(self) -> pl.DataFrame:
        """The selection, in order of time, with ties in the table's order."""
        requests = self._first()
        if self._passed and len(requests) and max(self._passed) > requests["time"][0]:
            raise HyperMatchError(
                "the table's clock passes `start` more than once: add a time zone, such as -05:00"
            )
        return requests

    def check_start(self, label: str, is_zoned: bool) -> None:
        """Refuse a start that does not fit the table. `is_zoned` says if its times state a zone."""
        if self._start is None:
            return
        latest = max(self._latest)
        if self._start.zoned and not is_zoned:
            raise HyperMatchError(
                f"`start` states a time zone, and {label} does not: give `timezone`"
            )
        if self._start.micros < EARLIEST_DATED * SECOND <= latest:
            raise HyperMatchError(f'`start` needs a date, as in "{show_time(latest)}"')
        if not any(map(len, self._held)):
            raise HyperMatchError(
                f"no request is at or after `start`: the last is at {show_time(latest)}"
            )

    def _first(self) -> pl.DataFrame:
        held = pl.concat(self._held, how="vertical_relaxed")
        return held[held["time"].to_numpy().argsort(kind="stable")[: self._limit]]
