"""Shortest paths between chosen stops, by A* with landmarks (Goldberg and Harrelson, 2005).

A search from one node serves all its targets: what it has settled stays exact when it turns to the
next. So it never costs much more than Dijkstra's, and gives the same numbers to the last bit.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from hypermatch_env.base.arrays import Flags, Floats, Ints, Records, record, widen
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.trips.roads.network import Network

_MOST_LANDMARKS = 16
_TRIPS_PER_LANDMARK = 50  # a landmark costs two searches of the whole network
_MOST_CELLS = 50_000_000  # limits the size of the table of the landmarks' distances
_MOST_TURNS = 24  # after so many targets, a search stops aiming and goes on as Dijkstra's
_NODES_PER_CALL = 4_000_000  # limits a kernel's call, as Ctrl-C is heard only between calls
_SHRINK = 1 - 1e-7  # keeps the bounds below the truth in spite of rounding

# A node's `km` and `settled` belong to the last search that reached it, which began at `source`.
_NODE = record(km=np.float64, source=np.int32, settled=np.bool_)
_ENTRY = record(key=np.float64, node=np.int64)


class _Arcs(NamedTuple):
    starts: Ints  # node v's arcs are `starts[v]:starts[v + 1]`
    heads: Ints
    km: Floats
    stop_only: Flags
    potentials: Floats  # [v, 2i] is the km from landmark i to v, and [v, 2i + 1] minus the km back


class Router:
    """Measures shortest paths on one network. More `trips` make more landmarks worth their cost."""

    def __init__(self, network: Network, trips: int) -> None:
        arcs, size = network.arcs, len(network.ids)
        count = min(trips // _TRIPS_PER_LANDMARK, _MOST_LANDMARKS, _MOST_CELLS // (2 * size))
        potentials, nearest, back = np.empty((size, 2 * count)), np.inf, arcs.T.tocsr()
        landmark = network.places[:, 0].argmax()
        for i in range(count):  # each landmark is the node farthest from those before it
            there, home = dijkstra(arcs, indices=landmark), dijkstra(back, indices=landmark)
            potentials[:, 2 * i], potentials[:, 2 * i + 1] = there, -home
            landmark = (nearest := np.minimum(nearest, there + home)).argmax()
        starts, heads = arcs.indptr.astype(np.int32), arcs.indices.astype(np.int32)
        km = arcs.data.astype(float)
        self._graph = _Arcs(starts, heads, km, network.stop_only_flags, potentials)

    def measure(
        self,
        stops: Ints,
        band: Floats,
        progress: Callable[[int, int], None] | None = None,
        through_any: bool = False,
    ) -> None:
        """Fill in the legs that a band asks for. `paths` describes a band's layout.

        A negative entry asks for its leg, and is minus a limit in km: a longer leg may be given as
        infinity. With `through_any`, paths also pass through stop-only nodes.
        """
        stops, (graph, nodes, heap) = stops.astype(np.int64), self._new_search(through_any)
        rows = np.flatnonzero(band.min(axis=1) < 0)
        rows = rows[np.argsort(stops[rows], kind="stable")]
        firsts = np.flatnonzero(np.diff(stops[rows], prepend=-1))
        calls = np.split(rows, firsts[:: _NODES_PER_CALL // len(nodes) + 1][1:])
        for done, some in enumerate(calls):
            _measure(graph, stops, some, band, -(band.shape[1] // 2), nodes, heap)
            if progress:
                progress(done + 1, len(calls))

    def distances(
        self, source: int, targets: Ints, limits: Floats | float, through_any: bool = False
    ) -> Floats:
        """The km from one node to others. One that is past its limit may be infinity."""
        band, (graph, nodes, heap) = np.empty((1, len(targets))), self._new_search(through_any)
        band[0] = -limits
        stops = np.append(source, targets).astype(np.int64)
        _measure(graph, stops, np.zeros(1, np.int64), band, 1, nodes, heap)
        return band[0]

    def _new_search(self, through_any: bool) -> tuple[_Arcs, Records, Records]:
        graph = self._graph._replace(stop_only=self._graph.stop_only & (not through_any))
        nodes, heap = np.zeros(len(graph.stop_only), _NODE), np.empty(len(graph.km) + 1, _ENTRY)
        nodes["source"] = -1
        return graph, nodes, heap


@lean_kernel
def _measure(
    graph: _Arcs, stops: Ints, rows: Ints, band: Floats, shift: int, nodes: Records, heap: Records
) -> None:
    """Fill in some rows. Entry [row, column] is the leg to `stops[row + column + shift]`."""
    source, size, turns = widen(-1), widen(0), 0
    for row in rows:
        if stops[row] != source:
            source, size, turns = stops[row], widen(1), 0
            start = nodes[source]
            start.km, start.source, start.settled, heap[0].node = 0.0, source, False, source
        for column in range(band.shape[1]):
            limit = -band[row, column]
            if limit <= 0:
                continue
            target = stops[row + column + shift]
            if not _is_settled(nodes, target, source) and _bound(graph, source, target) <= limit:
                aim = target if turns < _MOST_TURNS else widen(-1)
                if turns <= _MOST_TURNS:
                    size = _turn(graph, nodes, heap, size, aim)
                turns += 1
                while size and heap[0].key <= limit and not _is_settled(nodes, target, source):
                    size = _settle_next(graph, nodes, heap, size, source, aim)
            band[row, column] = nodes[target].km if _is_settled(nodes, target, source) else math.inf


@inline_kernel
def _is_settled(nodes: Records, node: int, source: int) -> bool:
    return nodes[node].source == source and nodes[node].settled


@inline_kernel
def _bound(graph: _Arcs, node: int, aim: int) -> float:
    """A lower bound on the km from a node to the `aim`, or 0 where that is -1."""
    potentials, bound = graph.potentials, 0.0
    for column in range(potentials.shape[1] if aim >= 0 else 0):
        gap = potentials[aim, column] - potentials[node, column]
        bound = gap if gap > bound else bound
    return bound * _SHRINK


@inline_kernel
def _turn(graph: _Arcs, nodes: Records, heap: Records, size: int, aim: int) -> int:
    """Reorder the heap for a search toward the node `aim`. Returns the heap's size."""
    kept = widen(0)
    for place in range(size):
        node = heap[place].node
        if not nodes[node].settled:
            kept = _push(heap, kept, nodes[node].km + _bound(graph, node, aim), node)
    return kept


@inline_kernel
def _settle_next(
    graph: _Arcs, nodes: Records, heap: Records, size: int, source: int, aim: int
) -> int:
    """Take the heap's first node, and go along its arcs. Returns the heap's size."""
    node = heap[0].node
    here, size = nodes[node], _pop(heap, size)
    is_passed = not here.settled and (node == source or not graph.stop_only[node])
    here.settled = True
    for arc in range(graph.starts[node], graph.starts[node + is_passed]):
        head, km = widen(graph.heads[arc]), here.km + graph.km[arc]
        there = nodes[head]
        if there.source != source or (km < there.km and not there.settled):
            there.km, there.source, there.settled = km, source, False
            size = _push(heap, size, km + _bound(graph, head, aim), head)
    return size


@inline_kernel
def _push(heap: Records, size: int, key: float, node: int) -> int:
    at = size
    while at and heap[(at - 1) >> 1].key > key:
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at].key, heap[at].node = key, node
    return size + 1


@inline_kernel
def _pop(heap: Records, size: int) -> int:
    at, last = widen(0), size - 1
    while 2 * at + 1 < last:
        child = 2 * at + 1
        child += child + 1 < last and heap[child + 1].key < heap[child].key
        if heap[child].key >= heap[last].key:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = heap[last]
    return last
