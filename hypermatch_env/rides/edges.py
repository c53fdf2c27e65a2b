"""Run the search for groups from Python, in slices, so that it can be watched and stopped."""

import math
from collections.abc import Callable

import numpy as np

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Floats, Ints, Members, copy_into
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.rides.groups import Demand, make_search, write_groups

# Work is counted in groups and stops tried, each of which takes about 20 nanoseconds.
_SLICE = 2_000_000
_SAMPLE_WORK, _SAMPLES = 20_000_000, 1_000


class TooLargeError(HyperMatchError):
    """The trips are past a limit. Callers add the options that would shrink them."""


def ride_edges(
    demand: Demand, d: int, k: int, progress: Callable[[int, int], None] | None = None
) -> tuple[Members, Floats]:
    """Find all edges, in tuple order: their (edges, k) members and their weights in km."""
    n, most, search = len(demand.direct), limits.most_edges(k), make_search(d)
    edges, cursor, sampled = _room(min(4 * n, most + 1), k), search.cursor[0], False
    while True:
        done = write_groups(demand, search, n, _SLICE, *edges)
        if cursor.edges > most:
            raise _too_many_edges(k)
        if progress:
            progress(int(cursor.first), n)
        if done:
            break
        if cursor.edges == len(edges[1]):
            edges = copy_into(_room(min(4 * cursor.edges, most + 1), k), edges)
        elif not sampled:
            _check_sample(demand, d, k)
            sampled = True
    return edges[0][: cursor.edges].copy(), edges[1][: cursor.edges].copy()


def first_partners(demand: Demand) -> Ints:
    """The trips that pass the test of a pair with trip 0. No others share an edge with it."""
    search = make_search(len(demand.direct))
    write_groups(demand, search, 1, 0, *_room(1, 2))  # Its first move is to list them.
    return search.partners["trip"][: search.cursor[0].partners]


def _check_sample(demand: Demand, d: int, k: int) -> None:
    """Refuse early if a sample of the trips shows that all of them would pass a limit."""
    n, search, room = len(demand.direct), make_search(d), _room(_SLICE // 10, k)
    size, cursor = min(n // 10 + 1, _SAMPLES), search.cursor[0]
    firsts = np.random.default_rng(0).permutation((2 * np.arange(size) + 1) * n // (2 * size))
    groups, edges, work = [], [], 0
    for first in firsts.tolist():
        cursor.first, cursor.chosen, cursor.edges = first, 0, 0
        write_groups(demand, search, first + 1, _SLICE // 4, *room)
        groups.append(sum(math.comb(cursor.partners, others) for others in range(1, k)))
        edges.append(cursor.edges)  # this is too few if the search was cut short
        if (work := work + search.router[0].work) > _SAMPLE_WORK:
            break
    if (tried := n * sum(groups) / len(groups)) > limits.MAX_GROUPS:
        raise TooLargeError(
            f"these trips would need about {tried:.0e} groups tried, more than the limit of "
            f"{limits.MAX_GROUPS:,}"
        )
    at_least = np.mean(edges) - 4 * np.std(edges) / math.sqrt(len(edges))
    if size >= 50 and n * at_least > limits.most_edges(k):
        raise _too_many_edges(k)


def _too_many_edges(k: int) -> TooLargeError:
    return TooLargeError(
        f"these trips would make more than the limit of {limits.most_edges(k):,} edges"
    )


def _room(edges: int, k: int) -> tuple[Members, Floats]:
    return np.empty((edges, k), np.int32), np.empty(edges)
