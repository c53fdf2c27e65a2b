"""Turn a batch of observations into one graph."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agents.graph import EDGE_COLUMNS, VERTEX_COLUMNS, Graph, Rows, View, describe
from hypermatch_env.base.arrays import Ints
from hypermatch_env.jit import inline_kernel, kernel


class _Batch(NamedTuple):
    """The observation's arrays as SB3 passes them: float32, with a row per observation."""

    present: Rows
    time_left: Rows
    solo_cost: Rows
    members: Rows
    gain: Rows
    to_come: Rows


KEYS = _Batch._fields


def batch_graph(arrays: Mapping[str, Rows]) -> tuple[Graph, Ints, tuple[Ints, Ints]]:
    """The graph, each vertex's observation, and each edge's observation and row in it."""
    batch = _Batch(*(np.ascontiguousarray(arrays[key], np.float32) for key in KEYS))
    k = batch.members.shape[1] // batch.gain.shape[1]
    owners, edges = batch.present.nonzero()[0], (batch.members[:, ::k] >= 0).nonzero()
    n, m = len(owners), len(edges[0])
    graph = Graph(
        np.empty((n, VERTEX_COLUMNS), np.float32),
        np.empty((m, EDGE_COLUMNS), np.float32),
        np.empty((m, k), np.int32),
        np.empty(m, np.float32),
        np.empty(n, np.float32),
    )
    _fill(batch, np.bincount(edges[0], minlength=len(batch.gain)), graph)
    return graph, owners, (edges[0], edges[1])


@kernel
def _fill(batch: _Batch, counts: Ints, graph: Graph) -> None:
    d, k = batch.present.shape[1], graph.places.shape[1]
    time_left, patience, solo = np.empty(d, np.int32), np.empty(d, np.int32), np.empty(d)
    place_of = np.empty(d, np.int32)
    vertex = edge = 0
    for row, m in enumerate(counts):
        n = 0
        for slot in range(d):
            place_of[slot], time_left[n] = n, batch.time_left[row, slot]
            patience[n], solo[n] = time_left[n] + d - slot, batch.solo_cost[row, slot]
            n += batch.present[row, slot] != 0
        places, gains = np.empty((m, k), np.int32), np.empty(m)
        for j in range(m):
            gains[j] = batch.gain[row, j]
            for i in range(k):
                slot = int(batch.members[row, j * k + i])
                places[j, i] = place_of[slot] if 0 <= slot < d and n else -1
                places[j, i] = min(places[j, i], n - 1)  # in bounds even for a random sample
        to_come = int(batch.to_come[row, 0])
        view = View(time_left[:n], patience[:n], solo[:n], places, gains, to_come, d)
        _paste(describe(view, 0.0, 0), graph, vertex, edge)
        vertex, edge = vertex + n, edge + m


@inline_kernel
def _paste(part: Graph, graph: Graph, vertex: int, edge: int) -> None:
    for v in range(len(part.scales)):
        graph.scales[vertex + v] = part.scales[v]
        for column in range(VERTEX_COLUMNS):
            graph.vertices[vertex + v, column] = part.vertices[v, column]
    for e in range(len(part.gains)):
        graph.gains[edge + e] = part.gains[e]
        for column in range(EDGE_COLUMNS):
            graph.edges[edge + e, column] = part.edges[e, column]
        for i in range(part.places.shape[1]):
            graph.places[edge + e, i] = part.places[e, i] + (
                vertex if part.places[e, i] >= 0 else 0
            )
