"""The requests that were read from a table: how long each waits, and their cut into instances."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Flags, Floats
from hypermatch_env.base.progress import Advance
from hypermatch_env.base.validation import real_number, whole_number
from hypermatch_env.base.waiting import LONGEST_WAIT, SECOND, micros, patience_until
from hypermatch_env.errors import HyperMatchError, called
from hypermatch_env.instance import Instance
from hypermatch_env.tables.selection import show_time


class Doubt(NamedTuple):
    """Other orders of day and month that fit, and select the same requests in the same order."""

    times: tuple[Floats, ...]  # holds the requests' times under each other order
    question: str  # is raised if the order turns out to matter


@dataclass(frozen=True, eq=False, repr=False)
class Requests:
    """The n requests selected from a table, in order of time, with ties in the table's order.

    Attributes:
        ids: (n,) Each request's id as text, or else its number among the table's rows.
        times: (n,) When each came, in seconds. Dates count from 1970, in UTC if they state a zone.
        due: (n,) When each is due, with NaN for an empty cell. None if no cell is filled.
        left: (n,) When each withdrew, in the same form.
        rows: The number of rows in the whole table.
        dropped: The number of those that are unusable, by reason.
        columns: The column chosen for each role.
        origin: The file's name and the options that it was read with.
        doubt: Set if day and month could be swapped. `times` is then only one reading.
        is_daily: Whether the column of times was found by its name, and holds only dates.
    """

    ids: pl.Series
    times: Floats
    due: Floats | None
    left: Floats | None
    rows: int
    dropped: dict[str, int]
    columns: dict[str, str]
    origin: dict[str, Any]
    doubt: Doubt | None
    is_daily: bool

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} selected, {self.kept} kept, {self.rows} rows)"

    @property
    def kept(self) -> int:
        """The number of usable rows in the whole table, selected or not."""
        return self.rows - sum(self.dropped.values())

    def check_due(self, wait: float | None) -> None:
        """Refuse requests that have neither a wait nor due times."""
        if wait is None and self.due is None:
            raise HyperMatchError('give `wait` in seconds, or a column with `columns="due=NAME"`')

    def waiting(self, part: slice, wait: float | None) -> dict[str, Any]:
        """The `Instance` arguments that say how long the requests of a part wait.

        `wait`, in seconds, applies to those that have no due time. There are `left` and `stays`
        only if some request withdraws before it is due.
        """
        ids, times = self.ids[part], self.times[part]
        due = np.full(len(times), np.nan) if self.due is None else self.due[part]
        left = None if self.left is None else self.left[part]
        self.check_due(wait)
        if wait is not None:
            if self.is_daily and check_wait(wait) < 86_400:
                raise HyperMatchError(
                    f"{self.columns['time']!r} gives no time of day, so a day's requests would all "
                    "come at once: give a `wait` of a day (86400) or more, or, if that is meant, "
                    f'`columns="time={self.columns["time"]}"`'
                )
            due = np.where(np.isnan(due), _after(times, wait), due)
        refuse_requests(ids, np.isnan(due), "no due time: give `wait` for the empty cells")
        ends = due if left is None else np.fmin(due, left)
        patience, stays = patience_until(times, due), patience_until(times, ends)
        # A request may be due past the limit on d if it withdraws before it would seem critical.
        if np.minimum(patience, stays + 1).max() > limits.MAX_D:
            raise HyperMatchError(
                f"{stays.max():,} requests come while one waits, and d is limited to "
                f"{limits.MAX_D:,}: lower `wait` or the due times"
            )
        if self.doubt:
            for other in (reading[part] for reading in self.doubt.times):
                other_due = (micros(other) + micros(due) - micros(times)) / SECOND
                if not np.array_equal(patience, patience_until(other, other_due)):
                    raise HyperMatchError(self.doubt.question)
        fields: dict[str, Any] = {"ids": tuple(ids), "times": times, "due": due}
        if (micros(ends) < micros(due)).any():
            fields |= {"left": left, "stays": stays.astype(np.int32)}
        patience = np.minimum(patience, limits.MAX_D).astype(np.int32)
        return fields | {"patience": patience, "deadline_kind": "estimated"}

    def check_gaps(self, part: slice) -> None:
        """Ask for the order of day and month if the seconds between requests depend on it."""
        if self.doubt:
            gaps = [np.diff(micros(times[part])) for times in (self.times, *self.doubt.times)]
            if np.ptp(gaps, axis=0).any():
                raise HyperMatchError(self.doubt.question)

    def meta(self, part: slice, **options: Any) -> dict[str, Any]:
        """The `meta` of a part's instance: where it came from, and the options that were set."""
        meta = {
            name: value.item() if isinstance(value, np.generic) else value
            for name, value in (self.origin | {"columns": self.columns} | options).items()
            if value not in (None, np.inf)
        }
        if not self.doubt:
            first, last = micros(self.times[part][[0, -1]]).tolist()
            meta |= {"first_request": show_time(first), "last_request": show_time(last)}
        return meta

    def instances(
        self,
        build: Callable[[slice, Advance], Instance],
        split: int | None,
        progress: Advance | None,
    ) -> list[Instance]:
        """Call `build` on each part of `split` requests, or on one part that has them all."""
        size = min(check_split(split) or len(self), len(self))
        if size > limits.MAX_N:
            raise HyperMatchError(
                f"{size:,} requests are more than the limit of {limits.MAX_N:,}: "
                "use `limit` or `split`"
            )

        def advance(done: int, total: int) -> None:
            if progress:
                progress(part.start + (part.stop - part.start) * done // max(total, 1), len(self))

        instances, edges = list[Instance](), 0
        for first in range(0, len(self), size):
            part = slice(first, min(first + size, len(self)))
            instances.append(build(part, advance))
            edges += len(instances[-1].weights)
            if edges > limits.MAX_SPLIT_EDGES:
                raise HyperMatchError(
                    f"the instances have more than {limits.MAX_SPLIT_EDGES:,} edges in all: "
                    "lower `limit`"
                )
        return instances


def check_split(split: int | None) -> int | None:
    """Check the number of requests in each instance."""
    return None if split is None else whole_number("`split`", split, least=1)


def check_wait(wait: float) -> float:
    """Check a wait in seconds."""
    return real_number("`wait`", wait, most=LONGEST_WAIT)


def refuse_requests(ids: pl.Series, wrong: Flags, fault: str) -> None:
    """Raise if any request is wrong, naming the first few."""
    if wrong.any():
        verb = "have" if wrong.sum() > 1 else "has"
        raise HyperMatchError(f"{called(ids.filter(wrong))} {verb} {fault}")


def _after(times: Floats, wait: float) -> Floats:
    return (micros(times) + round(check_wait(wait) * SECOND)) / SECOND
