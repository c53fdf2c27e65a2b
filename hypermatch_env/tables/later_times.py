"""Read when the selected requests are due, and when they withdrew."""

import polars as pl

from hypermatch_env.base.waiting import SECOND
from hypermatch_env.errors import brief
from hypermatch_env.tables.requests import refuse_requests
from hypermatch_env.tables.table import ABSENT, as_numbers, as_text
from hypermatch_env.tables.times import DAY, UNITS, TimeColumns, Times, is_dated, read_times

_NEVER = r"^(?:0|0\.0|-1|0000-00-00.*)$"  # is how databases write no moment
_DURATION = r"^(?:(\d+) days?,? )?(\d+):(\d\d):(\d\d(?:\.\d+)?)$"


def read_later(cells: pl.DataFrame, form: TimeColumns, order: str, arrivals: pl.Series) -> Times:
    """Read a column of due times or withdrawals, given the arrivals' clock.

    A time of day before its arrival is on the next day if the wait is then at most 3 hours, or at
    most 12 and no more than twice the longest other wait. Beside dated arrivals, 0 and -1 stand
    for an empty cell.
    """
    if form.sense == "duration":
        clock = arrivals + _micros(cells[form.time], str(form.unit))
        return Times(clock, clock.clear(len(clock)), [])
    clock, offset, written = read_times(cells, form, order)
    if form.sense == "time of day":  # it is on the next day, if that gives a wait like the others
        waits = clock - arrivals
        longest = min(max([DAY // 8, *waits.drop_nulls().top_k(1) * 2]), DAY // 2)
        clock += waits.is_between(-DAY, longest - DAY).cast(pl.Int64) * DAY
    elif form.sense == "moment":
        is_never = is_dated(arrivals) & as_text(cells[form.time]).str.contains(_NEVER)
        clock = clock.set(is_never.fill_null(False), None)
    return Times(clock, offset, written)


def check_later(
    role: str, form: TimeColumns, cells: pl.DataFrame, times: pl.DataFrame, ids: pl.Series
) -> None:
    """Refuse "due" or "left" times that cannot be read, or are not on the arrivals' clock."""
    what, text = "a due time" if role == "due" else "a withdrawal", as_text(cells[form.time])
    later, arrivals, is_duration = times[role], times["time"], form.sense == "duration"
    unread = later.is_null() & ~text.str.contains(ABSENT) & ~text.str.contains(_NEVER)
    as_duration = f'if {form.time!r} holds durations, give `columns="{role}_after={form.time}"`; '
    faults = {
        f"that cannot be read, as {brief(next(iter(text.filter(unread)), ''))}: "
        f"write it as {'0:02:20 or a number' if is_duration else 'the arrivals are'}, or, "
        f'if the column is not meant, give `columns="{role}=none"`': unread,
        "with a year where the arrival has none: write both alike": (
            is_dated(later) & ~is_dated(arrivals) & (form.unit is None)
        ),
        f"before the arrival: {as_duration * (not is_duration)}write each in full and on the "
        "arrival's clock, and empty the cells that are wrong": later < arrivals,
    }
    for fault, is_wrong in faults.items():
        refuse_requests(ids, is_wrong.fill_null(False).to_numpy(), f"{what} {fault}")


def _micros(cells: pl.Series, unit: str) -> pl.Series:
    """Read durations. Text needs its seconds, as 02:20 may be hours or minutes."""
    if cells.dtype == pl.Duration:
        return cells.dt.total_microseconds()
    parts = as_text(cells).str.extract_groups(_DURATION).struct.unnest().cast(pl.Float64)
    days, hours, minutes, seconds = parts.get_columns()
    written = (((days.fill_null(0) * 24 + hours) * 60 + minutes) * 60 + seconds) * SECOND
    return written.fill_null(as_numbers(cells) * UNITS[unit]).round().cast(pl.Int64, strict=False)
