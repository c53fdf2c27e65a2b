"""Solve with the table, and say beforehand what that would cost."""

import math

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.offline.table import (
    SortedEdges,
    best_move,
    edge_bits,
    find_cares,
    load_block,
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
    starts = members[:, 0].searchsorted(members[0, 0] + np.arange(n + 1, dtype=np.int32))
    edges, table = SortedEdges(starts, members, gains), make_table(n, width, stride)
    find_cares(table.cares, edges, table.block.shape[1] - 1, True)
    for index in range((n - 1) // stride, -1, -1):  # a block to a call, so that Ctrl-C is heard
        load_block(table, edges, index)
    choices, mask = np.empty(n, np.int64), 0
    for start in range(0, n, stride):
        if start:
            load_block(table, edges, start // stride)
        mask = _follow(table.block, table.cares, edges, start, mask, choices)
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
def _follow(
    block: Floats, cares: Ints, edges: SortedEdges, start: int, mask: int, choices: Ints
) -> int:
    """Write the best move of each vertex in the block. Returns the mask after them."""
    for vertex in range(start, min(start + len(block) - 1, len(choices))):
        _, edge = best_move(block[vertex - start + 1], cares[vertex + 1], edges, vertex, mask)
        choices[vertex] = edge
        mask = (mask | edge_bits(edges.members, edge) if edge >= 0 else mask) >> 1
    return mask
