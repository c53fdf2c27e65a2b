"""Networks from NetworkX, and so from OSMnx's GraphML."""

import math
import warnings
from typing import Any

import numpy as np

from hypermatch_env.base.storage import PathLike, reading
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.roads.network import Network, make_network


def read_graphml(path: PathLike, metres: bool) -> Network:
    """Read a file, which may be packed with gzip."""
    import networkx

    with reading(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            graph = networkx.read_graphml(file, force_multigraph=True)
        except (SyntaxError, networkx.NetworkXError, ValueError, KeyError) as error:
            raise HyperMatchError(f"{path} is not valid GraphML: {error}") from None
    return from_graph(graph, str(path), metres)


def from_graph(graph: Any, label: str, metres: bool) -> Network:
    """Nodes have `x` and `y`, and edges a `length`. An undirected edge goes both ways."""
    nodes = [(str(node), data) for node, data in graph.nodes(data=True) if data]
    arcs = list(graph.edges(data="length"))
    if not graph.is_directed():
        arcs += [(head, tail, length) for tail, head, length in arcs]
    places = np.array([[_number(data.get(axis)) for axis in "yx"] for _, data in nodes])
    if not nodes:
        raise HyperMatchError(f"{label} has no nodes with an x and a y")
    ends = [str(arc[0]) for arc in arcs], [str(arc[1]) for arc in arcs]
    lengths = np.array([_number(arc[2]) for arc in arcs])
    return make_network(label, [name for name, _ in nodes], places, ends, lengths, metres)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
