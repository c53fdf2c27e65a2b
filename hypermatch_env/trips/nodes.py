"""Places given as the ids of a street network's nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.roads.network import Network
from hypermatch_env.trips.roles import only
from hypermatch_env.trips.tables import Table, as_text, listing
from hypermatch_env.trips.zones import spelled_alike


class NodeIds(NamedTuple):
    """A column of ids, and the network that has them."""

    columns: dict[str, str]  # the trips' column, under "zone"
    network: Network
    keys: pl.DataFrame  # key, node

    def nodes(self, batch: pl.DataFrame) -> Ints:
        """Each row's node, or -1."""
        keys = spelled_alike(batch[self.columns["zone"]]).to_frame("key")
        found = keys.join(self.keys, on="key", how="left", maintain_order="left")
        return found["node"].fill_null(-1).to_numpy()

    def read(self, batch: pl.DataFrame) -> Floats:
        """Each row's place, or NaN."""
        nodes = self.nodes(batch)
        return np.where(nodes[:, None] < 0, np.nan, self.network.places[nodes])

    def named(self, batch: pl.DataFrame) -> Flags:
        """Which rows have an id, known or not."""
        return as_text(batch[self.columns["zone"]]).is_not_null().to_numpy()


def link_nodes(table: Table, end: str, candidates: Sequence[str], network: Network) -> NodeIds:
    """Choose the column that holds the network's ids."""
    keys = pl.DataFrame(
        {"key": spelled_alike(pl.Series(network.ids)), "node": range(len(network.ids))}
    )
    keys = keys.filter(pl.col("key").is_unique())
    links = {name: NodeIds({"zone": name}, network, keys) for name in candidates}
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
