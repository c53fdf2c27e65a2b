"""Find the request time among the columns of trips, from their names and their values."""

import math
import warnings
from collections.abc import Mapping

import polars as pl

from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.headers import meanings
from hypermatch_env.tables.roles import only
from hypermatch_env.tables.table import Table, as_numbers, as_text, listing
from hypermatch_env.tables.time_forms import (
    TIME_WORDS,
    UNIT_WORDS,
    kind_of,
    like_serials,
    tier_of,
    time_form,
    typical,
)
from hypermatch_env.tables.times import EARLIEST_DATED, TimeColumns

_TIERS = ("request", "pickup", "plain")  # best first


def find_time(table: Table, given: Mapping[str, str]) -> TimeColumns:
    """Choose the time of the request, else of the pickup, else a plain time or timestamp."""
    return time_form(table, table.find(given["time"]) if "time" in given else _choose(table), given)


def _choose(table: Table) -> str:
    tiers = {name: tier for name in table.sample.columns if (tier := tier_of(name))}
    kinds = {name: kind_of(table.sample[name]) for name in tiers}
    usable = [name for name in tiers if _may_be_time(table.sample[name], kinds[name])]
    searches = [(tier, kind) for tier in _TIERS for kind in (("stamp", "number"), ("clock",))]
    for name in usable:  # a long number with no word for time is more likely an id
        if kinds[name] == "number" and not meanings(name) & TIME_WORDS:
            kinds[name] = "epoch"
    for tier, wanted in searches + [(x, (kind,)) for kind in ("epoch", "midnight") for x in _TIERS]:
        if found := [name for name in usable if tiers[name] == tier and kinds[name] in wanted]:
            chosen = only(table, "time", found)
            for name, kind in kinds.items():
                better = _TIERS.index(tiers[name]) < _TIERS.index(tier)
                if better and kind is None and "time" in meanings(name):
                    message = f"{name!r} starts with no readable time, so {chosen!r} is used"
                    warnings.warn(message, stacklevel=2)
            return chosen
    for name in tiers:
        if meanings(name) & {"time", "date"} and kinds[name] not in ("number", "epoch"):
            value = next(iter(as_text(table.sample[name]).drop_nulls()), "")
            raise HyperMatchError(
                f"{table.label}: {name!r} holds {brief(value)}, which gives no time of day: "
                "write times as 2016-03-10 08:00:00, or name a column with --columns time=NAME"
            )
    raise HyperMatchError(
        f"{table.label} has no request time among the columns {listing(table.sample.columns)}: "
        "name it with --columns time=NAME"
    )


def _may_be_time(values: pl.Series, kind: str | None) -> bool:
    found = meanings(values.name)
    if kind == "midnight":
        return "date" not in found or "time" in found
    if kind not in ("number", "clock"):
        return kind == "stamp"
    if kind == "number" and typical(values) >= EARLIEST_DATED:
        if found & TIME_WORDS:
            return _like_epochs(values, 1e8, math.inf)
        return not found & {"zone", "other", "lat", "lon"} and _like_epochs(
            values, 1.1e9, 366 * 86_400
        )
    if tier_of(values.name) == "plain" and ("trip" in found or "time" not in found):
        return False  # "trip_time" and "seconds" are durations
    if kind == "number" and not found & ({"time"} | UNIT_WORDS):
        return "date" in found and like_serials(values)
    return kind == "number" or bool(found & TIME_WORDS) or "other" not in found


def _like_epochs(values: pl.Series, earliest: float, longest: float) -> bool:
    """Whether most numbers could be Unix times up to 2040, within so many seconds of each other."""
    numbers = as_numbers(values).drop_nulls().sort()
    low, high = numbers[len(numbers) // 10], numbers[-1 - len(numbers) // 10]
    units = (1, 1e3, 1e6, 1e9)
    return any(earliest <= high / x < 2.2e9 and (high - low) / x <= longest for x in units)
