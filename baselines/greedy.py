"""The paper's two greedy algorithms for a whole hypergraph.

Edges come as rows of members, in tuple order, on vertices 0 to n - 1. Each function returns the
chosen rows. Sorting is stable, so ties go to the smallest vertex tuple.
"""

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.jit import inline_kernel, lean_kernel


def greedy(members: Members, weights: Floats, n: int) -> Ints:
    """Greedy, for max: take edges by falling weight. Within 1/k of the optimum."""
    return take_in_order(members, np.argsort(-weights, kind="stable"), n)


def weighted_greedy(members: Members, weights: Floats, solo_costs: Floats) -> Ints:
    """Weighted-Greedy, for min: take edges by rising cost per member. Within 1 + ln k.

    Solo service competes as a one-vertex edge.
    """
    n, m = len(solo_costs), len(weights)
    rows = np.full((m + n, members.shape[1]), -1, np.int32)
    rows[:m], rows[m:, 0] = members, np.arange(n)
    sizes = (rows >= 0).sum(axis=1)
    order = np.lexsort((sizes > 1, rows[:, 0], np.concatenate([weights, solo_costs]) / sizes))
    chosen = take_in_order(rows, order, n)
    return chosen[chosen < m]


def take_in_order(members: Members, order: Ints, n: int) -> Ints:
    """Take each of these rows that is disjoint from those taken before."""
    chosen = np.empty(n, np.int64)
    return chosen[: _take(members, order, np.zeros(n + 1, np.bool_), chosen)]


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
def is_free(members: Members, edge: int, taken: Flags) -> bool:
    """Whether no member is taken. `taken` has a last entry, False, for the padding."""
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
