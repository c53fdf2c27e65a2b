"""Build a matching edge by edge.

`taken` (n + 1,) marks the vertices in use. Its last entry stays False, for the padding -1 to read.
"""

import numpy as np

from hypermatch_env.base.arrays import Flags, Ints, Members
from hypermatch_env.base.jit import inline_kernel, lean_kernel


def take_in_order(members: Members, order: Ints, n: int, taken: Flags | None = None) -> Ints:
    """Go through the rows in `order`, and return each one that is disjoint from those before."""
    chosen, taken = np.empty(n, np.int64), np.zeros(n + 1, np.bool_) if taken is None else taken
    return chosen[: _take(members, order, taken, chosen)]


@lean_kernel
def _take(members: Members, order: Ints, taken: Flags, chosen: Ints) -> int:
    count = 0
    for i in range(len(order)):
        if is_free(members, order[i], taken):
            flip(members, order[i], taken)
            chosen[count] = order[i]
            count += 1
    return count


@inline_kernel
def size_of(members: Members, edge: int) -> int:
    """An edge's number of members."""
    size = 0
    for i in range(members.shape[1]):
        size += members[edge, i] >= 0
    return size


@inline_kernel
def is_free(members: Members, edge: int, taken: Flags) -> bool:
    """Whether no member is taken."""
    clash = False
    for i in range(members.shape[1]):
        clash |= taken[members[edge, i]]
    return not clash


@inline_kernel
def flip(members: Members, edge: int, taken: Flags) -> int:
    """Take or release an edge's members, and return how many they are."""
    size = 0
    for i in range(members.shape[1]):
        if members[edge, i] >= 0:
            taken[members[edge, i]] ^= True
            size += 1
    return size
