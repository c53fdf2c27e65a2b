"""A pool as the network reads it: a row of numbers per vertex and per live edge.

Gains and costs are divided by a unit that is itself measured on what has been revealed, so nothing
here changes with the unit of weight. Stored weights depend on these columns: changing one needs a
new version of the run format.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.jit import inline_kernel, kernel

Rows = NDArray[np.float32]

VERTEX_COLUMNS, EDGE_COLUMNS = 14, 12
CRITICAL, URGENT = 2, 3  # a column of the vertices, and one of the edges

_ROUNDS = 8  # of belief propagation
_TEMPERATURE = 0.4  # in units
_CHARGES = (0.4, 1.4)  # trial prices for a vertex that has all its wait ahead, in units


class Graph(NamedTuple):
    """One pool, or several side by side."""

    vertices: Rows
    edges: Rows
    places: Members  # each edge's rows of `vertices`, padded with -1
    gains: Rows  # in units
    scales: Rows  # what each vertex's price is a multiple of; 0 if waiting brings it nothing


class View(NamedTuple):
    """What a `Pool` and an observation both hold."""

    time_left: Ints
    patience: Ints
    solo_costs: Floats
    places: Members
    gains: Floats
    to_come: int
    d: int


def join(graphs: Sequence[Graph]) -> Graph:
    """Put graphs side by side."""
    columns = list(zip(*graphs, strict=True))
    vertices, edges, gains, scales = (np.concatenate(columns[i]) for i in (0, 1, 3, 4))
    k = max(g.places.shape[1] for g in graphs)
    places, row = np.full((len(edges), k), -1, np.int32), 0
    for graph in graphs:
        places[row : row + len(graph.places), : graph.places.shape[1]] = graph.places
        row += len(graph.places)
    sizes = np.array([(len(g.vertices), len(g.edges)) for g in graphs], np.int32)
    offsets = np.repeat(sizes[:, 0].cumsum() - sizes[:, 0], sizes[:, 1]).astype(np.int32)
    return Graph(vertices, edges, places + offsets[:, None] * (places >= 0), gains, scales)


@kernel
def describe(view: View, unit: float, spare: int) -> Graph:
    """The graph of one pool, with `spare` more columns per vertex for the caller to fill.

    A `unit` of 0 is measured on the pool itself.
    """
    n, m = len(view.time_left), len(view.gains)
    vertices = np.zeros((n, VERTEX_COLUMNS + spare), np.float32)
    edges = np.zeros((m, EDGE_COLUMNS), np.float32)
    graph = Graph(vertices, edges, view.places, np.empty(m, np.float32), np.empty(n, np.float32))
    unit = unit if unit > 0 else _pool_unit(view)
    _describe_vertices(view, unit, graph)
    _describe_edges(view, unit, graph)
    for trial in range(len(_CHARGES)):
        _propagate(graph, trial)
    return graph


@inline_kernel
def _pool_unit(view: View) -> float:
    """The mean gain per member after the first."""
    total = count = 0.0
    for edge in range(len(view.gains)):
        total += abs(view.gains[edge])
        count += max(size_of(view.places, edge) - 1, 1)
    if total == 0:
        for cost in view.solo_costs:
            total = max(total, cost)
    return total / max(count, 1.0) if total > 0 else 1.0


@inline_kernel
def size_of(members: Members, edge: int) -> int:
    """An edge's number of members."""
    size = 0
    for i in range(members.shape[1]):
        size += members[edge, i] >= 0
    return size


@inline_kernel
def _describe_vertices(view: View, unit: float, graph: Graph) -> None:
    n = len(view.time_left)
    for v in range(n):
        row, solo = graph.vertices[v], min(view.solo_costs[v] / unit, 50.0)
        ahead = min(view.time_left[v], view.to_come) / max(view.d - 1, 1)  # arrivals it will see
        row[0], row[1], row[CRITICAL] = ahead, math.sqrt(ahead), view.time_left[v] == 0
        row[3] = view.time_left[v] / max(view.patience[v] - 1, 1)
        row[4], row[5] = math.log1p(solo), solo > 0
        row[6], row[7] = 5 / max(view.d, 4), n / view.d
        row[8] = min(view.to_come / (2 * view.d), 1.0)
        graph.scales[v] = math.sqrt(ahead) * (1 + solo / 4)


@inline_kernel
def _describe_edges(view: View, unit: float, graph: Graph) -> None:
    for edge in range(len(view.gains)):
        gain = min(max(view.gains[edge] / unit, -1e6), 1e6)
        row, size = graph.edges[edge], size_of(view.places, edge)
        graph.gains[edge] = gain
        row[0], row[1], row[2] = math.asinh(gain), min(max(gain, -8.0), 8.0) / 3, min(size, 5) - 2
        row[4] = 1.0
        for v in view.places[edge, :size]:
            member = graph.vertices[v]
            row[URGENT] = max(row[URGENT], member[CRITICAL])
            row[4], row[5] = min(row[4], member[0]), row[5] + member[0] / size
            member[9] = max(member[9], row[0])
            member[10] = max(member[10], math.asinh(gain / size))
            member[11] += 1
    for v in range(len(view.time_left)):
        graph.vertices[v, 11] = math.log1p(graph.vertices[v, 11]) / 2


@kernel
def _propagate(graph: Graph, trial: int) -> None:
    """Belief propagation over the pool's matchings, weighted by exp(priced gain / temperature).

    It tells each edge its odds of being in a good matching, and each vertex how much it is wanted.
    """
    places, m = graph.places, len(graph.gains)
    pulls, totals = np.zeros(places.shape), np.zeros(len(graph.vertices))
    appeal, resist = np.empty(m), np.empty(places.shape[1])
    for edge in range(m):
        priced = graph.gains[edge]
        for v in places[edge, : size_of(places, edge)]:
            priced -= _CHARGES[trial] * graph.vertices[v, 0]
        graph.edges[edge, 6 + trial] = math.asinh(priced)
        appeal[edge] = math.exp(min(max(priced / _TEMPERATURE, -20.0), 20.0))
    for turn in range(_ROUNDS):
        for edge in range(m):
            odds, size = appeal[edge], size_of(places, edge)
            for i in range(size):
                resist[i] = 1 + max(totals[places[edge, i]] - pulls[edge, i], 0.0)
                odds /= resist[i]
            for i in range(size):
                pull = odds * resist[i]
                pull = math.sqrt(pull * pulls[edge, i]) if turn else pull  # damped
                totals[places[edge, i]] += pull - pulls[edge, i]
                pulls[edge, i] = pull
            if turn == _ROUNDS - 1:
                graph.edges[edge, 8 + trial] = math.asinh(_TEMPERATURE * math.log(odds + 1e-30))
                graph.edges[edge, 10 + trial] = odds / (1 + odds)
    for v in range(len(totals)):
        graph.vertices[v, 12 + trial] = _TEMPERATURE * math.log1p(max(totals[v], 0.0)) / 2
