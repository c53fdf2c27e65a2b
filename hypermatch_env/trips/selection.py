"""Keep the first trips from a time on, in memory that grows only with how many are wanted."""

import datetime
import re
from typing import Any, NamedTuple

import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.table import as_numbers
from hypermatch_env.tables.times import EARLIEST_DATED, SECOND, TimeColumns, read_times


class Start(NamedTuple):
    """The time from which trips are wanted, in microseconds."""

    value: int
    zoned: bool  # if so it is in UTC, and if not on the file's own clock


def read_start(start: Any, unit: str | None, order: str) -> Start:
    """Read a time written as in a file. A number is in `unit`, or in seconds."""
    cell = pl.DataFrame({"start": [str(start)]})
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", str(start).strip()):
        raise HyperMatchError(
            f"--from {start} may be thousands or decimals: write it without a comma"
        )
    numeric = as_numbers(cell["start"]).count() > 0
    forms = [TimeColumns("start"), TimeColumns("start", dated=False)]
    if numeric:
        forms = [*forms[: unit is None], TimeColumns("start", unit=unit or "s")]
    for form in forms:
        clock, offset, dates = read_times(cell, form, order)
        if clock[0] is not None:
            zoned = offset[0] is not None and abs(clock[0]) >= EARLIEST_DATED * SECOND
            return Start(clock[0] - (offset[0] or 0), zoned)
        if dates and not numeric:
            break
    raise HyperMatchError(
        f'--from must be a time such as "2016-03-10 08:00:00", not {brief(start)}'
    )


def show_time(micros: int) -> str:
    """Write a time as a date and a time of day, or as seconds if its origin is the file's own."""
    if not EARLIEST_DATED * SECOND <= micros < 2.5e17:
        return f"{micros / SECOND:.15g}"
    return str(datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=micros))


class Selection:
    """The first `limit` trips from `start` on, among batches that come in file order."""

    def __init__(self, start: Start | None, limit: int | None) -> None:
        self._start, self._limit = start, limit
        self._held: list[pl.DataFrame] = []
        self._passed: list[int] = []  # the latest time before the start, in each batch
        self.latest: int | None = None  # on the file's clock, selected or not

    def add(self, trips: pl.DataFrame) -> None:
        """Consider one more batch."""
        if len(trips):
            latest = trips.select(pl.max("clock")).item()
            self.latest = latest if self.latest is None else max(latest, self.latest)
        if self._start:
            early = trips["time" if self._start.zoned else "clock"] < self._start.value
            self._passed += trips["time"].filter(early).top_k(1).to_list()
            trips = trips.filter(~early)
        self._held.append(trips)
        count = sum(map(len, self._held))
        if min(count, self._limit or count) > limits.MAX_TRIPS:
            raise HyperMatchError(
                f"more than {limits.MAX_TRIPS:,} trips are selected: narrow with --from and --limit"
            )
        if self._limit and count > 2 * self._limit:
            self._held = [self._first()]

    def trips(self) -> pl.DataFrame:
        """The selection, in request order with ties in file order."""
        trips = self._first()
        if self._passed and len(trips) and max(self._passed) > trips["time"][0]:
            raise HyperMatchError(
                "the file's clock passes --from more than once: add a time zone, such as -05:00"
            )
        return trips

    def _first(self) -> pl.DataFrame:
        trips = pl.concat(self._held)
        return trips[trips["time"].to_numpy().argsort(kind="stable")[: self._limit]]
