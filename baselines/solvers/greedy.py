"""The paper's two greedy algorithms for a whole hypergraph.

Edges come as rows of members, in tuple order, on vertices 0 to n - 1. Each function returns the
chosen rows. Sorting is stable, so ties go to the smallest vertex tuple.
"""

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.offline.disjoint import take_in_order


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
