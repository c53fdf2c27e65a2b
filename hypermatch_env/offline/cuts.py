"""Tighten the relaxation with odd-set cuts.

Among 2c + 1 vertices, at most c edges of a matching hold two or more each. Shares can break that
only if the set's slack is below 1. The slack is its vertices' unused capacity, plus the shares of
the edges that meet it an odd number of times. Sets are grown greedily to keep the slack small.
"""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, widen
from hypermatch_env.base.jit import kernel, lean_kernel
from hypermatch_env.offline.ascent import PrimalDual, ascend, feasible_prices, first_point
from hypermatch_env.offline.clock import Deadline
from hypermatch_env.offline.program import Lists, Program, join, select, transpose
from hypermatch_env.seeds import uniform

_LARGEST = 15  # A set has at most this many vertices.
_TRIES = 4  # This many sets are grown from each vertex.


class CutRelaxation(NamedTuple):
    """A program with cuts, a point near its optimum, and prices that certify a bound."""

    program: Program
    point: PrimalDual
    prices: Floats  # (rows,) dual feasible, unlike those of `point`

    @property
    def bound(self) -> float:
        """The dual objective, which no matching's gain exceeds."""
        return float((self.prices * self.program.capacities).sum())


class _Support(NamedTuple):
    """The edges that have a share, and scratch arrays that are all zeros between sets."""

    columns: Lists  # each edge's vertices
    rows: Lists  # each vertex's edges
    shares: Floats  # (edges,)
    hits: Ints  # (edges,) how many of an edge's members are in the set
    odd_shares: Floats  # (vertices,) the total share of a vertex's edges whose `hits` are odd


def tighten(plain: Program, rounds: int, deadline: Deadline) -> CutRelaxation:
    """Solve the relaxation, adding up to `rounds` rounds of cuts."""
    program, point = plain, first_point(plain)
    rows = vertex_rows = transpose(plain.columns, len(plain.capacities))
    n = len(plain.capacities)
    best = _solved(program, rows, point, 12, deadline)
    for turn in range(rounds):
        if not deadline.left:
            break
        sets = _violated_sets(plain, point.shares, turn)
        sizes = np.diff(sets.starts) // 2
        if not len(sizes):
            break
        kept = np.append(np.arange(n), n + np.flatnonzero(point.prices[n:]))
        rows = join(select(rows, kept), _cut_rows(sets, vertex_rows, len(plain.gains)))
        capacities = np.append(program.capacities[kept], sizes)
        program = Program(transpose(rows, len(plain.gains)), plain.gains, capacities)
        penalties = np.minimum.reduceat(point.penalties[sets.items], sets.starts[:-1]) / sizes
        point = PrimalDual(
            point.shares.copy(),
            np.append(point.prices[kept], np.zeros(len(sizes))),
            np.append(point.penalties[kept], penalties),
        )
        best = _better(best, _solved(program, rows, point, 8, deadline))
    if deadline.left:
        best = _better(best, _solved(program, rows, point, 12 + 2 * rounds, deadline))
    return best


def _solved(
    program: Program, rows: Lists, point: PrimalDual, rounds: int, deadline: Deadline
) -> CutRelaxation:
    ascend(program, point, rounds, deadline)
    return CutRelaxation(program, point, feasible_prices(program, rows, point.prices))


def _better(old: CutRelaxation, new: CutRelaxation) -> CutRelaxation:
    return new if new.bound <= old.bound else old


def _violated_sets(plain: Program, shares: Floats, key: int) -> Lists:
    """Distinct odd sets of vertices whose cuts the shares break. `key` seeds the search."""
    used, n = np.flatnonzero(shares > 0.01), len(plain.capacities)
    columns = select(plain.columns, used)
    hits = np.zeros(len(used), np.int32)
    support = _Support(columns, transpose(columns, n), shares[used], hits, np.zeros(n))
    roots = np.repeat(np.arange(n), _TRIES * (np.diff(support.rows.starts) > 1))
    sets = np.full((len(roots), _LARGEST), -1, np.int32)
    _grow_all(support, roots, sets, key)
    sets = np.sort(sets[sets[:, 0] >= 0], axis=1)
    sets = np.unique(sets.view(f"V{4 * _LARGEST}")).view(np.int32).reshape(-1, _LARGEST)
    return Lists(np.append(0, (sets >= 0).sum(axis=1).cumsum()).astype(np.int32), sets[sets >= 0])


@lean_kernel
def _grow_all(support: _Support, roots: Ints, sets: Ints, key: int) -> None:
    """Grow a set from each root, and keep its odd prefix of least slack, if that is below 1."""
    for trial in range(len(roots)):
        grown, vertex = sets[trial], roots[trial]
        size, slack, best_size, least = widen(0), 0.0, 0, 0.9
        while vertex >= 0 and size < _LARGEST and slack < 2.2:
            slack += 1 - 2 * support.odd_shares[vertex]
            grown[size] = vertex
            size += 1
            _count(support, vertex, widen(1))
            if size % 2 and slack < least:
                best_size, least = size, slack - 0.05  # A larger set must be clearly better.
            vertex = _next_vertex(support, grown, size, (key << 40) + trial * _LARGEST + size)
        for at in range(size):
            _count(support, widen(grown[at]), widen(-1))
            if at >= best_size:
                grown[at] = -1


@lean_kernel
def _count(support: _Support, vertex: int, change: int) -> None:
    """Put a vertex into the set if `change` is 1, or take it out if it is -1."""
    columns, rows, shares, hits, odd_shares = support
    for at in range(rows.starts[vertex], rows.starts[vertex + 1]):
        edge = rows.items[at]
        hits[edge] += change
        for j in range(columns.starts[edge], columns.starts[edge + 1]):
            odd_shares[columns.items[j]] += shares[edge] if hits[edge] % 2 else -shares[edge]


@lean_kernel
def _next_vertex(support: _Support, grown: Ints, size: int, key: int) -> int:
    """The neighbour that adds least to the slack, with some noise, or -1 if there is none."""
    columns, rows, _, hits, odd_shares = support
    choice, most, noise = -1, 0.0, 1.0 if size == 1 else 0.15
    for i in range(size):
        for at in range(rows.starts[grown[i]], rows.starts[grown[i] + 1]):
            edge = rows.items[at]
            if hits[edge] % 2:
                for j in range(columns.starts[edge], columns.starts[edge + 1]):
                    other = columns.items[j]
                    score = odd_shares[other] + noise * uniform(key, widen(j))
                    for member in range(size if score > most else 0):
                        if grown[member] == other:
                            score = 0.0
                    if score > most:
                        choice, most = other, score
    return choice


@kernel
def _cut_rows(sets: Lists, rows: Lists, m: int) -> Lists:
    """The edges that hold two or more vertices of each set."""
    starts, hits = np.zeros(len(sets.starts), np.int32), np.zeros(m, np.int32)
    room = size = 0
    for vertex in sets.items:
        room += rows.starts[vertex + 1] - rows.starts[vertex]
    items = np.empty(room // 2, np.int32)
    for cut in range(len(starts) - 1):
        for change in (1, -1):
            for i in range(sets.starts[cut], sets.starts[cut + 1]):
                for at in range(rows.starts[sets.items[i]], rows.starts[sets.items[i] + 1]):
                    hits[rows.items[at]] += change
                    if change > 0 and hits[rows.items[at]] == 2:
                        items[size] = rows.items[at]
                        size += 1
        starts[cut + 1] = size
    return Lists(starts, items[:size])
