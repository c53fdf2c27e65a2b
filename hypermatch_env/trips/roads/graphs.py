"""Read a network from a NetworkX graph, or from GraphML as OSMnx writes it."""

import math
import warnings
from typing import IO, Any

import numpy as np
import polars as pl

from hypermatch_env.errors import HyperMatchError
from hypermatch_env.trips.roads.building import RawNetwork
from hypermatch_env.trips.roads.links import both_ways, was_undirected
from hypermatch_env.trips.roads.units import Stated


def read_graphml(file: IO[bytes], label: str) -> RawNetwork:
    """Read GraphML from an open file."""
    import networkx

    with warnings.catch_warnings(action="ignore"):
        try:
            graph = networkx.read_graphml(file, force_multigraph=True)
        except (SyntaxError, networkx.NetworkXError, ValueError, KeyError) as error:
            raise HyperMatchError(f"{label} is not valid GraphML: {error}") from None
    return from_graph(graph, label)


def from_graph(graph: Any, label: str) -> RawNetwork:
    """Read a graph whose nodes have `x` and `y`, and edges a `length` and perhaps a `geometry`."""
    nodes = [(str(node), data) for node, data in graph.nodes(data=True) if data]
    if not nodes:
        raise HyperMatchError(f"{label} has no nodes with an x and a y")
    edges = list(graph.edges(data=True))
    columns: dict[str, Any] = {
        "tail": [str(tail) for tail, _, _ in edges],
        "head": [str(head) for _, head, _ in edges],
    }
    for key in ("oneway", "from", "to", "geometry"):
        columns[key] = [str(data[key]) if key in data else None for *_, data in edges]
    lengths = np.array([_number(data.get("length")) for *_, data in edges])
    links = pl.DataFrame(columns, dict.fromkeys(columns, pl.String)).with_columns(length=lengths)
    if not graph.is_directed() or was_undirected(links):
        links = both_ways(label, links.with_row_index(), is_undirected=True)
        links = links.sort("index", maintain_order=True)  # Streets stay in the graph's order.
    crs = graph.graph.get("crs")
    return RawNetwork(
        label,
        [name for name, _ in nodes],
        np.array([[_number(data.get(axis)) for axis in "yx"] for _, data in nodes]),
        links["tail"].to_list(),
        links["head"].to_list(),
        links["length"].to_numpy(),
        Stated(str(crs) if crs else None),
        links["geometry"] if links["geometry"].count() else None,
    )


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
