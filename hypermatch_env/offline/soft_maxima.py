"""Soft maxima over matchings: the logarithm of the sum, over all of them, of exp(total score).

This is the log partition function. Vertices are numbered from 0, a set of them is a bitmask, and
edges are in tuple order.
"""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members, Records, record
from hypermatch_env.base.jit import inline_kernel, kernel, lean_kernel

MOST_VERTICES = 62

_BITS = np.append(1 << np.arange(MOST_VERTICES), 0)  # The padding -1 reads the last entry.
_ARC = record(source=np.int32, target=np.int32, edge=np.int32)  # Edge -1 leaves a vertex free.
_NODE = record(vertices=np.int64, sibling=np.int64)


class Diagram(NamedTuple):
    """All matchings of some sets of vertices, as paths from each set's root to node 0.

    This is a decision diagram. A node is a set of free vertices, and an arc either matches the
    first of them or leaves it free. An arc leads to a node whose own arcs come later in `arcs`.
    """

    arcs: Records
    roots: Ints  # (sets,) the node of each set
    nodes: int  # the number of nodes


def bits_of(places: Members) -> Ints:
    """The bitmask of each edge, from its row of vertices in `places` (edges, k)."""
    return _BITS[places].sum(axis=1)


@kernel
def diagram_of(edges: Ints, sets: Ints, most_arcs: int) -> Diagram:
    """The diagram of the bitmasks `edges` and `sets`. It has no nodes if it exceeds `most_arcs`."""
    roots, room = np.empty(len(sets), np.int64), 256
    while room <= 2 * len(sets):
        room *= 4
    while True:
        arcs, nodes = np.empty(room // 2, _ARC), np.empty(room + 1, _NODE)
        index, layers = np.zeros(2 * room, np.int32), np.zeros(MOST_VERTICES + 1, np.int64)
        arc_count, node_count = _unfold(edges, sets, roots, arcs, nodes, index, layers)
        if node_count or room >= 2 * most_arcs:
            return Diagram(arcs[:arc_count], roots, node_count)
        room *= 4


@kernel
def pruned_diagram(edges: Ints, order: Ints, sets: Ints, most_arcs: int) -> Diagram:
    """The diagram of the edges in `order`, which lists their rows from best to worst.

    The worst third of them is left out, again and again, until the diagram fits in `most_arcs`.
    """
    kept = len(order)
    while True:
        rows, bits, count = np.zeros(len(edges), np.int64), np.empty(kept, np.int64), 0
        for place in range(kept):
            rows[order[place]] = 1
        for edge in range(len(edges)):  # This turns `rows` from flags into a list of the kept rows.
            if rows[edge]:
                rows[count], bits[count], count = edge, edges[edge], count + 1
        diagram = diagram_of(bits, sets, most_arcs + 2 * len(sets))
        if diagram.nodes:
            for arc in diagram.arcs:
                arc.edge = rows[arc.edge] if arc.edge >= 0 else -1
            return diagram
        kept -= kept // 3 + 1


@kernel
def soft_values(diagram: Diagram, scores: Floats) -> Floats:
    """The soft maximum over the matchings of each node's set, given `scores` (edges,)."""
    values = np.zeros(diagram.nodes)
    for node in range(1, diagram.nodes):
        values[node] = -math.inf
    for i in range(len(diagram.arcs) - 1, -1, -1):
        arc = diagram.arcs[i]
        path = values[arc.target] + (scores[arc.edge] if arc.edge >= 0 else 0.0)
        values[arc.source] = soft_max(values[arc.source], path)
    return values


@kernel
def pull_back(diagram: Diagram, scores: Floats, values: Floats, slopes: Floats) -> Floats:
    """Backpropagate through `soft_values`, whose result is `values`.

    `slopes` (sets,) is a gradient in the roots' values. Returns the gradient in the scores.
    """
    flows, gradient = np.zeros(diagram.nodes), np.zeros(len(scores))
    for i in range(len(slopes)):
        flows[diagram.roots[i]] += slopes[i]
    for arc in diagram.arcs:
        path = values[arc.target] + (scores[arc.edge] if arc.edge >= 0 else 0.0)
        flow = flows[arc.source] * math.exp(path - values[arc.source])
        flows[arc.target] += flow
        if arc.edge >= 0:
            gradient[arc.edge] += flow
    return gradient


@lean_kernel
def _unfold(
    edges: Ints, sets: Ints, roots: Ints, arcs: Records, nodes: Records, index: Ints, layers: Ints
) -> tuple[int, int]:
    """Build the diagram. Returns the numbers of arcs and nodes, or zeros if they do not fit.

    The nodes whose first vertex is v form a linked list, from `layers[v]` along their `sibling`.
    """
    count, size, first, used = 0, 1, 0, 0
    for edge in range(len(edges)):
        used |= edges[edge]
    for i in range(len(sets)):
        roots[i], size = _node_of(sets[i] & used, nodes, size, index, layers)
    for vertex in range(MOST_VERTICES):
        bit, stop, node = 1 << vertex, first, layers[vertex]
        while stop < len(edges) and edges[stop] & bit:
            stop += 1
        used = 0  # Only the vertices that later edges use still matter.
        for edge in range(stop, len(edges) if node else 0):
            used |= edges[edge]
        while node:
            free = nodes[node].vertices
            for edge in range(first - 1, stop):
                taken = edges[edge] if edge >= first else bit
                if taken & free == taken:
                    if count == len(arcs):
                        return 0, 0
                    arc = arcs[count]
                    arc.target, size = _node_of(free & ~taken & used, nodes, size, index, layers)
                    arc.source, arc.edge, count = node, edge if edge >= first else -1, count + 1
            node = nodes[node].sibling
        first = stop
    return count, size


@inline_kernel
def _node_of(
    vertices: int, nodes: Records, size: int, index: Ints, layers: Ints
) -> tuple[int, int]:
    """Find a set's node in the hash table, or add one. Returns it, and the number of nodes."""
    if not vertices:
        return 0, size
    at = ((vertices * 0x2545F4914F6CDD1D) >> 40) & (len(index) - 1)
    while index[at] and nodes[index[at]].vertices != vertices:
        at = (at + 1) & (len(index) - 1)
    if not index[at]:
        first = 0
        while not vertices >> first & 1:
            first += 1
        nodes[size].vertices, nodes[size].sibling = vertices, layers[first]
        index[at] = layers[first] = size
        size += 1
    return index[at], size


@inline_kernel
def soft_max(one: float, other: float) -> float:
    """Compute log(exp(one) + exp(other)). Either argument may be minus infinity, but not both."""
    return max(one, other) + math.log1p(math.exp(-abs(one - other)))
