"""Places given as zone or station ids, with a table that locates them."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.headers import meanings, side, words
from hypermatch_env.tables.marks import with_plain_numbers
from hypermatch_env.tables.table import Table, as_ids, as_text, listing
from hypermatch_env.trips.places import PlaceOptions, find_coordinates, refuse_bare_pairs

_ROW_NUMBER = re.compile(r"(?i)#\d+|unnamed: \d+|index|fid|object_?id")


class ZoneIds(NamedTuple):
    """A column of ids, and the place of each id: in a table of zones, or in a street network."""

    columns: dict[str, str]  # names the trips' column, under the key "zone" or "node"
    lookup: pl.DataFrame  # has each id as `key`, its `lat` and `lon`, and in a network its `node`
    zone_roles: dict[str, str]  # names the columns used in the table of zones, by role

    def read(self, batch: pl.DataFrame) -> Floats:
        """A row of (lat, lon) for each row of the batch, NaN where the id is absent or unknown."""
        return self._look_up(batch).select("lat", "lon").to_numpy()

    def nodes(self, batch: pl.DataFrame) -> Ints | None:
        """Each row's node, or -1 where it has none. None if the ids are not a network's."""
        if "node" not in self.lookup.columns:
            return None
        return self._look_up(batch)["node"].fill_null(-1).to_numpy()

    def is_blank(self, batch: pl.DataFrame) -> Flags:
        """Which rows have no id at all."""
        return as_text(batch[next(iter(self.columns.values()))]).is_null().to_numpy()

    def _look_up(self, batch: pl.DataFrame) -> pl.DataFrame:
        keys = as_ids(batch[next(iter(self.columns.values()))]).to_frame("key")
        return keys.join(self.lookup, on="key", how="left", maintain_order="left")


def id_columns(table: Table, end: str, given: Mapping[str, str]) -> list[str]:
    """The columns that may hold the zone or station of `end`."""
    if f"{end}_zone" in given:
        return [table.find(given[f"{end}_zone"])]

    def fits(found: set[str]) -> bool:
        if found & {"time", "date", "lat", "lon"}:
            return False
        return bool(found & {"zone", "id", "name"}) or found <= {end, "filler"}

    return [name for name in table.sample.columns if side(name) == end and fits(meanings(name))]


def link_zones(table: Table, end: str, candidates: Sequence[str], options: PlaceOptions) -> ZoneIds:
    """Choose the column of the trips and the column of the zones that hold the same ids."""
    given, zones, _, _, metres, decimal = options
    assert zones is not None
    coordinates = find_coordinates(zones, "zone", options)
    if coordinates is None:
        refuse_bare_pairs(zones, "zone")
        raise HyperMatchError(
            f"{zones.label} has no coordinates among the columns {listing(zones.sample.columns)}: "
            'name them with `columns="zone_lat=NAME,zone_lon=NAME"`'
        )
    if "zone_id" in given:
        keys = [zones.find(given["zone_id"])]
    else:
        keys = [name for name in zones.sample.columns if name not in coordinates.columns.values()]
        keys = [name for name in keys if not _ROW_NUMBER.fullmatch(name)]
        keys = [name for name in keys if meanings(name) & {"zone", "id", "name"}] or keys
    zones = with_plain_numbers(zones, coordinates.columns.values() if metres else (), decimal)
    rows = _all_rows(zones, [*keys, *coordinates.columns.values()])
    places = pl.DataFrame(coordinates.read(rows), ["lat", "lon"], orient="row", nan_to_null=True)
    if places.drop_nulls().is_empty():
        raise HyperMatchError(
            f"{zones.label} has no readable place in {listing(list(coordinates.columns.values()))}"
        )
    lookups = {
        key: places.with_columns(key=as_ids(rows[key])).drop_nulls().unique() for key in keys
    }
    name, key = _best_link(table, end, candidates, zones.label, lookups)
    twice = lookups[key]["key"].is_duplicated()
    if twice.any():
        repeated = lookups[key]["key"].filter(twice).unique().sort().to_list()
        warnings.warn(
            f"{zones.label} gives two places for {listing(repeated, 5)}: trips there are dropped",
            stacklevel=2,
        )
    roles = {"id": key} | coordinates.columns
    used = {f"zone_{form}": column for form, column in roles.items()}
    return ZoneIds({"zone": name}, lookups[key].filter(~twice), used)


def _best_link(
    table: Table,
    end: str,
    candidates: Sequence[str],
    label: str,
    lookups: Mapping[str, pl.DataFrame],
) -> tuple[str, str]:
    """Of the (trips' column, zones' column) pairs whose ids match, the one whose names fit best."""
    ids = {name: as_ids(table.sample[name]) for name in candidates}
    hits = {
        (name, key): int(ids[name].is_in(lookup["key"].implode()).sum())
        for name in candidates
        for key, lookup in lookups.items()
    }
    most = max(hits.values(), default=0)
    if not most and len(hits) != 1:
        value = next((value for name in ids for value in ids[name].drop_nulls()), "")
        raise HyperMatchError(
            f"no column of {label} holds the ids in {listing(candidates)}, such as {brief(value)}"
        )
    links = [link for link, count in hits.items() if 2 * count >= most]
    agreement = max(_agreement(*link) for link in links)
    links = [link for link in links if _agreement(*link) == agreement]

    def located(name: str, key: str) -> Floats:
        lookup = lookups[key].filter(lookups[key]["key"].is_unique())
        return ZoneIds({"zone": name}, lookup, {}).read(table.sample)

    first, *others = (located(*link) for link in links)
    if not all(np.array_equal(first, other, equal_nan=True) for other in others):
        pairs = " or ".join(f"{name!r} with {key!r}" for name, key in links)
        raise HyperMatchError(
            f"the zones are ambiguous, between {pairs}: "
            f'choose with `columns="{end}_zone=NAME,zone_id=NAME"`'
        )
    return links[0]


def _agreement(name: str, key: str) -> tuple[bool, int]:
    """Rank a link: ids before names, then by the words other than "id" that both names hold."""
    shared = set(words(name)) & set(words(key))
    return "id" in meanings(name), sum("id" not in meanings(word) for word in shared)


def _all_rows(zones: Table, names: list[str]) -> pl.DataFrame:
    batches = [zones.sample.clear()[list(dict.fromkeys(names))]]
    for batch in zones.batches(names):
        batches.append(batch)
        if sum(map(len, batches)) > limits.MAX_ZONES:
            raise HyperMatchError(f"{zones.label} has more than {limits.MAX_ZONES:,} zones")
    return pl.concat(batches)
