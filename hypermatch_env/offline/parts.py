"""Split edges into parts that share no vertex."""

import numpy as np

from hypermatch_env.arrays import Ints, Members
from hypermatch_env.jit import lean_kernel
from hypermatch_env.offline.search import renumber


def split(members: Members) -> tuple[Ints, Ints]:
    """The rows, part by part from the smallest and ascending in each, and where each part ends."""
    local, n = renumber(members)
    leaders = np.arange(n)
    _unite(local, leaders)
    sizes = np.bincount(leaders[local[:, 0]], minlength=n)
    by_size = np.argsort(sizes, kind="stable")
    ranks = np.empty(n, np.int64)
    ranks[by_size] = np.arange(n)
    order = np.argsort(ranks[leaders][local[:, 0]], kind="stable")
    return order, sizes[by_size][sizes[by_size] > 0].cumsum()


@lean_kernel
def _unite(members: Members, leaders: Ints) -> None:
    """Point each vertex at one vertex of its part."""
    for edge in range(len(members)):
        for j in range(1, members.shape[1]):
            if members[edge, j] >= 0:
                leader = _find(leaders, np.int64(members[edge, 0]))
                leaders[_find(leaders, np.int64(members[edge, j]))] = leader
    for vertex in range(len(leaders)):
        leaders[vertex] = _find(leaders, vertex)


@lean_kernel
def _find(leaders: Ints, vertex: int) -> int:
    while leaders[vertex] != vertex:
        leaders[vertex] = leaders[leaders[vertex]]
        vertex = leaders[vertex]
    return vertex
