"""The hypergraph network: messages pass between vertices and the edges that hold them.

No weight depends on n, d or k. The forward pass is written once for NumPy and torch arrays, so an
agent plays without torch.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.features.pool import EDGE_COLUMNS, Graph, Rows
from hypermatch_env.base.arrays import Members, widen
from hypermatch_env.base.jit import lean_kernel

TEMPERATURE_HEAD = "warmth_head"
"""The name of the weight that gives temperatures. Only a network that plans has it."""

BASE_HEAD = "base_head"
"""The name of the weight that scales base prices. Only a network that plans has it."""

STAKES_HEAD = "stakes_head"
"""The name of the weight that scales an edge's stakes. It came with `context`, in format 4."""


class Operations(NamedTuple):
    """The operations that NumPy and torch spell differently."""

    relu: Callable[[Any], Any]
    exp: Callable[[Any], Any]
    log1p: Callable[[Any], Any]
    to_edges: Callable[[Any, Members], Any]
    to_vertices: Callable[[Any, Members, int], Any]


class Output(NamedTuple):
    """The network's output, in units of weight."""

    prices: Any  # (vertices,) what each vertex would earn by waiting
    gains: Any  # (edges,) each edge's gain, less its members' prices, plus its correction
    corrections: Any  # (edges,)
    vertices: Any  # (vertices, width) the last hidden layer
    log_temperatures: Any  # (vertices,) their mean in a pool sets the temperature of soft values


def shapes(
    vertex_columns: int,
    width: int,
    layers: int,
    is_soft: bool = False,
    is_priced: bool = False,
    has_context: bool = False,
) -> dict[str, tuple[int, int]]:
    """Each weight's shape. A name ending in `bias` is added, and any other is multiplied by."""
    sizes = {"vertex": (vertex_columns, width), "vertex_bias": (1, width)}
    sizes |= {"edge": (EDGE_COLUMNS, width), "edge_bias": (1, width)}
    for i in range(layers):
        sizes |= {f"{name}{i}": (width, width) for name in ("down", "up", "own", "heard", "mix")}
        sizes[f"{i}bias"] = (1, width)
    sizes |= {"last": (width, width), "price_head": (width, 1), "edge_head": (width, 1)}
    heads = [TEMPERATURE_HEAD] * is_soft + [BASE_HEAD] * is_priced
    later = {f"context{i}": (width, width) for i in range(layers)} | {STAKES_HEAD: (width, 2)}
    return sizes | dict.fromkeys(heads, (width, 1)) | (later if has_context else {})


def sizes_of(weights: Mapping[str, Any]) -> tuple[int, int]:
    """A network's width and layers."""
    return weights["vertex"].shape[1], sum(name.startswith("down") for name in weights)


def forward(weights: Mapping[str, Any], graph: Graph, ops: Operations) -> Output:
    """Run the network on NumPy or torch arrays. `places` and `sizes` are always NumPy's."""
    w, places = weights, graph.places
    vertices = ops.relu(graph.vertices @ w["vertex"] + w["vertex_bias"])
    edges = graph.edges @ w["edge"] + w["edge_bias"]
    for i in range(sizes_of(w)[1]):
        edges = edges + ops.to_edges(vertices @ w[f"down{i}"], places)
        messages = ops.relu(edges) @ w[f"up{i}"]
        edges = edges + messages
        # This is a soft maximum, which serves a pool of ten edges and one of thousands alike.
        received = ops.log1p(
            ops.to_vertices(ops.exp(messages.clip(-20, 20)), places, len(vertices))
        )
        update = vertices @ w[f"own{i}"] + received @ w[f"heard{i}"] + w[f"{i}bias"]
        if f"context{i}" in w:
            update = update + _context(vertices, graph, w[f"context{i}"], ops)
        vertices = vertices + ops.relu(update) @ w[f"mix{i}"]
    edges = ops.relu(edges + ops.to_edges(vertices @ w["last"], places))
    prices = (vertices @ w["price_head"])[:, 0] * graph.scales - graph.costs
    if BASE_HEAD in w:
        prices = prices + (1 + (vertices @ w[BASE_HEAD])[:, 0]) * graph.bases
    corrections = edges @ w["edge_head"]
    if STAKES_HEAD in w:
        stakes = (1 + edges @ w[STAKES_HEAD]) * graph.stakes[:, :2]
        corrections = stakes[:, :1] + stakes[:, 1:] + corrections * graph.stakes[:, 2:]
    gains = graph.gains + (corrections - ops.to_edges(prices[:, None], places))[:, 0]
    logs = (vertices @ w[TEMPERATURE_HEAD])[:, 0] if TEMPERATURE_HEAD in w else 0 * prices
    return Output(prices, gains, corrections[:, 0], vertices, logs.clip(-3, 2))


def _context(vertices: Any, graph: Graph, weight: Any, ops: Operations) -> Any:
    """Tell each vertex of its whole pool, such as that many wait for a role that nobody has."""
    count = len(graph.sizes)
    owners = np.arange(count, dtype=np.int32).repeat(graph.sizes)[:, None]
    sizes = ops.to_vertices(0 * graph.costs[:, None] + 1, owners, count)
    return ops.to_edges(ops.to_vertices(vertices, owners, count) / (sizes + 4) @ weight, owners)


def split_output(output: Output, graphs: Sequence[Graph]) -> Iterator[Output]:
    """Split the output for joined graphs into each graph's own output."""
    vertices = edges = slice(0, 0)
    for graph in graphs:
        vertices = slice(vertices.stop, vertices.stop + len(graph.vertices))
        edges = slice(edges.stop, edges.stop + len(graph.edges))
        rows = vertices, edges, edges, vertices, vertices
        yield Output(*(column[part] for column, part in zip(output, rows, strict=True)))


def to_edges(rows: Rows, places: Members) -> Rows:
    """For each edge, the sum of its members' rows."""
    sums = np.zeros((len(places), rows.shape[1]), np.float32)
    _add_along(places, rows, sums, True)
    return sums


def to_vertices(rows: Rows, places: Members, count: int) -> Rows:
    """For each vertex, the sum of its edges' rows: the transpose of `to_edges`."""
    sums = np.zeros((count, rows.shape[1]), np.float32)
    _add_along(places, rows, sums, False)
    return sums


@lean_kernel
def _add_along(places: Members, rows: Rows, sums: Rows, into_edges: bool) -> None:
    for edge in range(len(places)):
        for i in range(places.shape[1]):
            vertex = widen(places[edge, i])
            to, source = (edge, vertex) if into_edges else (vertex, edge)
            if vertex >= 0:
                total, row = sums[to], rows[source]
                for column in range(len(row)):
                    total[column] += row[column]


NUMPY = Operations(lambda x: np.maximum(x, 0), np.exp, np.log1p, to_edges, to_vertices)
