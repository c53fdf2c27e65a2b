"""Choose the column that tells when each request came, from the columns' names and values."""

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.dates import ORDERS
from hypermatch_env.tables.headers import (
    TIME_WORDS,
    UNIT_WORDS,
    event_of,
    meanings,
    names_role,
    prefer_exact,
    side,
    words,
)
from hypermatch_env.tables.table import Table, as_numbers, as_text, listing
from hypermatch_env.tables.time_forms import kind_of, like_spreadsheet_days, median_size
from hypermatch_env.tables.times import DAY, EARLIEST_DATED, TimeColumns, read_times

Kinds = Mapping[str, str | None]
"""The `kind_of` each column, by its name."""

MOST_COLUMNS = 200  # the values of later columns are looked at only if their names fit
_EVENTS = ("request", "pickup", "plain", "arrival")
# Each entry is an event and the kinds of values that may tell its time. The best comes first.
# Arrivals come late, because in a table of rides "arrival" means the drop-off.
_PREFERENCES = [
    *((event, kinds) for event in _EVENTS[:3] for kinds in (["stamp", "number"], ["clock"])),
    *((event, ["epoch"]) for event in _EVENTS[:3]),
    ("arrival", ["stamp", "number", "epoch", "clock"]),
    *((event, ["midnight"]) for event in _EVENTS),
]


def choose_time(table: Table, names: Sequence[str]) -> str:
    """Of these columns, choose the request's time, else the pickup's, a plain one or an arrival."""
    events = {name: event_of(name) or ("arrival" * names_role(name, "time")) for name in names}
    kinds = {
        name: kind_of(table.sample[name])
        for name in names
        if events[name] or name in names[:MOST_COLUMNS]
    }
    usable = {name: _usable_as(table.sample[name], kinds[name]) for name in kinds}
    named = [name for name in kinds if events[name]]
    moments = [x for x in kinds if usable[x] and _holds_moments(table.sample[x], kinds[x])]
    unreadable = [name for name in named if kinds[name] is None and "time" in meanings(name)]
    for event, wanted in _PREFERENCES:
        if found := [name for name in named if events[name] == event and usable[name] in wanted]:
            found = [name for name in found if names_role(name, "time")] or found
            chosen = table.only("time", prefer_exact(found, "time"))
            if kinds[chosen] == "number" and chosen not in moments:
                # Small numbers may be durations or days, so beside moments the user must choose.
                is_vague = event == "plain" and words(chosen) != ["time"]
                table.only(
                    "time", [chosen, *(x for x in moments if is_vague or names_role(x, "time"))]
                )
            for name in unreadable:
                if _EVENTS.index(events[name]) < _EVENTS.index(event):
                    message = f"{name!r} starts with no readable time, so {chosen!r} is used"
                    warnings.warn(message, stacklevel=2)
            rivals = [
                name
                for name in named
                if events[name] != event and names_role(name, "time") and kinds[name] != "midnight"
                if usable[name] or (kinds[name] == kinds[chosen] and "date" not in meanings(name))
            ]
            if not names_role(chosen, "time"):  # whatever comes shortly before it may be the order
                others = [x for x in moments if not (events[x] or "vehicle" in meanings(x))]
                rivals += [x for x in others if 0 < _lag(table.sample, chosen, x, kinds) <= DAY]
            return _check_against(table, chosen, rivals, kinds)
    # What is left are bare numbers or dates under a fitting name, and moments under any other.
    found = [name for name in named if kinds[name] and names_role(name, "time")]
    found = [x for x in found if kinds[x] != "date" and "date" not in meanings(x)] or found
    days = [x for x in kinds if kinds[x] == "date" and moments and x not in found]
    found += [x for x in days if 0 <= _lag(table.sample, moments[0], x, kinds) <= 60 * DAY]
    if (found := [*prefer_exact(found, "time"), *moments]) and not unreadable:
        return table.only("time", found)
    for name in [*unreadable, *named]:
        if meanings(name) & {"time", "date"} and kinds[name] != "number":
            value = next(iter(as_text(table.sample[name]).drop_nulls()), "")
            raise HyperMatchError(
                f"{table.label}: {name!r} holds {brief(value)}, not read as a time of day: "
                'write times as 2016-03-10 08:00:00, or name a column with `columns="time=NAME"`'
            )
    raise HyperMatchError(
        f"{table.label} has no request time among the columns {listing(table.sample.columns)}: "
        'name it with `columns="time=NAME"`'
    )


def _holds_moments(values: pl.Series, kind: str | None) -> bool:
    """Whether a column holds dated times, which its name does not give to a request's end."""
    is_unix = kind == "number" and median_size(values) >= EARLIEST_DATED
    is_end = side(values.name) == "dropoff" and not names_role(values.name, "time")
    is_end |= names_role(values.name, "due") or names_role(values.name, "left")
    return not is_end and (
        kind == "stamp" or (is_unix and bool(meanings(values.name) & TIME_WORDS))
    )


def _usable_as(values: pl.Series, kind: str | None) -> str | None:
    """The column's kind if it looks like moments, and None if like dates, durations or ids.

    Unix times under a name with no word for time may yet be ids, so they get the kind "epoch".
    """
    found = meanings(values.name)
    if kind == "number" and median_size(values) >= EARLIEST_DATED:
        if found & TIME_WORDS:
            return kind if _like_unix_times(values, 1e8, math.inf) else None
        is_other = found & {"zone", "other", "lat", "lon"}
        return "epoch" if not is_other and _like_unix_times(values, 1.1e9, 366 * 86_400) else None
    if kind == "midnight":
        is_usable = "date" not in found or "time" in found
    elif kind not in ("number", "clock"):
        is_usable = kind == "stamp"
    elif event_of(values.name) == "plain" and ("trip" in found or "time" not in found):
        is_usable = False  # "trip_time" and "seconds" are durations
    elif kind == "number" and not found & ({"time"} | UNIT_WORDS):
        is_usable = "date" in found and like_spreadsheet_days(values)
    else:
        is_usable = kind == "number" or bool(found & TIME_WORDS) or "other" not in found
    return kind if is_usable else None


def _like_unix_times(values: pl.Series, earliest: float, longest: float) -> bool:
    """Whether most numbers fit Unix times from `earliest` to 2040 that span at most `longest`.

    Both bounds are in seconds, and the numbers may also be in ms, us or ns.
    """
    numbers = as_numbers(values).drop_nulls().sort()
    low, high = numbers[len(numbers) // 10], numbers[-1 - len(numbers) // 10]
    units = (1, 1e3, 1e6, 1e9)
    return any(earliest <= high / x < 2.2e9 and (high - low) / x <= longest for x in units)


def _check_against(table: Table, chosen: str, rivals: Sequence[str], kinds: Kinds) -> str:
    """Check the best-named column against others whose names also fit a request's time.

    A request comes before all else that happens to it. So a rival that follows it is harmless, one
    shortly before a mere pickup takes its place if it is as complete and written alike, and any
    other makes the choice ambiguous.
    """
    if words(chosen) == ["time"]:
        return chosen
    is_clear, doubtful = names_role(chosen, "time"), {}
    for name in rivals:
        lag = _lag(table.sample, name, chosen, kinds)
        longest = 0 if words(name) == ["time"] else math.inf if is_clear else DAY
        if not 0 <= lag <= longest:
            doubtful[name] = lag
    if len(doubtful) == 1 and not is_clear:
        [(name, lag)] = doubtful.items()
        filled = {x: as_text(table.sample[x]).count() for x in (name, chosen)}
        if (
            -DAY <= lag < 0
            and names_role(name, "time")
            and kinds[name] == kinds[chosen]
            and filled[name] >= filled[chosen]
        ):
            warnings.warn(
                f"{name!r} comes before {chosen!r}, so it is taken for the request's time: "
                f'give `columns="time={name}"` to confirm, or `columns="time={chosen}"`',
                stacklevel=2,
            )
            return name
    return table.only("time", [chosen, *doubtful])


def _lag(sample: pl.DataFrame, name: str, chosen: str, kinds: Kinds) -> float:
    """The median microseconds by which a column follows the chosen one, or NaN if that is unknown.

    Numbers have no known unit yet and may be durations, so they give only 0, 1 for later, or NaN.
    """
    if "number" in (both := {kinds[name], kinds[chosen]}):
        lags = (as_numbers(sample[name]) - as_numbers(sample[chosen])).drop_nulls().to_numpy()
        is_comparable = len(both) == 1 and len(lags) and "time" in meanings(chosen)
        return np.sign(np.median(lags)) if is_comparable and np.median(lags) >= 0 else math.nan
    forms = [TimeColumns(column, dated="clock" not in both) for column in (name, chosen)]
    for order in ORDERS:
        later, earlier = (read_times(sample, form, order).clock for form in forms)
        if len(lags := (later - earlier).drop_nulls().to_numpy()):
            around = (lags + DAY // 2) % DAY - DAY // 2  # times of day may pass midnight
            return float(np.median(around if "clock" in both else lags))
    return math.nan
