"""What the episode so far says about how easily each vertex finds partners."""

import math
from typing import NamedTuple

import numpy as np

from agents.geography import LIKENESS_COLUMNS, POSITION_COLUMNS, compare, include, position
from agents.graph import VERTEX_COLUMNS, Graph, Rows, View, describe, size_of
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.engine.pool import Past, Pool, Setting
from hypermatch_env.jit import inline_kernel, kernel

HISTORY_COLUMNS = 8 + LIKENESS_COLUMNS + POSITION_COLUMNS

_VERTICES, _EDGES, _GAIN, _PARTNERS, _SOLO = range(5)  # entries of a memory's totals


class Memory(NamedTuple):
    """Sums over all that has been revealed."""

    totals: Floats
    offers: Floats  # per vertex: the count, the sum and the largest of its edges' gains per member
    likeness: Floats  # per vertex: how well it would have shared with earlier trips
    cloud: Floats  # the centre and the spread of all places


def make_memory(setting: Setting) -> Memory:
    """For the start of an episode."""
    likeness = np.zeros((setting.n, LIKENESS_COLUMNS))
    return Memory(np.zeros(5), np.zeros((setting.n, 3)), likeness, np.zeros(3))


def graph_of(pool: Pool, memory: Memory | None) -> Graph:
    """A pool's graph: with a memory, which it updates, or from what an observation holds."""
    places = pool.places.astype(np.int32)
    view = View(
        pool.time_left,
        pool.patience,
        pool.solo_costs,
        places,
        pool.gains,
        pool.to_come,
        pool.setting.d,
    )
    if memory is None:
        return describe(view, 0.0, 0)
    return _describe_with_history(view, pool.vertices, pool.past, memory)


@kernel
def _describe_with_history(view: View, vertices: Ints, past: Past, memory: Memory) -> Graph:
    _catch_up(past, memory)
    totals = memory.totals
    unit = totals[_GAIN] / totals[_PARTNERS] if totals[_GAIN] > 0 else 0.0
    graph = describe(view, unit, HISTORY_COLUMNS)
    for i in range(len(vertices)):
        _recall(memory, vertices[i], view.d, unit, graph.vertices[i, VERTEX_COLUMNS:])
        if past.features.shape[1] == 4:
            position(
                past.features, vertices[i], memory.cloud, graph.vertices[i, -POSITION_COLUMNS:]
            )
    return graph


@inline_kernel
def _recall(memory: Memory, vertex: int, d: int, unit: float, row: Rows) -> None:
    totals, offers = memory.totals, memory.offers[vertex]
    arrived, per_unit = totals[_VERTICES], 1 / unit if unit > 0 else 0.0
    windows = (min(vertex, d - 1) + arrived - vertex) / d  # of possible partners that it has met
    row[0], row[1] = math.log1p(offers[0] / windows) / 2, math.log1p(offers[1] * per_unit / windows)
    row[2], row[3] = math.asinh(offers[2] * per_unit), windows / 2
    row[4] = math.log1p(totals[_EDGES] / max(arrived - d / 2, arrived / 2)) / 2
    row[5] = min(totals[_PARTNERS] / max(totals[_EDGES], 1.0) - 1, 0.8)
    row[6] = math.log1p(totals[_SOLO] / arrived * per_unit)
    row[7] = 1 / math.sqrt(1 + vertex / 4)
    for i in range(memory.likeness.shape[1]):
        row[8 + i] = math.log1p((1 + 3 * (i % 3)) * d * memory.likeness[vertex, i]) / 2


@inline_kernel
def _catch_up(past: Past, memory: Memory) -> None:
    totals = memory.totals
    for vertex in range(int(totals[_VERTICES]), len(past.solo_costs)):
        totals[_SOLO] += past.solo_costs[vertex]
        if past.features.shape[1] == 4:
            compare(past.features, vertex, memory.likeness[vertex])
            include(past.features, vertex, memory.cloud)
    for edge in range(int(totals[_EDGES]), len(past.gains)):
        gain, size = max(past.gains[edge], 0.0), size_of(past.members, edge)
        totals[_GAIN] += gain
        totals[_PARTNERS] += max(size - 1, 1)
        for vertex in past.members[edge, :size]:
            memory.offers[vertex, 0] += gain > 0
            memory.offers[vertex, 1] += gain / size
            memory.offers[vertex, 2] = max(memory.offers[vertex, 2], gain / size)
    totals[_VERTICES], totals[_EDGES] = len(past.solo_costs), len(past.gains)
