"""The loss of the network's output on a batch of samples, and its gradient."""

import math

import numpy as np

from agents.features.pool import URGENT
from agents.network import Output
from agents.planning import MOST_ARCS, Terms, soft_terms, terms_of
from agents.training.value.samples import Labels, Samples
from agents.training.value.small_pools import groups_of, waiting
from hypermatch_env.base.jit import inline_kernel, kernel
from hypermatch_env.offline.soft_maxima import pruned_diagram, pull_back, soft_values


def loss_of(samples: Samples, output: Output, outlier: float) -> tuple[float, Output]:
    """The total Huber loss of the labels, and its gradient in each of the network's outputs.

    In a large pool, an edge's correction estimates its label. Corrections on which no label can
    depend are held near 0: those of urgent edges, and of large pools that wait for deadlines.
    """
    pools, graph, labels = samples
    gradient = Output._make(np.zeros(len(x), np.float32) for x in output)
    terms = terms_of(pools, graph, output)
    loss = _total_loss(terms, labels, outlier, terms_of(pools, graph, gradient))
    counts, is_large = pools["edges"], ~pools["small"].repeat(pools["edges"])
    is_idle = (is_large & ~pools["early"].repeat(counts)) | (graph.edges[:, URGENT] > 0)
    weights = is_idle * (pools["vertices"] / counts).repeat(counts)
    units = pools["unit"].repeat(counts)
    errors = np.nan_to_num(units * output.corrections - labels.edges) * is_large
    slopes = errors.clip(-outlier, outlier)
    gradient.corrections[:] = 2 * weights * output.corrections + units * slopes
    return loss + float(weights @ output.corrections**2 + slopes @ (errors - slopes / 2)), gradient


@kernel
def _total_loss(terms: Terms, labels: Labels, outlier: float, gradient: Terms) -> float:
    """Return the loss and write its gradient. In a large pool, a price estimates a label."""
    loss = 0.0
    for index in range(len(terms.pools)):
        pool = terms.pools[index]
        if pool.small:
            loss += _small_pool_loss(terms, index, labels, outlier, gradient)
            continue
        for row in range(pool.first_vertex, pool.first_vertex + pool.vertices):
            if not math.isnan(labels.vertices[row]):
                cost, slope = _huber(pool.unit * terms.prices[row] - labels.vertices[row], outlier)
                loss, gradient.prices[row] = loss + cost, pool.unit * slope
    return loss


@kernel
def _small_pool_loss(
    terms: Terms, index: int, labels: Labels, outlier: float, gradient: Terms
) -> float:
    """A group's label is estimated by its prices plus what the soft value loses without it."""
    pool = terms.pools[index]
    staying = waiting(pool, labels)
    groups, targets = groups_of(pool, terms.places, labels)
    edges, scores, order, temperature = soft_terms(terms, index, staying)
    sets, root_gradient = np.zeros(len(groups) + 1, np.int64), np.zeros(len(groups) + 1)
    for group in range(len(sets)):
        sets[group] = staying ^ groups[group] if group < len(groups) else staying
    diagram = pruned_diagram(edges, order, sets, MOST_ARCS)
    values, loss = soft_values(diagram, scores), 0.0
    log_slope = 0.0  # This is the loss's derivative in the logarithm of the temperature.
    for group in range(len(groups)):
        estimate = lost = temperature * (values[diagram.roots[-1]] - values[diagram.roots[group]])
        for place in range(pool.vertices):
            estimate += terms.prices[pool.first_vertex + place] * (groups[group] >> place & 1)
        cost, slope = _huber(pool.unit * estimate - targets[group], outlier)
        loss, slope = loss + cost, pool.unit * slope
        for place in range(pool.vertices):
            gradient.prices[pool.first_vertex + place] += slope * (groups[group] >> place & 1)
        root_gradient[group], root_gradient[-1] = -slope, root_gradient[-1] + slope
        log_slope += slope * lost
    for edge, slope in enumerate(pull_back(diagram, scores, values, root_gradient)):
        gradient.gains[pool.first_edge + edge] = slope
        log_slope -= slope * temperature * scores[edge]
    for place in range(pool.vertices):
        gradient.log_temperatures[pool.first_vertex + place] = log_slope / pool.vertices
    return loss


@inline_kernel
def _huber(error: float, outlier: float) -> tuple[float, float]:
    """The Huber loss of an error, and its derivative."""
    slope = min(max(error, -outlier), outlier)
    return slope * (error - slope / 2), slope
