"""The exact dynamic program over reachable masks, for pools and batches.

Edges are taken in layers, one for each first vertex. A state is the set of taken vertices that a
later edge could still use. Each vertex holds a bit of the mask from its first edge to its last, so
ids and diameters are free: the limit is 63 vertices open at once.

Given dual feasible prices, a matching's gain is their sum less its loss. The loss is the reduced
costs of its edges, plus the prices of the vertices that it leaves out. Loss only grows along a
path, so a state that has lost more than a given slack can be dropped.
"""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members, Records, record, widen
from hypermatch_env.base.jit import kernel, lean_kernel

OVER_BUDGET, NONE_WITHIN_SLACK = -1, -2

_BITS = 63
_MODULUS = 67  # Each of the 63 bits leaves a different remainder, which serves as its index.
# A step is a usable edge, with its members' bits and the bits of those that no later edge uses.
_STEP = record(edge=np.int64, bits=np.int64, closes=np.int64, ends_layer=np.int64)
_STATE = record(mask=np.int64, gain=np.float64, loss=np.float64, parent=np.int32, edge=np.int32)


class Prices(NamedTuple):
    """The dual prices that prune a sweep. All zeros prune nothing."""

    vertices: Floats  # (n,) each vertex's price
    reduced_costs: Floats  # (edges,) the prices of an edge's members, less its gain
    slack: float  # A state that has lost more than this is dropped.


@kernel
def search(members: Members, gains: Floats, budget: int) -> tuple[bool, Ints]:
    """Find a matching of the largest gain. Other kernels may call this one.

    Args:
        members: (edges, k) rows in ascending tuple order, with any vertex ids.
        gains: (edges,) of any sign. An edge whose gain is not positive is never chosen.
        budget: The most moves to try. A move takes a few nanoseconds and up to 64 bytes.

    Returns:
        Whether the budget sufficed, and if so the chosen rows, ascending. On an exact tie, the
        matching that holds the smallest vertex tuple wins.
    """
    local, n = renumber(members)
    work, chosen = sweep(local, gains, Prices(np.zeros(n), np.zeros(len(gains)), 0.0), budget)
    return work >= 0, chosen


@kernel
def renumber(members: Members) -> tuple[Members, int]:
    """Number the vertices 0 to n - 1 in order of appearance. Returns the rows and n."""
    size = 16
    while size < 2 * members.size:
        size *= 2
    ids, numbers = np.zeros(size, np.int32), np.zeros(size, np.int32)
    local, n = np.empty(members.shape, np.int32), 0
    for edge in range(len(members)):
        for j in range(members.shape[1]):
            vertex, local[edge, j] = members[edge, j], -1
            if vertex >= 0:
                at = _hash(widen(vertex)) & (size - 1)
                while numbers[at] and ids[at] != vertex:
                    at = (at + 1) & (size - 1)
                if not numbers[at]:
                    n += 1
                    ids[at], numbers[at] = vertex, n
                local[edge, j] = numbers[at] - 1
    return local, n


@kernel
def sweep(members: Members, gains: Floats, prices: Prices, budget: int) -> tuple[int, Ints]:
    """Find the best matching whose loss is at most the slack, on vertices 0 to n - 1.

    Returns the number of moves tried, or `OVER_BUDGET` or `NONE_WITHIN_SLACK`, and the chosen rows.
    """
    steps, nothing = np.empty(len(gains), _STEP), np.empty(0, np.int64)
    last, bits = np.zeros(len(prices.vertices), np.int64), np.zeros(len(prices.vertices), np.int64)
    count, lost = _plan(steps, members, gains, prices, last, bits)
    if count < 0:
        return OVER_BUDGET, nothing
    states, index = np.empty(1024, _STATE), np.empty(1024, np.int32)
    root = states[0]
    root.mask, root.gain, root.loss = 0, 0.0, lost
    bit_prices = np.zeros(_MODULUS)
    low = start = work = widen(0)
    high = alive = widen(1)
    for stop in range(1, count + 1):
        if not steps[stop - 1].ends_layer:
            continue
        moves = alive * (stop - start + 1)
        work += moves
        if work > budget:
            return OVER_BUDGET, nothing
        if high + moves > len(states):
            old, states = states, np.empty(2 * (high + moves), _STATE)
            for at in range(high):
                states[at] = old[at]
        size = 8
        while size < min(2 * moves, 8 * alive + moves + 1):
            size *= 2
        if size > len(index):
            index = np.empty(size, np.int32)
        layer = steps[start:stop]
        closing = _close(layer, members, prices, last, bits, bit_prices)
        top, alive = _advance(
            states, low, high, index[:size], layer, closing, bit_prices, gains, prices
        )
        low, high, start = high, top, stop
        if not alive:
            return NONE_WITHIN_SLACK, nothing
    return work, _trace(states, high - 1)


@lean_kernel
def _plan(
    steps: Records, members: Members, gains: Floats, prices: Prices, last: Ints, bits: Ints
) -> tuple[int, float]:
    """List the usable edges in `steps`, and give each vertex its bit and its `last` edge.

    Returns the edges' count, or -1 if the bits run out, and the total price of unused vertices.
    """
    count = 0
    for edge in range(len(gains)):
        if gains[edge] > 0 and prices.reduced_costs[edge] <= prices.slack:
            steps[count].edge = edge
            count += 1
            for j in range(members.shape[1]):
                if members[edge, j] >= 0:
                    last[members[edge, j]] = edge
    free, closing = (1 << _BITS) - 1, 0
    for at in range(count):
        step = steps[at]
        step.bits = step.closes = 0
        for j in range(members.shape[1]):
            vertex = members[step.edge, j]
            if vertex < 0:
                break
            if not bits[vertex]:
                if not free:
                    return -1, 0.0
                bits[vertex] = free & -free
                free ^= bits[vertex]
            step.bits |= bits[vertex]
            if last[vertex] == step.edge:
                step.closes |= bits[vertex]
        closing |= step.closes
        step.ends_layer = at + 1 == count or members[steps[at + 1].edge, 0] != members[step.edge, 0]
        if step.ends_layer:
            free, closing = free | closing, 0
    lost = 0.0
    for vertex in range(len(bits)):
        if not bits[vertex]:
            lost += prices.vertices[vertex]
    return count, lost


@lean_kernel
def _close(
    layer: Records, members: Members, prices: Prices, last: Ints, bits: Ints, bit_prices: Floats
) -> tuple[int, int]:
    """The bits that a layer frees, and those of them that have a price. Fills `bit_prices`."""
    closing = priced = 0
    for at in range(len(layer)):
        edge = layer[at].edge
        closing |= layer[at].closes
        for j in range(members.shape[1]):
            vertex = members[edge, j]
            if vertex >= 0 and last[vertex] == edge and prices.vertices[vertex] > 0:
                priced |= bits[vertex]
                bit_prices[bits[vertex] % _MODULUS] = prices.vertices[vertex]
    return closing, priced


@lean_kernel
def _advance(
    states: Records,
    low: int,
    high: int,
    index: Ints,
    layer: Records,
    closing: tuple[int, int],
    bit_prices: Floats,
    gains: Floats,
    prices: Prices,
) -> tuple[int, int]:
    """Append the states that follow `states[low:high]`. Returns their end and how many live.

    When a better path reaches a mask, the old state gets a mask of -1 and the new one goes last.
    That keeps the states in the tuple order of their paths, so the first to arrive wins a tie.
    """
    for at in range(len(index)):
        index[at] = 0
    top, alive = high, 0
    for parent in range(low, high):
        state = states[parent]
        if state.mask < 0:
            continue
        for move in range(len(layer) + 1):
            mask, gain, loss, edge = state.mask, state.gain, state.loss, -1
            if move < len(layer):
                if mask & layer[move].bits:
                    continue
                mask, edge = mask | layer[move].bits, layer[move].edge
                gain, loss = gain + gains[edge], loss + prices.reduced_costs[edge]
            left = closing[1] & ~mask
            while left:
                loss += bit_prices[(left & -left) % _MODULUS]
                left &= left - 1
            if loss > prices.slack:
                continue
            mask &= ~closing[0]
            at = _hash(mask) & (len(index) - 1)
            while index[at] and states[index[at]].mask != mask:
                at = (at + 1) & (len(index) - 1)
            if not index[at]:
                alive += 1
            elif gain > states[index[at]].gain:
                states[index[at]].mask = -1
            else:
                continue
            new = states[top]
            new.mask, new.gain, new.loss, new.parent, new.edge = mask, gain, loss, parent, edge
            index[at] = top
            top += 1
    return top, alive


@kernel
def _trace(states: Records, final: int) -> Ints:
    """The edges on the path from the root to a state, in order."""
    count, at = 0, final
    while at > 0:
        count += states[at].edge >= 0
        at = states[at].parent
    chosen, at = np.empty(count, np.int64), final
    while at > 0:
        if states[at].edge >= 0:
            count -= 1
            chosen[count] = states[at].edge
        at = states[at].parent
    return chosen


@lean_kernel
def _hash(key: int) -> int:
    return ((key ^ (key >> 32)) * 0x2545F4914F6CDD1D) >> 32
