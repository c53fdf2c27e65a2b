"""The matching that the planner would go on with after each action."""

import numpy as np

from agents.graph import CRITICAL, URGENT, Graph, Rows
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.jit import inline_kernel, kernel
from hypermatch_env.offline.search import UNLIMITED, search


@kernel
def best_plans(graph: Graph, gains: Rows, sizes: Ints) -> tuple[Ints, Ints]:
    """Pairs of (action, edge), for each edge of the best matching that goes with each action.

    `sizes` has each pool's numbers of vertices, edges and actions. Its actions are waiting and then
    its urgent edges, or none at all. Actions are numbered through all pools.
    """
    room = 0
    for pool in range(len(sizes)):
        room += sizes[pool, 0] * sizes[pool, 2]
    pairs, gone = np.empty((2, room), np.int64), np.zeros(len(graph.scales) + 1, np.bool_)
    count = action = vertex = first = 0
    for pool in range(len(sizes)):
        n, m = sizes[pool, 0], sizes[pool, 1]
        places, left = graph.places[first : first + m], np.empty(m)
        for choice in range(-1, m if sizes[pool, 2] else -1):
            if choice >= 0 and not graph.edges[first + choice, URGENT]:
                continue
            for v in range(vertex, vertex + n):
                gone[v] = choice < 0 and graph.vertices[v, CRITICAL] > 0
            if choice >= 0:
                for v in places[choice]:
                    gone[v] = v >= 0
                pairs[0, count], pairs[1, count] = action, first + choice
                count += 1
            _gains_without(places, gains[first:], gone, left)
            for edge in search(places, left, UNLIMITED)[1]:
                pairs[0, count], pairs[1, count] = action, first + edge
                count += 1
            action += 1
        vertex, first = vertex + n, first + m
    return pairs[0, :count], pairs[1, :count]


@inline_kernel
def _gains_without(places: Members, gains: Rows, gone: Flags, left: Floats) -> None:
    for edge in range(len(places)):
        left[edge] = gains[edge]
        for v in places[edge]:
            if gone[v]:
                left[edge] = 0.0
