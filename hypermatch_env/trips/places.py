"""Find and read coordinates: two columns of numbers, or one of points or of lines."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from hypermatch_env.base.arrays import Floats
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.tables.headers import meanings, side, words
from hypermatch_env.tables.table import Table, as_numbers, as_text
from hypermatch_env.trips.roads.network import Network

_NUMBER = r"([-+]?[\d.]+(?:e[-+]?\d+)?)"
_PAIR = rf"^[(\[]?\s*{_NUMBER}(?:\s*[,;]\s*|\s+){_NUMBER}\s*[)\]]?$"
_POINTS = {
    "point": rf"(?i)^(?:SRID=4326;)?POINT\s*Z?\s*\(\s*{_NUMBER}\s+{_NUMBER}(?:\s[^)]*)?\)$",
    "latlon": _PAIR,
    "lonlat": _PAIR,
    "first": rf"(?i)^(?:\[\s*\[|LINESTRING\s*\()\s*{_NUMBER}[\s,]+{_NUMBER}",
    "last": rf"(?i)^(?:\[.*\[|LINESTRING\s*\(.*,)\s*{_NUMBER}[\s,]+{_NUMBER}\s*(?:\]\s*\]|\))$",
}


class PlaceOptions(NamedTuple):
    """What the user gave to find places by. `read_trips` describes all but `given`."""

    given: Mapping[str, str]  # has the column that the user named for each role
    zones: Table | None
    network: Network | None
    snap_m: float
    metres: bool
    decimal: str | None


class Coordinates(NamedTuple):
    """The columns that hold a place, under the keys "lat" and "lon" or one key of `_POINTS`."""

    columns: dict[str, str]

    def read(self, batch: pl.DataFrame) -> Floats:
        """A row of (lat, lon) for each row of the batch, NaN where it is unreadable."""
        if "lat" in self.columns:
            lat, lon = batch[self.columns["lat"]], batch[self.columns["lon"]]
        else:
            ((form, name),) = self.columns.items()
            first, second = as_text(batch[name]).str.extract_groups(_POINTS[form]).struct.unnest()
            lat, lon = (first, second) if form == "latlon" else (second, first)
        return np.column_stack([as_numbers(lat).to_numpy(), as_numbers(lon).to_numpy()])

    def occur_in(self, batch: pl.DataFrame) -> bool:
        """Whether any row has a readable place."""
        return bool(np.isfinite(self.read(batch)).all(axis=1).any())


def find_coordinates(table: Table, end: str, options: PlaceOptions) -> Coordinates | None:
    """Find the coordinates of `end`: "pickup", "dropoff", or "zone" in a table of zones."""
    given = options.given
    for form in _POINTS:
        if f"{end}_{form}" in given:
            return Coordinates({form: table.find(given[f"{end}_{form}"])})
    names = [name for name in table.sample.columns if end in ("zone", side(name))]
    lat, lon = (_find_axis(table, end, axis, names, options) for axis in ("lat", "lon"))
    if lat and lon:
        return Coordinates({"lat": lat, "lon": lon})
    if f"{end}_lat" in given or f"{end}_lon" in given:
        role = f"{end}_{'lon' if lat else 'lat'}"
        raise HyperMatchError(f'{table.label} has no {role}: name it with `columns="{role}=NAME"`')
    for form in _POINTS:
        named = [name for name in names if form in ("point", _pair_order(name))]
        if found := [name for name in named if Coordinates({form: name}).occur_in(table.sample)]:
            return Coordinates({form: table.only(f"{end}_{form}", found)})
    return None


def find_unsided(
    table: Table, end: str, is_other_an_id: bool, options: PlaceOptions
) -> Coordinates | None:
    """Find `end` in a column that names neither end of the trip.

    That is a polyline or, if the other end is given as an id, a plain latitude and longitude.
    """
    form = "first" if end == "pickup" else "last"
    names = [name for name in table.sample.columns if side(name) is None]
    texts = [name for name in names if table.sample[name].dtype == pl.String]
    if found := [name for name in texts if Coordinates({form: name}).occur_in(table.sample)]:
        return Coordinates({form: table.only(f"{end}_{form}", found)})
    plain = [x for x in names if is_other_an_id and meanings(x) <= {"lat", "lon", "x", "y"}]
    lat, lon = (_find_axis(table, end, axis, plain, options) for axis in ("lat", "lon"))
    return Coordinates({"lat": lat, "lon": lon}) if lat and lon else None


def refuse_bare_pairs(table: Table, end: str) -> None:
    """Ask which number comes first, if a column of `end` holds pairs and does not say."""
    for name in table.sample.columns:
        if end in ("zone", side(name)) and Coordinates({"latlon": name}).occur_in(table.sample):
            raise HyperMatchError(
                f"{table.label}: {name!r} holds pairs of numbers in an unknown order: "
                f'give `columns="{end}_latlon=NAME"` or `columns="{end}_lonlat=NAME"`'
            )


def _find_axis(
    table: Table, end: str, axis: str, names: list[str], options: PlaceOptions
) -> str | None:
    """Find the column of `axis`, "lat" or "lon", which may also be named y or x."""
    role, metres = f"{end}_{axis}", options.metres
    if role in options.given:
        return table.find(options.given[role])
    for word in (axis, "y" if axis == "lat" else "x")[:: -1 if metres else 1]:
        named = [name for name in names if _axes(name) == {word}]
        filled = [name for name in named if as_numbers(table.sample[name]).count()]
        if named:
            chosen = table.only(role, filled or named)
            if word != axis and not metres and as_numbers(table.sample[chosen]).abs().le(180).all():
                warnings.warn(f"{chosen!r} is read as {role}, in degrees", stacklevel=2)
            return chosen
    return None


def _axes(name: str) -> set[str]:
    found = meanings(name)
    return found & {"lat", "lon"} or found & {"x", "y"}


def _pair_order(name: str) -> str:
    """The axes that a name mentions, in order, such as "latlon"."""
    return "".join(axis for word in words(name) for axis in meanings(word) & {"lat", "lon"})
