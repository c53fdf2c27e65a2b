"""Hand the network's output for many pools at once to the planner in `baselines.planner`."""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.features.pool import Graph, Rows, View
from agents.network import Output
from baselines.planner import SoftLimits, SoftPool, plan_by_matching, plan_softly
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members, Records
from hypermatch_env.base.edges import are_releases
from hypermatch_env.base.jit import kernel

TEMPERATURE = 0.25
"""The temperature of soft values, in a pool's unit, where its mean `log_temperatures` is 0."""
SHARPNESS = 3.0
"""A randomised agent's logit for an edge is the network's gain times this. Waiting's logit is 0."""
MOST_ARCS = 8_000
"""The largest decision diagram that an agent's soft values are computed on."""
LIMITS = SoftLimits(most_urgent=64, least_score=-8.0, most_tried=64, most_arcs=MOST_ARCS)

_MOST_COUNTED = 64  # Soft values count only this many of a pool's best edges.


class Terms(NamedTuple):
    """The network's output for pools that lie side by side, in the form that kernels take."""

    pools: Records  # (pools,) records of `POOL`
    places: Members  # (edges, k) each edge's rows among all the pools' vertices
    releases: Flags  # (edges,) whether each edge is a release, which no soft value counts
    gains: Rows  # (edges,) each edge's gain less its members' prices, plus its correction
    prices: Rows  # (vertices,)
    log_temperatures: Rows  # (vertices,)


class Options(NamedTuple):
    """What an agent may do in those pools."""

    critical: Flags  # (vertices,) whether each vertex leaves if the agent waits
    offered: Flags  # (edges,) whether each edge may be committed now
    payoffs: Rows  # (edges,) each edge's gain less its members' prices


def play_pools(view: View, graph: Graph, output: Output) -> Flags:
    """Mark the edges to commit in each pool, outside training.

    A large pool is then looked at after every step, so the first error of the network would commit
    an edge. What `adaptive` expects waiting to bring is therefore added to each edge's correction.
    """
    expected = graph.stakes[:, :2].sum(axis=1) * ~view.pools["small"].repeat(view.pools["edges"])
    both = {"gains": output.gains + expected, "corrections": output.corrections + expected}
    return plan_pools(view, graph, output._replace(**both))


def plan_pools(
    view: View, graph: Graph, output: Output, steps: Ints | int = 1, limits: SoftLimits = LIMITS
) -> Flags:
    """Mark the edges to commit in each pool, if its next decision is so many `steps` away."""
    pools, terms = view.pools, terms_of(view.pools, graph, output)
    options = options_of(view, graph, output, steps)
    chosen, is_planned = np.zeros(len(view.gains), np.bool_), np.zeros(len(pools), np.bool_)
    _plan_small_pools(terms, options, limits, chosen, is_planned)
    for pool in pools[~is_planned]:
        rows = slice(pool.first_edge, pool.first_edge + pool.edges)
        counts = (view.gains[rows] > 0) | options.offered[rows]
        gains = (options.payoffs[rows] * counts).astype(float)
        chosen[rows][plan_by_matching(view.places[rows], gains, options.offered[rows])] = True
    return chosen


def terms_of(pools: Records, graph: Graph, output: Output) -> Terms:
    """The terms of some pools, from the network's output for them."""
    arrays = map(np.ascontiguousarray, (output.gains, output.prices, output.log_temperatures))
    releases = are_releases(graph.places, graph.gains.astype(float), True)
    return Terms(pools, graph.places, releases, *arrays)


def options_of(view: View, graph: Graph, output: Output, steps: Ints | int = 1) -> Options:
    """The options in some pools, where whoever is due within so many steps counts as critical.

    Where commits may come early, soft values weigh every edge of a small pool. In a large pool, an
    edge is ripe if its correction is negative, as that says how its worth changes by waiting.
    """
    pools = view.pools
    critical = view.time_left < view.by_vertex(np.broadcast_to(steps, len(pools)))
    is_open = np.where(pools["early"], pools["small"], pools["hidden"]).repeat(pools["edges"])
    is_ripe = pools["early"].repeat(pools["edges"]) & (output.corrections < 0)
    due = np.append(critical, False)[view.places].any(axis=1) | is_open | is_ripe
    releases = are_releases(view.places, view.gains, True) & (graph.costs[view.places[:, 0]] > 0)
    payoffs = output.gains - output.corrections
    return Options(critical, ((due & (view.gains > 0)) | releases) & (payoffs > 0), payoffs)


def logits_of(gains: Any) -> Floats:
    """A randomised agent's logits: first that of waiting, and then each edge's."""
    return np.append(0.0, SHARPNESS * gains)


@kernel
def soft_terms(terms: Terms, index: int, among: int) -> tuple[Ints, Floats, Ints, float]:
    """A small pool's edges as bitmasks, their scores, the edges that count, and its temperature.

    The edges that count in soft values are the best few within the set of vertices `among`.
    """
    pool, logs = terms.pools[index], 0.0
    for place in range(pool.vertices):
        logs += terms.log_temperatures[pool.first_vertex + place]
    temperature = TEMPERATURE * math.exp(logs / pool.vertices)
    edges, scores = np.zeros(pool.edges, np.int64), np.zeros(pool.edges)
    candidates = np.zeros(pool.edges)
    for edge in range(pool.edges):
        for row in terms.places[pool.first_edge + edge]:
            edges[edge] |= 1 << row - pool.first_vertex if row >= 0 else 0
        scores[edge] = score = terms.gains[pool.first_edge + edge] / temperature
        counts = score > LIMITS.least_score and edges[edge] & among == edges[edge]
        is_release = terms.releases[pool.first_edge + edge]
        candidates[edge] = score if counts and not is_release else -math.inf
    return edges, scores, _shortlist(candidates, _MOST_COUNTED), temperature


@kernel
def soft_pool(terms: Terms, options: Options, index: int, limits: SoftLimits) -> SoftPool:
    """One small pool, as the planner takes it."""
    pool, critical = terms.pools[index], 0
    for place in range(pool.vertices):
        critical |= options.critical[pool.first_vertex + place] << place
    once = critical > 0 and critical & (critical - 1) == 0 and not (pool.hidden or pool.early)
    # If every move takes the one critical vertex away, its edges need not count.
    edges, scores, counted, temperature = soft_terms(terms, index, ~critical if once else -1)
    payoffs = np.zeros(pool.edges)
    for edge in range(pool.edges):
        row = pool.first_edge + edge
        payoffs[edge] = options.payoffs[row] if options.offered[row] else -math.inf
    offered = _shortlist(payoffs, pool.edges)
    if pool.early:
        _cover(offered, edges, terms.releases[pool.first_edge :], limits.most_tried)
    return SoftPool(edges, scores, counted, payoffs, offered, temperature, critical, once, limits)


@kernel
def _cover(offered: Ints, edges: Ints, releases: Flags, tried: int) -> None:
    """Move releases and a greedy matching among the first `tried` offers, in place of the worst.

    In a dense pool the best offers share a few vertices, and the others must not be overlooked.
    """
    is_kept, used = np.zeros(len(offered), np.bool_), 0
    for place, edge in enumerate(offered):
        is_kept[place] = releases[edge] or edges[edge] & used == 0
        used |= edges[edge] if is_kept[place] and not releases[edge] else 0
    free = min(tried, len(offered)) - 1
    for place in range(tried, len(offered)):
        while free >= 0 and is_kept[free]:
            free -= 1
        if is_kept[place] and free >= 0:
            offered[free], offered[place], free = offered[place], offered[free], free - 1


@kernel
def _shortlist(scores: Floats, most: int) -> Ints:
    """The indices of the `most` largest scores above -inf, best first. Ties keep their order."""
    best, count = np.zeros(most + 1, np.int64), 0
    for place in range(len(scores)):
        if scores[place] > -math.inf:
            at, count = count, min(count + 1, most)
            while at and scores[best[at - 1]] < scores[place]:
                best[at], at = best[at - 1], at - 1
            best[at] = place
    return best[:count]


@kernel
def _plan_small_pools(
    terms: Terms, options: Options, limits: SoftLimits, chosen: Flags, is_planned: Flags
) -> None:
    for index in range(len(terms.pools)):
        pool = terms.pools[index]
        if pool.small:
            small_pool = soft_pool(terms, options, index, limits)
            is_planned[index], edges = plan_softly(small_pool, pool.vertices)
            for edge in edges:
                chosen[pool.first_edge + edge] = True
