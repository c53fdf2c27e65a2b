"""Solve with the table, and say beforehand what that would cost."""

import math

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.jit import lean_kernel
from hypermatch_env.offline.table import (
    Edges,
    Table,
    best_move,
    edge_bits,
    fill_block,
    find_cares,
    keep_reachable,
    make_table,
)

CELLS_PER_SECOND = 5e8  # on the low side, so that a table that is begun ends in time
_WHOLE_CELLS = 1 << 20  # a table up to this size is kept whole, and filled only once
_MOST_CELLS = 1 << 26  # 512 MB


def table_work(members: Members, gains: Floats) -> float:
    """The most cells that the table would update: infinity if it would not fit in memory."""
    n, width, passes = _survey(members, gains)
    if width > 26:
        return math.inf
    stride, masks = _stride(n, width), 1 << (width - 1)
    if (stride + n // stride + 2) * masks > _MOST_CELLS:
        return math.inf
    return (n * (masks + 16) + passes * masks) * (1 if stride == n else 2)


def by_table(members: Members, gains: Floats) -> Ints:
    """The rows of a best matching. There must be an edge, and `table_work` must be finite."""
    n, width, _ = _survey(members, gains)
    stride = _stride(n, width)
    edges, table = Edges(np.empty(n + 1, np.int64), members, gains), make_table(n, width, stride)
    _index(edges)
    find_cares(table, edges)
    keep_reachable(table, edges)
    # A block to a call, so that Ctrl-C is heard.
    for index in range((n - 1) // stride, -1, -1):
        fill_block(table, edges, index)
    choices, mask = np.empty(n, np.int64), 0
    for start in range(0, n, stride):
        mask = _follow(table, edges, start, mask, choices[start : start + stride])
    return choices[choices >= 0]


def _stride(n: int, width: int) -> int:
    return n if n << (width - 1) <= _WHOLE_CELLS else math.isqrt(n)


@lean_kernel
def _survey(members: Members, gains: Floats) -> tuple[int, int, float]:
    """The table's rows, its width, and the updates that edges make, in whole rows."""
    width, passes = 2, 0.0
    for edge in range(len(gains)):
        if gains[edge] > 0:
            share = 1.0
            for j in range(members.shape[1]):
                if members[edge, j] >= 0:
                    width = max(width, members[edge, j] - members[edge, 0] + 1)
                    share /= 2
            passes += 2 * share
    return members[-1, 0] - members[0, 0] + 1, width, passes


@lean_kernel
def _index(edges: Edges) -> None:
    """Fill in the starts, counting vertices from the first edge's."""
    members, edge = edges.members, 0
    for vertex in range(len(edges.starts)):
        while edge < len(members) and members[edge, 0] - members[0, 0] < vertex:
            edge += 1
        edges.starts[vertex] = edge


@lean_kernel
def _follow(table: Table, edges: Edges, start: int, mask: int, choices: Ints) -> int:
    """Write the best move of each vertex from `start` on. Returns the mask after them."""
    for offset in range(len(choices)):
        choices[offset] = best_move(table, edges, start + offset, mask)[1]
        if choices[offset] >= 0:
            mask |= edge_bits(edges.members, choices[offset])
        mask >>= 1
    return mask
