"""Places given as the ids of a street network's nodes."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.headers import AREAS, SITES, words
from hypermatch_env.tables.table import Table, as_ids, as_text, listing
from hypermatch_env.trips.roads.network import Network
from hypermatch_env.trips.zones import ZoneIds

_LONGEST_BY_CHANCE = 6  # a zone's id of more characters than this will not equal a node's by chance


def link_nodes(
    table: Table, end: str, candidates: Sequence[str], network: Network, given: Mapping[str, str]
) -> ZoneIds:
    """Choose the column that holds the ids of the network's nodes, or of its zones."""
    keys = pl.DataFrame(network.places, ["lat", "lon"], orient="row").with_row_index("node")
    keys = keys.with_columns(pl.col("node").cast(pl.Int64), key=as_ids(pl.Series(network.ids)))
    keys = keys[network.served].filter(pl.col("key").is_unique())
    links = {name: _link(end, name, network, keys, given) for name in candidates}
    hits = {name: np.isfinite(link.read(table.sample)[:, 0]).sum() for name, link in links.items()}
    if not any(hits.values()):
        value = next(
            (x for name in candidates for x in as_text(table.sample[name]).drop_nulls()), ""
        )
        raise HyperMatchError(
            f"the network has none of the ids in {listing(candidates)}, such as {brief(value)}: "
            "if they are zones or stations, give `zones` too"
        )
    name = table.only(f"{end}_zone", [x for x in hits if 2 * hits[x] >= max(hits.values())])
    if not {f"{end}_zone", f"{end}_node"} & given.keys():
        _check_not_zones(table, end, name, network)
    return links[name]


def _link(
    end: str, name: str, network: Network, keys: pl.DataFrame, given: Mapping[str, str]
) -> ZoneIds:
    """Link a column to nodes, or to the network's zones if its name or the user says so."""
    if f"{end}_node" in given or not network.zones:
        return ZoneIds({"node" if f"{end}_node" in given else "zone": name}, keys, {})
    if f"{end}_zone" not in given and set(words(name)).isdisjoint(AREAS):
        return ZoneIds({"node": name}, keys, {})
    for zone, nodes in network.zones.items():
        if len(nodes) > 1:
            raise HyperMatchError(
                f"the zone {brief(zone)} has {len(nodes):,} nodes: give one of them the node_type "
                "centroid, or give `zones` with each zone's coordinates"
            )
    zones = pl.DataFrame(
        {"zone": list(network.zones), "key": [x[0] for x in network.zones.values()]}
    )
    return ZoneIds(
        {"zone": name}, zones.join(keys, on="key").drop("key").rename({"zone": "key"}), {}
    )


def _check_not_zones(table: Table, end: str, name: str, network: Network) -> None:
    """Ask or warn if the ids may be of zones or stations, and match nodes only by chance."""
    parts, ids = set(words(name)), as_ids(table.sample[name]).drop_nulls()
    if "node" in parts or (ids.str.len_chars() > _LONGEST_BY_CHANCE).all():
        return
    if network.zones and parts.isdisjoint(AREAS) and all(x in network.zones for x in ids):
        if any(network.zones[x] != [x] for x in ids):
            raise HyperMatchError(
                f"{table.label}: {name!r} may hold the network's zones or its nodes: give "
                f'`columns="{end}_zone={name}"` or `columns="{end}_node={name}"`'
            )
    elif not network.zones and parts.intersection(AREAS + SITES):
        advice = f'give `zones` with their coordinates, or `columns="{end}_node={name}"`'
        if parts.intersection(AREAS):
            raise HyperMatchError(
                f"{table.label}: {name!r} names zones, and the network has only nodes: {advice}"
            )
        warnings.warn(
            f"{table.label}: the places in {name!r} are taken for the nodes with their ids: to be "
            f"sure, {advice}",
            stacklevel=2,
        )
