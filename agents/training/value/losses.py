"""How far the network is from a batch of samples, and which way that falls."""

import math

import numpy as np

from agents.features.pool import URGENT, Rows
from agents.network import Output
from agents.planning import MOST_ARCS, Terms, soft_terms, terms_of
from agents.training.value.narrow import groups_of, waiting
from agents.training.value.samples import Samples
from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.jit import inline_kernel, kernel
from hypermatch_env.offline.soft_maxima import pruned_diagram, pull_back, soft_values


def loss_of(samples: Samples, output: Output, outlier: float) -> tuple[float, Output]:
    """The total Huber loss of the labels, and its slope in each of the network's outputs.

    Corrections that no label speaks of are held near 0: those of urgent edges and of wide pools.
    """
    pools, graph, vertex_labels, edge_labels = samples
    slopes = Output._make(np.zeros(len(x), np.float32) for x in output)
    terms = terms_of(pools, graph.places, output)
    loss = _fit(terms, vertex_labels, edge_labels, outlier, terms_of(pools, graph.places, slopes))
    is_idle = ~pools["small"].repeat(pools["edges"]) | (graph.edges[:, URGENT] > 0)
    weights = is_idle * (pools["vertices"] / pools["edges"]).repeat(pools["edges"])
    slopes.corrections[:] = 2 * weights * output.corrections
    return loss + float(weights @ output.corrections**2), slopes


@kernel
def _fit(
    terms: Terms, vertex_labels: Rows, edge_labels: Rows, outlier: float, slopes: Terms
) -> float:
    """In a wide pool, the estimate of a vertex's label is its price."""
    loss = 0.0
    for index in range(len(terms.pools)):
        pool = terms.pools[index]
        if pool.small:
            loss += _fit_narrow(terms, index, vertex_labels, edge_labels, outlier, slopes)
            continue
        for row in range(pool.first_vertex, pool.first_vertex + pool.vertices):
            if not math.isnan(vertex_labels[row]):
                cost, slope = _huber(pool.unit * terms.prices[row] - vertex_labels[row], outlier)
                loss, slopes.prices[row] = loss + cost, pool.unit * slope
    return loss


@kernel
def _fit_narrow(
    terms: Terms, index: int, vertex_labels: Rows, edge_labels: Rows, outlier: float, slopes: Terms
) -> float:
    """The estimate of a group's label is its prices, and what the soft value loses without it."""
    pool = terms.pools[index]
    staying, labels = (
        waiting(pool, vertex_labels),
        _labels(terms, index, vertex_labels, edge_labels),
    )
    groups = groups_of(pool, terms.places, vertex_labels, edge_labels)
    edges, scores, order, temperature = soft_terms(terms, index, staying)
    sets, root_slopes = np.zeros(len(groups) + 1, np.int64), np.zeros(len(groups) + 1)
    for group in range(len(sets)):
        sets[group] = staying ^ groups[group] if group < len(groups) else staying
    diagram = pruned_diagram(edges, order, sets, MOST_ARCS)
    values, loss, warming = soft_values(diagram, scores), 0.0, 0.0
    for group in range(len(groups)):
        estimate = lost = temperature * (values[diagram.roots[-1]] - values[diagram.roots[group]])
        for place in range(pool.vertices):
            estimate += terms.prices[pool.first_vertex + place] * (groups[group] >> place & 1)
        cost, slope = _huber(pool.unit * estimate - labels[group], outlier)
        loss, slope = loss + cost, pool.unit * slope
        for place in range(pool.vertices):
            slopes.prices[pool.first_vertex + place] += slope * (groups[group] >> place & 1)
        root_slopes[group], root_slopes[-1] = -slope, root_slopes[-1] + slope
        warming += slope * lost
    for edge, slope in enumerate(pull_back(diagram, scores, values, root_slopes)):
        slopes.gains[pool.first_edge + edge] = slope
        warming -= slope * temperature * scores[edge]
    for place in range(pool.vertices):
        slopes.log_temperatures[pool.first_vertex + place] = warming / pool.vertices
    return loss


@kernel
def _labels(terms: Terms, index: int, vertex_labels: Rows, edge_labels: Rows) -> Floats:
    """A pool's labels, in the order of its groups."""
    pool, count = terms.pools[index], 0
    labels = np.zeros(pool.vertices + pool.edges)
    for i in range(len(labels)):
        is_vertex, edge = i < pool.vertices, pool.first_edge + i - pool.vertices
        labels[count] = vertex_labels[pool.first_vertex + i] if is_vertex else edge_labels[edge]
        count += not math.isnan(labels[count])
    return labels[:count]


@inline_kernel
def _huber(error: float, outlier: float) -> tuple[float, float]:
    """An error's loss, and the slope of that."""
    slope = min(max(error, -outlier), outlier)
    return slope * (error - slope / 2), slope
