"""Tell how a column writes its times: in which unit, and whether another holds their dates."""

import warnings
from collections.abc import Mapping

import polars as pl

from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.tables import dates
from hypermatch_env.tables.headers import (
    UNIT_WORDS,
    duration_unit,
    event_of,
    meanings,
    names_role,
    words,
)
from hypermatch_env.tables.table import Table, as_numbers, as_text, listing
from hypermatch_env.tables.times import (
    CLOCK_UNITS,
    DAY,
    EARLIEST_DATED,
    UNITS,
    TimeColumns,
    split_stamps,
)

_DATES = ("date", "midnight")


def time_form(table: Table, name: str, given: Mapping[str, str]) -> TimeColumns:
    """How to read the column of the requests' times. `given` may have a "date" and a "unit"."""
    kind = "number" if "unit" in given else kind_of(table.sample[name])
    small = kind == "number" and median_size(table.sample[name]) < EARLIEST_DATED
    date = None
    if kind in _DATES:
        _refuse_lost_clock(table, name)
    if "date" in given:
        date = None if given["date"] == "none" else table.find(given["date"])
        _check_day_count(table, date, name if kind == "stamp" else None)
    elif kind == "clock" or (small and given.get("unit") != "days"):
        date = _date_beside(table, name)
    if kind == "number":
        unit = given.get("unit") or _unit(table.sample[name], beside_date=date is not None)
        return TimeColumns(name, date, one_of("unit", unit, [*UNITS, *CLOCK_UNITS]))
    return TimeColumns(name, date, dated=kind != "clock")


def later_form(table: Table, role: str, name: str, time: TimeColumns) -> TimeColumns:
    """How to read a due time or a withdrawal: as `time` is read, unless it is written otherwise."""
    kind, units = kind_of(table.sample[name]), meanings(name) & UNIT_WORDS
    if role.endswith("_after"):
        return TimeColumns(name, unit=duration_unit(name, time.unit), sense="duration")
    if kind == "number" and not time.unit:
        raise HyperMatchError(
            f"{table.label}: {name!r} holds numbers, and {time.time!r} does not: if they are "
            f'durations, give `columns="{role}_after={name}"`; if no times, `columns="{role}=none"`'
        )
    if kind in _DATES and (kind == "date" or "date" in meanings(name)):
        return TimeColumns(name, sense="day")
    if kind == "clock":
        own = [x for x in table.sample.columns if names_role(x, role) and holds_dates(table, x)]
        day = time.time if time.dated and not (time.date or time.unit) else time.date
        return TimeColumns(name, [*own, day][0], None, False, "day" if own else "time of day")
    if kind not in (None, "number"):
        return TimeColumns(name)
    is_daily = time.date or not time.dated or time.unit in CLOCK_UNITS
    unit = units.pop() if kind and len(units) == 1 else time.unit
    return time._replace(time=name, unit=unit, sense="time of day" if is_daily else "moment")


def holds_dates(table: Table, name: str) -> bool:
    """Whether a column holds dates with no times of day."""
    return kind_of(table.sample[name]) in _DATES


def kind_of(values: pl.Series) -> str | None:
    """How most of a column's values are written, or None if they are not readable as times.

    A "stamp" has a date and a time of day, and is "midnight" if that time is always 00:00. A "date"
    or a "clock" has only one of the two. The last kind is "number".
    """
    parts = split_stamps(values.drop_nulls())
    texts = parts["date"].drop_nulls().unique()
    real = [t for t in texts if any(dates.day_number(t, o) is not None for o in dates.ORDERS)]
    # Spreadsheets and pandas put a bare time of day on a date before 1901.
    stand_in = (pl.col("day") < -25_200) | pl.col("date").str.contains("1899|1900")
    dated = pl.col("day").is_not_null() | pl.col("date").is_in(
        pl.Series(real, dtype=pl.String).implode()
    )
    dated = dated.fill_null(False) & ~stand_in.fill_null(False)
    timed = pl.col("clock").is_not_null()
    counts = parts.select(
        dated=dated.sum(),
        stamps=(dated & timed).sum(),
        daytime=(dated & (pl.col("clock") > 0)).sum(),
        clocks=(~dated & timed).sum(),
    ).row(0, named=True)
    numbers = as_numbers(values).count()
    if counts["stamps"] and counts["dated"] >= max(numbers, counts["clocks"]):
        return "stamp" if counts["daytime"] else "midnight"
    if counts["dated"] and counts["dated"] >= numbers + ("id" in meanings(values.name)):
        return "date"
    if counts["clocks"] > numbers:
        return "clock"
    return "number" if numbers else None


def _date_beside(table: Table, time: str) -> str | None:
    """The column of dates that goes with a column of times of day."""
    others = [name for name in table.sample.columns if name != time]
    dated = [name for name in others if holds_dates(table, name)]
    named = [name for name in dated if meanings(name) & {"time", "date"}]
    for event in (event_of(time), "plain"):
        if fitting := [name for name in named if event_of(name) == event]:
            return table.only("date", fitting)
    is_clock = kind_of(table.sample[time]) == "clock"
    unread = [
        x for x in others if "date" in meanings(x) and event_of(x) in (event_of(time), "plain")
    ]
    within_a_day = is_clock or as_numbers(table.sample[time]).le(240_000).all()
    if doubtful := dated or (unread if within_a_day else []):
        raise HyperMatchError(
            f"{table.label}: {time!r} has no dates, and {listing(doubtful)} may hold them: "
            'add `columns="date=NAME"`, or `columns="date=none"` if all rows are on one day'
        )
    if _starts_over(table.sample[time], is_clock):
        raise HyperMatchError(
            f"{table.label}: {time!r} starts over, as if on a new day, and has no dates: "
            'add `columns="date=NAME"`, or `columns="date=none"` to put all rows on one day'
        )
    return None


def _starts_over(values: pl.Series, is_clock: bool) -> bool:
    """Whether times of day fall by half a day while mostly in order, or cluster around midnight."""
    seconds = split_stamps(values)["clock"] * (86_400 / DAY) if is_clock else as_numbers(values)
    steps, gaps = seconds.drop_nulls().diff(), seconds.drop_nulls().sort().diff()
    falls = steps.lt(-43_200).any() and steps.lt(0).sum() <= steps.count() / 3
    clusters = is_clock and steps.lt(0).any() and gaps.gt(43_200).any()
    return seconds.le(86_400).all() and (falls or clusters)


def _refuse_lost_clock(table: Table, date: str) -> None:
    """Refuse to read dates alone as the times if another column may hold the times of day."""
    clocks = [x for x in table.sample.columns if x != date and kind_of(table.sample[x]) == "clock"]
    if clocks := [x for x in clocks if not meanings(x) & {"duration", "dropoff", "trip"}]:
        raise HyperMatchError(
            f"{table.label}: {date!r} has no times of day, and {listing(clocks)} may hold them: "
            f'give `columns="time={clocks[0]},date={date}"`'
        )


def _check_day_count(table: Table, date: str | None, stamps: str | None) -> None:
    """Numbers given as the dates count days. They must not replace the dates of `stamps`."""
    if date and kind_of(table.sample[date]) == "number":
        if stamps:
            raise HyperMatchError(f"{stamps!r} has its own dates: leave date out of `columns`")
        if (
            median_size(table.sample[date]) <= 1231
        ):  # it may be a day of the month, or 821 for 08-21
            message = f"{date!r} is read as a count of days: several weeks or months would mix"
            warnings.warn(message, stacklevel=2)


def _clock_unit(values: pl.Series) -> str | None:
    """Which of `CLOCK_UNITS` fits, if the numbers look like times of day without their colons."""
    numbers, texts = as_numbers(values).drop_nulls(), as_text(values).drop_nulls()
    for unit, scale in CLOCK_UNITS.items():
        digits = numbers * scale
        fit = (numbers % 1 == 0) & (digits % 100 < 60) & (digits // 100 % 100 < 60)
        padded = texts.str.contains(rf"^0\d{{{len(unit) - 1}}}$").any()
        many = numbers.n_unique() >= 12 and (digits // 10_000).n_unique() > 1
        if (fit & digits.is_between(0, 240_000)).all() and (padded or many):
            return unit
    return None


def median_size(values: pl.Series) -> float:
    """The median size of a column's numbers."""
    numbers = as_numbers(values).drop_nulls().abs().sort()
    return numbers[len(numbers) // 2] if len(numbers) else 0.0


def like_spreadsheet_days(values: pl.Series) -> bool:
    """Whether numbers could be a spreadsheet's days, between 1995 and 2050, with times of day."""
    numbers = as_numbers(values).drop_nulls()
    within = numbers.filter(numbers.is_between(34_700, 54_800))
    return len(within) > 0.9 * len(numbers) and (within % 1 != 0).any()


def _unit(values: pl.Series, beside_date: bool) -> str:
    found, usual = meanings(values.name), median_size(values)
    for unit, least in (("ns", 1e17), ("us", 1e14), ("ms", 1e11)):
        if usual >= least:
            return unit
    if len(named := found & UNIT_WORDS) == 1:
        return named.pop()
    if clock := _clock_unit(values):
        raise HyperMatchError(
            f"{values.name!r} holds numbers such as {usual:.12g}, which may be times of day: add "
            f'`columns="unit={clock}"` if they are, or `columns="unit=s"` for seconds'
        )
    # Data sets of meal deliveries count their "placement_time" in minutes.
    in_minutes = "placement" in words(values.name) and usual < 1440
    is_unclear, is_day = (
        beside_date or in_minutes,
        "date" in found or "datetime" in values.name.lower(),
    )
    if is_day and like_spreadsheet_days(values) and not is_unclear:
        return "days"
    if is_unclear or like_spreadsheet_days(values) or (is_day and usual < EARLIEST_DATED):
        raise HyperMatchError(
            f"{values.name!r} holds numbers such as {usual:.12g}, in an unclear unit: add "
            '`columns="unit=s"` for seconds, `columns="unit=days"` for days, '
            "or the unit ms, min, h, hhmmss or hhmm"
        )
    return "s"
