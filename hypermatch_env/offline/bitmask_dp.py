"""The exact dynamic program over bitmasks, for instances with a small `d`.

Row `i` of the table holds, for each `mask`, the best gain from edges whose first vertex is `i` or
later, given that bit `b` of `mask` marks vertex `i + b` as taken. Edges span at most `width`
vertices, so earlier edges can have taken only the first `width - 1`. A row is filled only for the
masks within its relevant bits, which are those that can change its value.

Only every `stride`-th row is kept, as a checkpoint, with one block of consecutive rows that is
recomputed on demand. At a stride of sqrt(n), that is 2 sqrt(n) rows, and the table is filled twice.
"""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members, widen
from hypermatch_env.base.jit import inline_kernel, lean_kernel

CELLS_PER_SECOND = 5e8  # This is a low estimate, so that a table that is begun ends in time.
_WHOLE_CELLS = 1 << 20  # A table up to this size is kept whole, and filled only once.
_MOST_CELLS = 1 << 26  # These cells take 512 MB.


class SortedEdges(NamedTuple):
    """Edges by first vertex: those of vertex `v` are rows `starts[v]:starts[v + 1]`."""

    starts: Ints
    members: Members
    gains: Floats


class GainTable(NamedTuple):
    """The rows of the dynamic program that are in memory."""

    checkpoints: Floats  # (blocks, masks): entry j is row (j + 1) * stride
    block: Floats  # (stride + 1, masks): entry r is row loaded * stride + r
    loaded: Ints  # (1,) the number of the block that `block` holds
    relevant: Ints  # (n + 1,) each row's relevant bits


def make_table(n: int, width: int, stride: int) -> GainTable:
    """Allocate a table for up to `n` vertices and edges of diameter below `width`."""
    masks = 1 << max(width - 1, 1)
    checkpoints, block = np.empty((-(-n // stride), masks)), np.empty((stride + 1, masks))
    return GainTable(checkpoints, block, np.zeros(1, np.int64), np.zeros(n + 1, np.int64))


def dp_work(members: Members, gains: Floats) -> float:
    """The most cells that `solve_by_dp` would update, or infinity if memory would not suffice."""
    n, width, passes = _measure(members, gains)
    if width > 26:
        return math.inf
    stride, masks = _stride(n, width), 1 << (width - 1)
    if (stride + n // stride + 2) * masks > _MOST_CELLS:
        return math.inf
    return (n * (masks + 16) + passes * masks) * (1 if stride == n else 2)


def solve_by_dp(members: Members, gains: Floats) -> Ints:
    """The rows of a best matching. There must be an edge, and `dp_work` must be finite."""
    n, width, _ = _measure(members, gains)
    stride = _stride(n, width)
    starts = members[:, 0].searchsorted(members[0, 0] + np.arange(n + 1, dtype=np.int32))
    edges, table = SortedEdges(starts, members, gains), make_table(n, width, stride)
    find_relevant(table.relevant, edges, table.block.shape[1] - 1, True)
    for index in range((n - 1) // stride, -1, -1):  # Ctrl-C is handled between these calls.
        load_block(table, edges, index)
    choices, mask = np.empty(n, np.int64), 0
    for start in range(0, n, stride):
        if start:
            load_block(table, edges, start // stride)
        mask = _follow(table.block, table.relevant, edges, start, mask, choices)
    return choices[choices >= 0]


def _stride(n: int, width: int) -> int:
    return n if n << (width - 1) <= _WHOLE_CELLS else math.isqrt(n)


@lean_kernel
def _measure(members: Members, gains: Floats) -> tuple[int, int, float]:
    """The table's number of rows, its width, and the updates that edges make, counted in rows."""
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
    block: Floats, relevant: Ints, edges: SortedEdges, start: int, mask: int, choices: Ints
) -> int:
    """Write the best move of each vertex in the block. Returns the mask after them."""
    for vertex in range(start, min(start + len(block) - 1, len(choices))):
        _, edge = best_move(block[vertex - start + 1], relevant[vertex + 1], edges, vertex, mask)
        choices[vertex] = edge
        mask = (mask | edge_bits(edges.members, edge) if edge >= 0 else mask) >> 1
    return mask


@lean_kernel
def fill(table: GainTable, edges: SortedEdges) -> float:
    """Compute the table and return the best total gain."""
    n, stride = len(edges.starts) - 1, len(table.block) - 1
    find_relevant(table.relevant, edges, table.block.shape[1] - 1, False)
    for index in range((n - 1) // stride, -1, -1):
        load_block(table, edges, index)
    return table.block[0, 0]


@inline_kernel
def best_gain(table: GainTable, edges: SortedEdges, vertex: int, mask: int) -> float:
    """The best gain from `vertex` on. Calls in ascending order of `vertex` load each block once."""
    index, row = divmod(vertex, len(table.block) - 1)
    if table.loaded[0] != index:
        load_block(table, edges, index)
    return best_move(table.block[row + 1], table.relevant[vertex + 1], edges, vertex, mask)[0]


@lean_kernel
def best_gain_anew(
    table: GainTable, edges: SortedEdges, first: int, stop: int, rows: Floats
) -> float:
    """The best gain from vertex `first` on, after a change to the gains of edges before `stop`.

    Their rows are filled again in the two spare `rows`, so the table holds only from `stop` on.
    """
    (starts, members, gains), block, relevant = edges, table.block, table.relevant
    index, row = divmod(stop - 1, len(block) - 1)
    if table.loaded[0] != index:
        load_block(table, edges, index)
    after = block[row + 1]
    for vertex in range(stop - 1, first - 1, -1):
        used = _used_from(starts, members, gains, vertex)
        relevant[vertex] = (relevant[vertex + 1] << 1 | used) & (block.shape[1] - 1)
        _fill_row(rows[vertex & 1], after, relevant, starts, members, gains, vertex)
        after = rows[vertex & 1]
    return after[0]


@lean_kernel
def find_relevant(relevant: Ints, edges: SortedEdges, full: int, only_reachable: bool) -> None:
    """Set each row's relevant bits: those of the vertices that edges from that row on use.

    `only_reachable` keeps just those that earlier edges use too. That leaves far fewer masks, but
    the table then answers only for the states that its own moves from vertex 0 lead to.
    """
    starts, members, gains = edges
    n, earlier = len(starts) - 1, 0
    relevant[n] = 0
    for vertex in range(n - 1, -1, -1):
        relevant[vertex] = (
            relevant[vertex + 1] << 1 | _used_from(starts, members, gains, vertex)
        ) & full
    for vertex in range(n * only_reachable):
        relevant[vertex] &= earlier
        earlier = (earlier | _used_from(starts, members, gains, vertex)) >> 1


@lean_kernel
def load_block(table: GainTable, edges: SortedEdges, index: int) -> None:
    """Compute a block's rows. Call `find_relevant` first, then load all blocks from the last."""
    (checkpoints, block, loaded, relevant), (starts, members, gains) = table, edges
    n, stride = len(starts) - 1, len(block) - 1
    rows = min(stride, n - index * stride)
    for mask in range(block.shape[1]):
        block[rows, mask] = checkpoints[index, mask] if index * stride + rows < n else 0.0
    for row in range(rows - 1, -1, -1):
        _fill_row(
            block[row], block[row + 1], relevant, starts, members, gains, index * stride + row
        )
    for mask in range(block.shape[1] if index > 0 else 0):
        checkpoints[index - 1, mask] = block[0, mask]
    loaded[0] = index


@inline_kernel
def best_move(
    after: Floats, relevant: int, edges: SortedEdges, vertex: int, mask: int
) -> tuple[float, int]:
    """The best gain from `vertex` on, and the edge that starts there to get it (-1 for none).

    `after` is the next vertex's row, with its `relevant` bits. `mask` may use all `width` bits.
    """
    starts, members, gains = edges
    best, choice = after[mask >> 1 & relevant], -1
    if mask & 1:
        return best, choice
    for edge in range(widen(starts[vertex]), starts[vertex + 1]):
        bits = edge_bits(members, edge)
        if gains[edge] > 0 and mask & bits == 0:
            value = gains[edge] + after[(mask | bits) >> 1 & relevant]
            if value > best or (value == best and choice < 0):
                best, choice = value, edge
    return best, choice


@inline_kernel
def edge_bits(members: Members, edge: int) -> int:
    """An edge's members as bits, with its first vertex at bit 0."""
    bits = 1
    for j in range(1, members.shape[1]):
        bits |= 1 << max(members[edge, j] - members[edge, 0], 0)  # Padding sets bit 0 again.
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
    relevant: Ints,
    starts: Ints,
    members: Members,
    gains: Floats,
    vertex: int,
) -> None:
    one = np.uint64(1)  # Unsigned indices need no test for wrapping.
    here, then = np.uint64(relevant[vertex]), np.uint64(relevant[vertex + 1])
    mask = here
    while True:  # This visits every subset of `here`.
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
