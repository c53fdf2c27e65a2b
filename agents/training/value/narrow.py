"""Labels for narrow pools, which are planned by soft values.

A group is a vertex that waits, or the members of one of the best edges among those. It is worth
what the value of the next decision would lose without it.
"""

import math

import numpy as np

from agents.features.pool import Rows
from agents.planning import LIMITS, MOST_ARCS, Options, Terms, soft_pool, soft_terms
from baselines.planner import soft_plan
from hypermatch_env.base.arrays import Floats, Ints, Members, Records
from hypermatch_env.base.jit import inline_kernel, kernel
from hypermatch_env.offline.soft_maxima import pruned_diagram, soft_values


@kernel
def begin_labels(
    terms: Terms, surprises: Floats, most: int, vertex_labels: Rows, edge_labels: Rows
) -> None:
    """Given who waits, choose up to `most` edges to label in each pool.

    Where deadlines are hidden, labels begin at minus a control variate.
    """
    for index in range(len(terms.pools)):
        pool = terms.pools[index]
        staying = waiting(pool, vertex_labels) if pool.small else 0
        if staying:
            for edge in soft_terms(terms, index, staying)[2][:most]:
                edge_labels[pool.first_edge + edge] = 0.0
            if pool.hidden:
                groups = groups_of(pool, terms.places, vertex_labels, edge_labels)
                luck = _control_variate(terms, index, staying, groups, surprises)
                _add(pool, -pool.unit, luck, vertex_labels, edge_labels)


@kernel
def add_losses(
    terms: Terms,
    options: Options,
    earlier: Records,
    places: Members,
    rows: Ints,
    vertex_labels: Rows,
    edge_labels: Rows,
) -> None:
    """Finish the labels of the `earlier` pools, whose vertices now have these `rows`, or -1.

    A narrow pool that has turned wide loses its labels.
    """
    for index in range(len(terms.pools)):
        pool, before = terms.pools[index], earlier[index]
        if not before.small:
            continue
        groups = groups_of(before, places, vertex_labels, edge_labels)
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
        _add(before, pool.unit if pool.small else math.nan, losses, vertex_labels, edge_labels)


@kernel
def add_soft_worth(terms: Terms, vertex_labels: Rows, worth: Floats) -> None:
    """Add what the soft value of those who wait would lose without each of them."""
    for index in range(len(terms.pools)):
        pool = terms.pools[index]
        staying = waiting(pool, vertex_labels) if pool.small else 0
        if staying:
            edges, scores, order, temperature = soft_terms(terms, index, staying)
            sets = np.zeros(pool.vertices + 1, np.int64)
            for place in range(len(sets)):
                sets[place] = staying & ~(1 << place)
            diagram = pruned_diagram(edges, order, sets, MOST_ARCS)
            values = soft_values(diagram, scores)
            for place in range(pool.vertices):
                lost = values[diagram.roots[-1]] - values[diagram.roots[place]]
                worth[pool.first_vertex + place] += temperature * lost


@inline_kernel
def waiting(pool: Records, vertex_labels: Rows) -> int:
    """A pool's vertices that have a label, as bits."""
    bits = 0
    for place in range(pool.vertices):
        bits |= (not math.isnan(vertex_labels[pool.first_vertex + place])) << place
    return bits


@kernel
def groups_of(pool: Records, places: Members, vertex_labels: Rows, edge_labels: Rows) -> Ints:
    """A pool's groups as bits: first the vertices that have a label, then the edges."""
    groups, count = np.zeros(pool.vertices + pool.edges, np.int64), 0
    for place in range(pool.vertices):
        if not math.isnan(vertex_labels[pool.first_vertex + place]):
            groups[count], count = 1 << place, count + 1
    for edge in range(pool.first_edge, pool.first_edge + pool.edges):
        if not math.isnan(edge_labels[edge]):
            for row in places[edge]:
                groups[count] |= 1 << row - pool.first_vertex if row >= 0 else 0
            count += 1
    return groups[:count]


@inline_kernel
def _add(
    pool: Records, unit: float, amounts: Floats, vertex_labels: Rows, edge_labels: Rows
) -> None:
    """Add an amount to each group's label."""
    group = 0
    for row in range(pool.first_vertex, pool.first_vertex + pool.vertices):
        if not math.isnan(vertex_labels[row]):
            vertex_labels[row], group = vertex_labels[row] + unit * amounts[group], group + 1
    for row in range(pool.first_edge, pool.first_edge + pool.edges):
        if not math.isnan(edge_labels[row]):
            edge_labels[row], group = edge_labels[row] + unit * amounts[group], group + 1


@kernel
def _control_variate(
    terms: Terms, index: int, staying: int, groups: Ints, surprises: Floats
) -> Floats:
    """The part of each group's label that is due to who happens to leave. Its mean is 0."""
    pool, width = terms.pools[index], len(groups) + 1
    edges, scores, order, temperature = soft_terms(terms, index, staying)
    sets = np.zeros((pool.vertices + 1) * width, np.int64)  # less each vertex, then less nobody
    for place in range(pool.vertices + 1):
        sets[place * width + width - 1] = rest = staying & ~(1 << place)
        for group in range(len(groups)):
            sets[place * width + group] = rest & ~groups[group]
    diagram = pruned_diagram(edges, order, sets, MOST_ARCS)
    values, luck = soft_values(diagram, scores), np.zeros(len(groups))
    for place in range(pool.vertices):
        row, roots = pool.first_vertex + place, diagram.roots[place * width :]
        for group in range(len(groups) if staying >> place & 1 else 0):
            if_all_stay = values[roots[-1]] - values[roots[group - width]]
            change = temperature * (values[roots[width - 1]] - values[roots[group]] - if_all_stay)
            change -= terms.prices[row] * (groups[group] >> place & 1)
            luck[group] += surprises[row] * change
    return luck
