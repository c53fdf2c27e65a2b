"""The exact dynamic program for narrow windows.

Row `i` of the table holds, for each `mask`, the best gain from edges whose first vertex is `i` or
later, given that bit `b` of `mask` marks vertex `i + b` as taken. Edges span at most `width`
vertices, so earlier edges can have taken only the first `width - 1`. A row is filled only for the
masks within its `cares`: the bits that can change its value.

Only every `stride`-th row is kept, plus one block of consecutive rows that is recomputed on
demand. With a stride of sqrt(n), memory is 2 sqrt(n) rows and a forward pass costs one more fill.
"""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.jit import inline_kernel, lean_kernel


class Edges(NamedTuple):
    """Edges by first vertex: those of vertex `v` are rows `starts[v]:starts[v + 1]`."""

    starts: Ints
    members: Members
    gains: Floats


class Table(NamedTuple):
    """Room for the rows of one instance."""

    marks: Floats  # marks[j] is row (j + 1) * stride
    block: Floats  # block[r] is row loaded * stride + r, for r up to the stride
    loaded: Ints  # one entry
    cares: Ints  # for each row, and one past the last


def make_table(n: int, width: int, stride: int) -> Table:
    """Allocate a table for up to `n` vertices and edges of diameter below `width`."""
    masks = 1 << max(width - 1, 1)
    marks, block = np.empty((-(-n // stride), masks)), np.empty((stride + 1, masks))
    return Table(marks, block, np.zeros(1, np.int64), np.zeros(n + 1, np.int64))


@lean_kernel
def fill(table: Table, edges: Edges) -> float:
    """Compute the table and return the best total gain."""
    n, stride = len(edges.starts) - 1, len(table.block) - 1
    find_cares(table, edges)
    for index in range((n - 1) // stride, -1, -1):
        fill_block(table, edges, index)
    return table.block[0, 0]


@lean_kernel
def find_cares(table: Table, edges: Edges) -> None:
    """A row cares for the vertices that edges from there on use."""
    n, cares, full = len(edges.starts) - 1, table.cares, table.block.shape[1] - 1
    cares[n] = 0
    for vertex in range(n - 1, -1, -1):
        cares[vertex] = (cares[vertex + 1] << 1 | _used_from(edges, vertex)) & full


@lean_kernel
def keep_reachable(table: Table, edges: Edges) -> None:
    """Cut the cares to the vertices that earlier edges use too.

    That leaves far fewer masks, but the table then answers only for the states that its own moves
    from vertex 0 lead to.
    """
    earlier = 0
    for vertex in range(len(edges.starts) - 1):
        table.cares[vertex] &= earlier
        earlier = (earlier | _used_from(edges, vertex)) >> 1


@lean_kernel
def fill_block(table: Table, edges: Edges, index: int) -> None:
    """One step of `fill`, after `find_cares`. Blocks go from last to first."""
    if (index + 1) * (len(table.block) - 1) >= len(edges.starts) - 1:
        table.marks[index, 0] = 0.0
    _load(table, edges, index)
    if index > 0:
        for mask in range(table.block.shape[1]):
            table.marks[index - 1, mask] = table.block[0, mask]


@inline_kernel
def best_move(table: Table, edges: Edges, vertex: int, mask: int) -> tuple[float, int]:
    """The best gain from `vertex` on, and the edge that starts there to get it (-1 for none).

    `mask` may use all `width` bits. Calls in ascending order of `vertex` load each block once.
    """
    stride = len(table.block) - 1
    index = vertex // stride
    if table.loaded[0] != index:
        _load(table, edges, index)
    after, cares = table.block[vertex - index * stride + 1], table.cares[vertex + 1]
    best, choice = after[mask >> 1 & cares], -1
    if mask & 1:
        return best, choice
    for edge in range(edges.starts[vertex], edges.starts[vertex + 1]):
        bits = edge_bits(edges.members, edge)
        if edges.gains[edge] > 0 and mask & bits == 0:
            value = edges.gains[edge] + after[(mask | bits) >> 1 & cares]
            if value > best or (value == best and choice < 0):
                best, choice = value, edge
    return best, choice


@inline_kernel
def edge_bits(members: Members, edge: int) -> int:
    """An edge's members as bits, with its first vertex at bit 0."""
    bits = 1
    for j in range(1, members.shape[1]):
        bits |= 1 << max(members[edge, j] - members[edge, 0], 0)  # padding repeats the first
    return bits


@inline_kernel
def _used_from(edges: Edges, vertex: int) -> int:
    bits = 0
    for edge in range(edges.starts[vertex], edges.starts[vertex + 1]):
        bits |= edge_bits(edges.members, edge) if edges.gains[edge] > 0 else 0
    return bits


@lean_kernel
def _load(table: Table, edges: Edges, index: int) -> None:
    block, stride = table.block, len(table.block) - 1
    rows = min(stride, len(edges.starts) - 1 - index * stride)
    for mask in range(block.shape[1]):
        block[rows, mask] = table.marks[index, mask]
    for row in range(rows - 1, -1, -1):
        _fill_row(block[row], block[row + 1], table.cares, edges, index * stride + row)
    table.loaded[0] = index


@inline_kernel
def _fill_row(row: Floats, after: Floats, cares: Ints, edges: Edges, vertex: int) -> None:
    one = np.uint64(1)  # unsigned indices compile to less
    here, then = np.uint64(cares[vertex]), np.uint64(cares[vertex + 1])
    mask = here
    while True:  # every subset of `here`
        row[mask] = after[mask >> one & then]
        if not mask:
            break
        mask = (mask - one) & here
    for edge in range(edges.starts[vertex], edges.starts[vertex + 1]):
        gain = edges.gains[edge]
        if gain <= 0:
            continue
        bits = np.uint64(edge_bits(edges.members, edge))
        mask = free = here & ~bits
        while True:
            row[mask] = max(row[mask], gain + after[(mask | bits) >> one & then])
            if not mask:
                break
            mask = (mask - one) & free
