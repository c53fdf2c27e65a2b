"""Labels for small pools, which are planned by soft values.

A group is a vertex that waits, or the members of one of the best edges among such vertices. Its
label is what the value of the next decision would lose without it. Groups and other sets of
vertices are integers, in which bit i stands for the pool's vertex i.
"""

import math

import numpy as np

from agents.planning import LIMITS, MOST_ARCS, Options, Terms, soft_pool, soft_terms
from agents.training.value.samples import Labels
from baselines.planner import soft_plan
from hypermatch_env.base.arrays import Floats, Ints, Members, Records
from hypermatch_env.base.jit import inline_kernel, kernel
from hypermatch_env.offline.soft_maxima import pruned_diagram, soft_values


@kernel
def begin_labels(terms: Terms, most: int, labels: Labels) -> None:
    """Choose up to `most` edges to label in each pool, among the vertices that wait."""
    for index in range(len(terms.pools)):
        pool = terms.pools[index]
        staying = waiting(pool, labels)
        if staying:
            for edge in soft_terms(terms, index, staying)[2][:most]:
                labels.edges[pool.first_edge + edge] = 0.0


@kernel
def finish_labels(
    terms: Terms, options: Options, earlier: Records, places: Members, rows: Ints, labels: Labels
) -> None:
    """Add to the `earlier` pools' labels what this turn's plans would lose without each group.

    `places` and `labels` are the earlier turn's, and `rows` gives each of its vertices' row in this
    turn, or -1. A small pool that has become large loses its labels.
    """
    for index in range(len(terms.pools)):
        pool, before = terms.pools[index], earlier[index]
        if not before.small:
            continue
        groups, _ = groups_of(before, places, labels)
        sets, losses = np.zeros(len(groups) + 1, np.int64), np.zeros(len(groups))
        if pool.small and len(groups):
            sets[:] = (1 << pool.vertices) - 1
            for place in range(before.vertices):
                row = rows[before.first_vertex + place]
                for group in range(len(groups) if row >= 0 else 0):
                    if groups[group] >> place & 1:
                        sets[group + 1] ^= 1 << row - pool.first_vertex
                        losses[group] += terms.prices[row]
            totals = soft_plan(soft_pool(terms, options, index, LIMITS), sets)[1]
            for group in range(len(groups)):
                losses[group] += totals[0] - totals[group + 1]
        _add(before, pool.unit if pool.small else math.nan, losses, labels)


@kernel
def add_soft_values(terms: Terms, labels: Labels, estimates: Floats) -> None:
    """Add to each vertex's estimate what the soft value of those who wait would lose without it."""
    for index in range(len(terms.pools)):
        pool = terms.pools[index]
        staying = waiting(pool, labels)
        if staying:
            edges, scores, order, temperature = soft_terms(terms, index, staying)
            sets = np.zeros(pool.vertices + 1, np.int64)
            for place in range(len(sets)):
                sets[place] = staying & ~(1 << place)
            diagram = pruned_diagram(edges, order, sets, MOST_ARCS)
            values = soft_values(diagram, scores)
            for place in range(pool.vertices):
                lost = values[diagram.roots[-1]] - values[diagram.roots[place]]
                estimates[pool.first_vertex + place] += temperature * lost


@inline_kernel
def waiting(pool: Records, labels: Labels) -> int:
    """The set of a small pool's vertices that wait, and so have a label. A large pool gives 0."""
    bits = 0
    for place in range(pool.vertices if pool.small else 0):
        bits |= (not math.isnan(labels.vertices[pool.first_vertex + place])) << place
    return bits


@kernel
def groups_of(pool: Records, places: Members, labels: Labels) -> tuple[Ints, Floats]:
    """A pool's groups and their labels, both of shape [groups]: the vertices, then the edges."""
    groups, count = np.zeros(pool.vertices + pool.edges, np.int64), 0
    values = np.zeros(len(groups))
    for place in range(pool.vertices):
        values[count] = labels.vertices[pool.first_vertex + place]
        if not math.isnan(values[count]):
            groups[count], count = 1 << place, count + 1
    for edge in range(pool.first_edge, pool.first_edge + pool.edges):
        values[count] = labels.edges[edge]
        if not math.isnan(values[count]):
            for row in places[edge]:
                groups[count] |= 1 << row - pool.first_vertex if row >= 0 else 0
            count += 1
    return groups[:count], values[:count]


@inline_kernel
def _add(pool: Records, unit: float, amounts: Floats, labels: Labels) -> None:
    """Add `unit * amounts[i]` to the label of a pool's group i."""
    (vertices, edges), group = labels, 0
    for row in range(pool.first_vertex, pool.first_vertex + pool.vertices):
        if not math.isnan(vertices[row]):
            vertices[row], group = vertices[row] + unit * amounts[group], group + 1
    for row in range(pool.first_edge, pool.first_edge + pool.edges):
        if not math.isnan(edges[row]):
            edges[row], group = edges[row] + unit * amounts[group], group + 1
