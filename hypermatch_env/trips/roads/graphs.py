"""Read a network from a NetworkX graph, or from GraphML as OSMnx writes it."""

import math
import warnings
from typing import IO, Any

import numpy as np
import polars as pl

from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.trips.roads.building import RawNetwork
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
    arcs = [(str(tail), str(head), data) for tail, head, data in graph.edges(data=True)]
    if not graph.is_directed():
        arcs = [(*ends, arc[2]) for arc in arcs for ends in _directions(label, *arc)]
    places = np.array([[_number(data.get(axis)) for axis in "yx"] for _, data in nodes])
    ends = [arc[0] for arc in arcs], [arc[1] for arc in arcs]
    lengths, crs = np.array([_number(arc[2].get("length")) for arc in arcs]), graph.graph.get("crs")
    lines = pl.Series(
        [str(x["geometry"]) if "geometry" in x else None for *_, x in arcs], dtype=pl.String
    )
    about = Stated(str(crs) if crs else None), lines if lines.count() else None
    return RawNetwork(label, [name for name, _ in nodes], places, *ends, lengths, *about)


def _directions(label: str, one: str, other: str, data: Any) -> list[tuple[str, str]]:
    """An undirected edge goes both ways, unless OSMnx has marked it as one-way."""
    if str(data.get("oneway")).lower() not in ("true", "yes", "1"):
        return [(one, other), (other, one)]
    if {*(ends := (str(data.get("from")), str(data.get("to"))))} != {one, other}:
        raise HyperMatchError(
            f"{label} is undirected, and its one-way edge between {brief(one)} and {brief(other)} "
            "has no from and to: give the directed graph, or remove oneway"
        )
    return [ends]


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
