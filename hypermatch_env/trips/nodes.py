"""Places given as the ids of a street network's nodes."""

from collections.abc import Sequence

import polars as pl

from hypermatch_env.base.arrays import Ints
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.roads.network import Network
from hypermatch_env.tables.table import Table, as_ids, as_text, listing
from hypermatch_env.trips.roles import only
from hypermatch_env.trips.zones import ZoneIds


class NodeIds(ZoneIds):
    """A column of ids that the network has."""

    def nodes(self, batch: pl.DataFrame) -> Ints:
        """Each row's node, or -1."""
        return self.found(batch)["node"].fill_null(-1).to_numpy()


def link_nodes(table: Table, end: str, candidates: Sequence[str], network: Network) -> NodeIds:
    """Choose the column that holds the network's ids."""
    keys = pl.DataFrame(network.places, ["lat", "lon"], orient="row").with_row_index("node")
    keys = keys.with_columns(pl.col("node").cast(pl.Int64), key=as_ids(pl.Series(network.ids)))
    keys = keys.filter(pl.col("key").is_unique())
    links = {name: NodeIds({"zone": name}, keys, {}) for name in candidates}
    hits = {name: int((link.nodes(table.sample) >= 0).sum()) for name, link in links.items()}
    if not any(hits.values()):
        value = next(
            (x for name in candidates for x in as_text(table.sample[name]).drop_nulls()), ""
        )
        raise HyperMatchError(
            f"the network has none of the ids in {listing(candidates)}, such as {brief(value)}: "
            "if they are zones or stations, give --zones FILE too"
        )
    return links[only(table, f"{end}_zone", [x for x in hits if 2 * hits[x] >= max(hits.values())])]
