"""Split edges into connected components."""

import numpy as np

from hypermatch_env.base.arrays import Ints, Members, widen
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.offline.search import renumber


def component_labels(members: Members) -> Ints:
    """A number for each edge. Two edges have the same number if they are in the same component."""
    local, n = renumber(members)
    leaders = np.arange(n)
    _unite(local, leaders)
    return leaders[local[:, 0]]


def split_components(members: Members) -> tuple[Ints, Ints]:
    """The rows grouped by component, smallest component first, and where each group ends."""
    labels = component_labels(members)
    order = np.argsort((np.bincount(labels)[labels] << 32) + labels, kind="stable")
    return order, np.flatnonzero(np.diff(labels[order], append=-1)) + 1


@lean_kernel
def _unite(members: Members, leaders: Ints) -> None:
    """Point each vertex at the leader of its component, by union-find."""
    for edge in range(len(members)):
        for j in range(1, members.shape[1]):
            if members[edge, j] >= 0:
                leader = _find(leaders, widen(members[edge, 0]))
                leaders[_find(leaders, widen(members[edge, j]))] = leader
    for vertex in range(len(leaders)):
        leaders[vertex] = _find(leaders, vertex)


@lean_kernel
def _find(leaders: Ints, vertex: int) -> int:
    while leaders[vertex] != vertex:
        leaders[vertex] = leaders[leaders[vertex]]
        vertex = leaders[vertex]
    return vertex
