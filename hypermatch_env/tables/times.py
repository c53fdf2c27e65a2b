"""Turn a column of times, however they are written, into microseconds."""

from typing import Literal, NamedTuple

import polars as pl

from hypermatch_env.base.waiting import SECOND
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables import dates
from hypermatch_env.tables.table import as_numbers, as_text

DAY = 86_400 * SECOND
UNITS = {"s": SECOND, "ms": 1e3, "us": 1, "ns": 1e-3, "min": 6e7, "h": 3.6e9, "days": DAY}
UNITS["weeks"] = 7 * DAY
CLOCK_UNITS = {"hhmmss": 1, "hhmm": 100}  # these are times of day without their colons
EARLIEST_DATED = 100_000_000  # a time of fewer seconds counts from the table's own origin

_SPREADSHEET_1970 = 25_569  # is the number that a spreadsheet gives to 1 January 1970
_ZONE_HOURS = (
    {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
    | {"EST": -5, "CST": -6, "MST": -7, "PST": -8}
    | {"EDT": -4, "CDT": -5, "MDT": -6, "PDT": -7}
)
_PLAIN = r"^\d{4}-\d\d-\d\d (?:[01]\d|2[0-3]):\d\d:[0-5]\d$"
_BASIC = (  # matches ISO 8601's times without colons, as in 20240304T080000+01
    r"^(?:((?:19|20)\d{6})[ _]?|([\d-]*)T)(\d\d)(?:(\d\d)(\d\d(?:[.,]\d+)?)?)?(Z|[-+][\d:]+)?$"
)
_STAMP = (
    r"(?i-u)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    rf"(?:(?P<date>{dates.PATTERN})(?:[T_, ]+|:|$))?"
    r"(?:(?P<hour>\d\d?)[:.](?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>[0-5]\d|60)(?:[.,](?P<fraction>\d+))?)?"
    r" *(?:(?P<half>[ap])\.? ?m\.?)?"
    rf" *(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>[01]?\d):?(?P<zone_minute>[0-5]\d)?"
    r"(?: [a-z]{3,4}|\[[\w/]+\])?)?)?$"
)


class TimeColumns(NamedTuple):
    """Where and how a table holds one kind of time."""

    time: str
    date: str | None = None  # names the column of dates, if `time` holds only the time of day
    unit: str | None = None  # is set if `time` holds numbers
    dated: bool = True  # says whether the text in `time` has dates
    # A due time or a withdrawal may count from the arrival or from its day, or name only a day.
    sense: Literal["moment", "duration", "time of day", "day"] = "moment"


class Times(NamedTuple):
    """A batch of times, in microseconds."""

    clock: pl.Series  # has each time as written, counted from 1970, or null if it is unreadable
    offset: pl.Series  # has how far that clock is ahead of UTC, or null if no zone is written
    dates: list[str]  # has the distinct dates as written, whose order may be in doubt


def read_times(batch: pl.DataFrame, columns: TimeColumns, order: str) -> Times:
    """Read a batch's times, with `order` for the dates that do not show their own."""
    if columns.unit:
        parts = _counted(batch[columns.time], columns.unit, absolute=columns.date is None)
    else:
        parts = split_stamps(batch[columns.time])
    if columns.date:
        calendar = split_stamps(batch[columns.date])
        counted = calendar["day"].fill_null(_day_numbers(batch[columns.date]))
        parts = parts.with_columns(calendar["date"], counted)
    texts = parts["date"].drop_nulls().unique().to_list()
    days = [dates.day_number(text, order) for text in texts]
    day = parts["day"]
    if texts:
        day = day.fill_null(parts["date"].replace_strict(texts, days, return_dtype=pl.Int64))
    clock = parts["clock"]
    if columns.sense == "day":  # a day with no time lasts until its end
        is_whole = as_text(batch[columns.time]).is_null() if columns.date else clock == 0
        clock = clock.set(is_whole.fill_null(True), DAY - 1)
    if columns.date:
        clock = day * DAY + clock
    elif columns.dated and not columns.unit:
        clock = day * DAY + clock.fill_null(0)  # spreadsheets write midnight as a bare date
    return Times(clock, parts["offset"], texts)


def is_dated(micros: pl.Series) -> pl.Series:
    """Which times are on the calendar, and do not count from the table's own origin."""
    return micros.abs() >= EARLIEST_DATED * SECOND


def in_zone(clock: pl.Series, offset: pl.Series, zone: str | None) -> pl.Series:
    """Give times with no offset a zone's. It stays null for one that the zone skips or repeats."""
    if zone is None:
        return offset
    try:
        local = clock.cast(pl.Datetime("us"))
        zoned = local.dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
    except pl.exceptions.ComputeError:
        fault = f"must be an IANA name such as America/New_York, not {brief(zone)}"
        raise HyperMatchError(f"`timezone` {fault}") from None
    return offset.fill_null(clock - zoned.dt.epoch("us"))


def split_stamps(values: pl.Series) -> pl.DataFrame:
    """Split times into `date` (text) or `day` (a number), `clock` and `offset`; null if absent."""
    if values.dtype == pl.Datetime:
        wall = values.dt.replace_time_zone(None).dt.epoch("us")
        zoned = getattr(values.dtype, "time_zone", None)
        offset = wall - values.dt.epoch("us") if zoned else None
        return _parts(day=wall // DAY, clock=wall % DAY, offset=offset)
    if values.dtype == pl.Duration:
        return _parts(clock=values.dt.total_microseconds())
    text = values.dt.to_string("%T%.f") if values.dtype == pl.Time else as_text(values)
    if text.str.contains(_PLAIN).all():  # the usual form has a quicker parser
        return split_stamps(text.str.to_datetime("%F %T", time_unit="us", strict=False))
    text = text.str.replace_all(r"\s", " ").str.replace(_BASIC, "${1}${2} ${3}:${4}:${5}${6}")
    text = text.str.replace("::", ":00:").str.replace(r":(Z|[-+][\d:]+)?$", "${1}")
    return _from_groups(text.str.strip_chars().str.extract_groups(_STAMP).struct.unnest())


def _from_groups(groups: pl.DataFrame) -> pl.DataFrame:
    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64)

    half, hour = pl.col("half").str.to_lowercase(), number("hour")
    latest = pl.when(half.is_not_null()).then(12).when(pl.col("date").is_null()).then(47)
    valid = (hour <= latest.otherwise(24)).fill_null(True)
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    seconds = (hour * 60 + number("minute")) * 60 + number("second").fill_null(0)
    micros = pl.col("fraction").str.pad_end(6, "0").str.head(6).cast(pl.Int64).fill_null(0)
    minutes = number("zone_hour") * 60 + number("zone_minute").fill_null(0)
    offset = pl.coalesce(
        pl.when(pl.col("sign") == "-").then(-minutes).otherwise(minutes),
        pl.col("zone").str.to_uppercase().replace_strict(_ZONE_HOURS, return_dtype=pl.Int64) * 60,
    )
    return groups.select(
        date=pl.when(valid).then("date"),
        day=pl.lit(None, pl.Int64),
        clock=pl.when(valid).then(seconds * SECOND + micros),
        offset=offset * 60 * SECOND,
    )


def _counted(values: pl.Series, unit: str, absolute: bool) -> pl.DataFrame:
    """Read numbers of `unit`. Days count as spreadsheets do, and the rest as Unix does."""
    numbers = as_numbers(values)
    if unit in CLOCK_UNITS:
        digits = numbers * CLOCK_UNITS[unit]
        hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
        valid = (digits.is_between(0, 480_000) & (minutes < 60) & (seconds < 61)).fill_null(False)
        micros = (((hours * 60 + minutes) * 60 + seconds) * SECOND).round().set(~valid, None)
    elif unit == "days":  # a spreadsheet holds no more than milliseconds
        micros = ((numbers - _SPREADSHEET_1970 * absolute) * (DAY / 1e3)).round() * 1e3
    else:
        micros = (numbers * UNITS[unit]).round()
    clock = micros.set(micros.abs() > 2.5e17, None).cast(pl.Int64)  # that is past the year 9000
    return _parts(clock=clock, offset=None if unit == "days" or not absolute else clock * 0)


def _day_numbers(values: pl.Series) -> pl.Series:
    """Read numbers as days. Large ones are a spreadsheet's, and small ones count from any day."""
    if values.dtype.is_temporal():
        return pl.repeat(None, len(values), dtype=pl.Int64, eager=True)
    days = as_numbers(values)
    days = days.set(~(days.is_between(0, 99_999) & (days % 1 == 0)).fill_null(False), None)
    return (days - (days > _SPREADSHEET_1970).cast(pl.Int64) * _SPREADSHEET_1970).cast(pl.Int64)


def _parts(
    *, clock: pl.Series, day: pl.Series | None = None, offset: pl.Series | None = None
) -> pl.DataFrame:
    absent = pl.lit(None, pl.Int64)
    return clock.to_frame("clock").with_columns(
        date=pl.lit(None, pl.String),
        day=absent if day is None else day,
        offset=absent if offset is None else offset,
    )
