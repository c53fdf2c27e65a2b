"""Read the ids and times of requests, check them, and work out how long each waits."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Flags, Floats
from hypermatch_env.base.validation import real_number
from hypermatch_env.base.waiting import LONGEST_WAIT, SECOND, micros, patience_until
from hypermatch_env.errors import HyperMatchError, brief, called
from hypermatch_env.tables.request_columns import RequestColumns
from hypermatch_env.tables.table import ABSENT, as_text
from hypermatch_env.tables.times import read_times


class Requests(NamedTuple):
    """Requests in order of arrival. Times are in seconds, and NaN for an empty cell."""

    ids: pl.Series
    times: Floats
    due: Floats | None = None
    left: Floats | None = None

    def part(self, rows: slice) -> "Requests":
        """Some of them."""
        return Requests._make(None if column is None else column[rows] for column in self)

    def fields(self, wait: float | None) -> dict[str, Any]:
        """The arguments of an `Instance` that say who waits how long. `wait` fills in for `due`."""
        due = np.full(len(self.times), np.nan) if self.due is None else self.due
        if wait is not None:
            waited = round(real_number("--wait", wait, most=LONGEST_WAIT) * SECOND)
            due = np.where(np.isnan(due), (micros(self.times) + waited) / SECOND, due)
        elif self.due is None:
            raise HyperMatchError("give --wait in seconds, or a column with --columns due=NAME")
        self.refuse(np.isnan(due), "no due time: give --wait for the empty cells")
        patience = patience_until(self.times, due if self.left is None else np.fmin(due, self.left))
        if (d := int(patience.max())) > limits.MAX_D:
            raise HyperMatchError(
                f"{d:,} requests come while one waits, and d is limited to {limits.MAX_D:,}: "
                "lower --wait or the due times"
            )
        kind = "estimated" if self.left is None else "hidden"
        clock = {"ids": tuple(self.ids), "times": self.times, "due": due, "left": self.left}
        return {"patience": patience.astype(np.int32), "deadline_kind": kind} | clock

    def refuse(self, wrong: Flags, fault: str) -> None:
        """Raise if any request is wrong, naming the first few."""
        if wrong.any():
            verb = "have" if wrong.sum() > 1 else "has"
            raise HyperMatchError(f"{called(self.ids.filter(wrong))} {verb} {fault}")


class Reader:
    """Reads the requests of one table, a batch at a time, with one order of day and month.

    Attributes:
        dates: Those met so far whose order may be in doubt, as written.
        zoned: Whether the times kept so far state their zone.
    """

    def __init__(self, columns: RequestColumns, date_order: str) -> None:
        self._columns, self._order, self._rows = columns, date_order, 0
        self.dates, self.zoned = set[str](), set[bool]()

    def read(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Each `row` from 0, its `time` in UTC and its `clock` as written, and its other roles."""
        frame: dict[str, Any] = {"row": self._rows + np.arange(len(batch))}
        self._rows += len(batch)
        for role, form in self._columns.moments.items():
            clock, offset, dates = read_times(batch, form, self._order)
            self.dates.update(dates)
            frame[role], frame[f"{role} zoned"] = clock - offset.fill_null(0), offset.is_not_null()
            if role == "time":
                frame["clock"] = clock
            else:
                frame[f"{role} text"] = as_text(batch[form.time])
        if self._columns.id:
            frame["id"] = _as_written(batch[self._columns.id])
        return pl.DataFrame(frame)

    def check_zones(self, kept: pl.DataFrame) -> None:
        """Refuse rows that cannot be put on one clock with those before."""
        for role, form in self._columns.moments.items():
            self.zoned.update(kept[f"{role} zoned"].filter(kept[role].is_not_null()).unique())
            if len(self.zoned) > 1:
                names = " and ".join(map(repr, dict.fromkeys([self._columns.time.time, form.time])))
                raise HyperMatchError(
                    f"some times in {names} state a time zone and some do not, "
                    "so their order is unknown"
                )


def requests_in(frame: pl.DataFrame) -> Requests:
    """Check the rows from a `Reader` that were kept and put in order."""
    if fault := id_fault(frame):
        raise HyperMatchError(f"{fault}: name other ids with --columns id=NAME, or give id=none")
    ids = frame["id"] if "id" in frame.columns else (frame["row"] + 1).cast(pl.String)
    moments = (
        frame[role].to_numpy() / SECOND if role in frame.columns else None
        for role in ("due", "left")
    )
    requests = Requests(ids, frame["time"].to_numpy() / SECOND, *moments)
    for role, what in (("due", "a due time"), ("left", "a withdrawal")):
        if role in frame.columns:
            text, other = (
                frame[f"{role} text"],
                f"; if that is not meant, give --columns {role}=none",
            )
            unread = (frame[role].is_null() & ~text.str.contains(ABSENT)).fill_null(False)
            example = brief(next(iter(text.filter(unread)), ""))
            requests.refuse(unread.to_numpy(), f"{what} that cannot be read, as {example}{other}")
            early = (frame[role] < frame["time"]).fill_null(False)
            requests.refuse(early.to_numpy(), f"{what} before the arrival{other}")
    return requests


def id_fault(frame: pl.DataFrame) -> str:
    """Why the ids of such rows cannot tell them apart, or ""."""
    if "id" not in frame.columns:
        return ""
    if len(rows := frame["row"].filter(frame["id"].is_null())):
        return f"row {rows[0] + 1} has no id"
    if len(repeated := frame["id"].filter(frame["id"].is_duplicated())):
        one, other = frame["row"].filter(frame["id"] == repeated[0]).sort()[:2] + 1
        return f"the id {brief(repeated[0])} is repeated, in rows {one} and {other}"
    return ""


def gaps(frame: pl.DataFrame) -> pl.DataFrame:
    """All that counts of such rows, wherever their clock starts."""
    roles = [role for role in ("time", "due", "left") if role in frame.columns]
    return frame.select("row", pl.col(roles) - pl.min("time"))


def _as_written(ids: pl.Series) -> pl.Series:
    """A frame holds whole numbers as floats if one is missing."""
    return as_text(ids).str.strip_suffix(".0") if ids.dtype.is_float() else as_text(ids)
