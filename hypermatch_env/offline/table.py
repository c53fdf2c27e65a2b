"""The exact dynamic program for narrow windows.

Row `i` of the table holds, for each `mask`, the best gain from edges whose first vertex is `i` or
later, given that bit `b` of `mask` marks vertex `i + b` as taken. SortedEdges span at most `width`
vertices, so earlier edges can have taken only the first `width - 1`. A row is filled only for the
masks within its `cares`: the bits that can change its value.

Only every `stride`-th row is kept, plus one block of consecutive rows that is recomputed on
demand. With a stride of sqrt(n), memory is 2 sqrt(n) rows and a forward pass costs one more fill.
"""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members, widen
from hypermatch_env.base.jit import inline_kernel, lean_kernel


class SortedEdges(NamedTuple):
    """Edges by first vertex: those of vertex `v` are rows `starts[v]:starts[v + 1]`."""

    starts: Ints
    members: Members
    gains: Floats


class GainTable(NamedTuple):
    """Room for the rows of one instance."""

    marks: Floats  # marks[j] is row (j + 1) * stride
    block: Floats  # block[r] is row loaded * stride + r, for r up to the stride
    loaded: Ints  # one entry
    cares: Ints  # for each row, and one past the last


def make_table(n: int, width: int, stride: int) -> GainTable:
    """Allocate a table for up to `n` vertices and edges of diameter below `width`."""
    masks = 1 << max(width - 1, 1)
    marks, block = np.empty((-(-n // stride), masks)), np.empty((stride + 1, masks))
    return GainTable(marks, block, np.zeros(1, np.int64), np.zeros(n + 1, np.int64))


@lean_kernel
def fill(table: GainTable, edges: SortedEdges) -> float:
    """Compute the table and return the best total gain."""
    n, stride = len(edges.starts) - 1, len(table.block) - 1
    find_cares(table.cares, edges, table.block.shape[1] - 1, False)
    for index in range((n - 1) // stride, -1, -1):
        load_block(table, edges, index)
    return table.block[0, 0]


@inline_kernel
def best_gain(table: GainTable, edges: SortedEdges, vertex: int, mask: int) -> float:
    """The best gain from `vertex` on. Calls in ascending order of `vertex` load each block once."""
    index, row = divmod(vertex, len(table.block) - 1)
    if table.loaded[0] != index:
        load_block(table, edges, index)
    return best_move(table.block[row + 1], table.cares[vertex + 1], edges, vertex, mask)[0]


@lean_kernel
def find_cares(cares: Ints, edges: SortedEdges, full: int, only_reachable: bool) -> None:
    """A row cares for the vertices that edges from there on use.

    `only_reachable` cuts them to those that earlier edges use too. That leaves far fewer masks, but
    the table then answers only for the states that its own moves from vertex 0 lead to.
    """
    starts, members, gains = edges
    n, earlier = len(starts) - 1, 0
    cares[n] = 0
    for vertex in range(n - 1, -1, -1):
        cares[vertex] = (cares[vertex + 1] << 1 | _used_from(starts, members, gains, vertex)) & full
    for vertex in range(n * only_reachable):
        cares[vertex] &= earlier
        earlier = (earlier | _used_from(starts, members, gains, vertex)) >> 1


@lean_kernel
def load_block(table: GainTable, edges: SortedEdges, index: int) -> None:
    """Compute a block's rows, after `find_cares`. The first time, blocks go from last to first."""
    (marks, block, loaded, cares), (starts, members, gains) = table, edges
    n, stride = len(starts) - 1, len(block) - 1
    rows = min(stride, n - index * stride)
    for mask in range(block.shape[1]):
        block[rows, mask] = marks[index, mask] if index * stride + rows < n else 0.0
    for row in range(rows - 1, -1, -1):
        _fill_row(block[row], block[row + 1], cares, starts, members, gains, index * stride + row)
    for mask in range(block.shape[1] if index > 0 else 0):
        marks[index - 1, mask] = block[0, mask]
    loaded[0] = index


@inline_kernel
def best_move(
    after: Floats, cares: int, edges: SortedEdges, vertex: int, mask: int
) -> tuple[float, int]:
    """The best gain from `vertex` on, and the edge that starts there to get it (-1 for none).

    `after` and `cares` are the next vertex's. `mask` may use all `width` bits.
    """
    starts, members, gains = edges
    best, choice = after[mask >> 1 & cares], -1
    if mask & 1:
        return best, choice
    for edge in range(widen(starts[vertex]), starts[vertex + 1]):
        bits = edge_bits(members, edge)
        if gains[edge] > 0 and mask & bits == 0:
            value = gains[edge] + after[(mask | bits) >> 1 & cares]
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
def _used_from(starts: Ints, members: Members, gains: Floats, vertex: int) -> int:
    bits = 0
    for edge in range(widen(starts[vertex]), starts[vertex + 1]):
        bits |= edge_bits(members, edge) if gains[edge] > 0 else 0
    return bits


@inline_kernel
def _fill_row(
    row: Floats,
    after: Floats,
    cares: Ints,
    starts: Ints,
    members: Members,
    gains: Floats,
    vertex: int,
) -> None:
    one = np.uint64(1)  # unsigned indices compile to less
    here, then = np.uint64(cares[vertex]), np.uint64(cares[vertex + 1])
    mask = here
    while True:  # every subset of `here`
        row[mask] = after[mask >> one & then]
        if not mask:
            break
        mask = (mask - one) & here
    for edge in range(widen(starts[vertex]), starts[vertex + 1]):
        gain = gains[edge]
        if gain <= 0:
            continue
        bits = np.uint64(edge_bits(members, edge))
        mask = free = here & ~bits
        while True:
            row[mask] = max(row[mask], gain + after[(mask | bits) >> one & then])
            if not mask:
                break
            mask = (mask - one) & free
