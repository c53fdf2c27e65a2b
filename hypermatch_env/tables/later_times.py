"""Read when the selected requests are due, and when they withdrew."""

import polars as pl

from hypermatch_env.errors import brief
from hypermatch_env.tables.requests import refuse_requests
from hypermatch_env.tables.table import ABSENT, as_text
from hypermatch_env.tables.times import DAY


def later_clock(clock: pl.Series, sense: str, arrivals: pl.Series) -> pl.Series:
    """Put times of some `TimeColumns.sense` on the clock of the arrivals."""
    if sense == "day":  # it lasts until its end
        return clock + (clock % DAY == 0).cast(pl.Int64) * (DAY - 1)
    if sense == "time of day":  # it may be on the next day, if that gives a wait like the others
        waits = clock - arrivals
        longest = min(max([DAY // 8, *waits.drop_nulls().top_k(1) * 2]), DAY // 2)
        return clock + waits.is_between(-DAY, longest - DAY).cast(pl.Int64) * DAY
    return arrivals + clock if sense == "duration" else clock


def check_later(role: str, cells: pl.Series, waits: pl.Series, ids: pl.Series) -> None:
    """Refuse "due" or "left" times that cannot be read, or that come before the arrival."""
    what, text = "a due time" if role == "due" else "a withdrawal", as_text(cells)
    unread = (waits.is_null() & ~text.str.contains(ABSENT)).fill_null(False)
    fault = f"{what} that cannot be read, as {brief(next(iter(text.filter(unread)), ''))}"
    advice = f'if that is not meant, give `columns="{role}=none"`'
    refuse_requests(ids, unread.to_numpy(), f"{fault}; {advice}")
    advice = (
        f'if {cells.name!r} holds durations, give `columns="{role}_after={cells.name}"`; if not, '
        "write each with its date and on the arrival's clock, and empty the cells that are wrong"
    )
    refuse_requests(ids, waits.fill_null(0).to_numpy() < 0, f"{what} before the arrival: {advice}")
