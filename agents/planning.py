"""From the network's output to a plan, or to a randomised agent's logits."""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.features.pool import Rows, View
from agents.network import Output
from baselines.reopt import due_edges, replan
from baselines.soft import NARROW, SoftChoice, plan_softly, soft_plan
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members, Records
from hypermatch_env.base.jit import kernel
from hypermatch_env.engine.player import Plan

TEMPERATURE = 0.25
"""In units of weight, where the pool's mean `log_temperatures` is 0."""
SHARPNESS = 3.0
"""An edge's logit is its gain as the network corrects it, times this. Waiting's is 0."""
MOST_ARCS = 8_000

_MOST_COUNTED, _MOST_OFFERED = 64, 64  # edges of one pool
_FAINTEST = -8.0  # temperatures: below, an edge does not count in soft values


class Terms(NamedTuple):
    """What soft plans are made from, for pools side by side."""

    pools: Records
    places: Members
    gains: Rows  # as the network corrects them
    prices: Rows
    log_temperatures: Rows


class Options(NamedTuple):
    """What may be done in those pools."""

    critical: Flags  # by vertex
    offered: Flags  # by edge
    payoffs: Rows  # gains less prices


def is_narrow(n: int, d: int) -> bool:
    """Whether pools stay small enough for soft values."""
    return min(n, d) <= NARROW


def on_offer(pool: Pool) -> Ints:
    """The edges that may be worth committing now: where deadlines are seen, only urgent ones."""
    return ((pool.gains > 0) & (pool.urgent | _is_hidden(pool))).nonzero()[0]


def narrow_plan(pool: Pool, output: Output) -> Plan:
    """This time's commits by `plan_softly`, with every edge counted."""
    offered, once = on_offer(pool), (pool.time_left == 0).sum() == 1 and not _is_hidden(pool)
    temperature = TEMPERATURE * math.exp(output.log_temperatures.mean())
    terms = (output.gains - output.corrections)[offered], output.gains.astype(float), temperature
    return Plan(plan_softly(pool, offered, *terms, once=bool(once)), pool.time + 1)


def wide_plan(pool: Pool, output: Output) -> Plan:
    """Match the pool at the network's gains, and commit what falls due."""
    due = pool.urgent | _is_hidden(pool)
    return Plan(replan(pool, output.gains * (pool.gains > 0), due), pool.time + 1)


def commits_for(view: View, output: Output) -> Flags:
    """An agent's own commits. A pool with more due than soft plans weigh counts as wide."""
    options = options_of(view, output)
    due = options.offered & np.append(options.critical, False)[view.places].any(axis=1)
    view.pools["narrow"] &= (
        np.add.reduceat(due, view.pools["first_edge"], dtype=int) <= _MOST_OFFERED
    )
    return plan_pools(view, output)


def plan_pools(view: View, output: Output, steps: Ints | int = 1) -> Flags:
    """The edges to commit in each pool: by soft values if it is narrow, or else by a matching.

    In a wide pool they are those that fall due within so many steps.
    """
    pools, options = view.pools, options_of(view, output, steps)
    chosen = np.zeros(len(view.gains), np.bool_)
    _plan_narrow(terms_of(pools, view.places, output), options, chosen)
    for pool in pools[~pools["narrow"]]:
        rows = slice(pool.first_edge, pool.first_edge + pool.edges)
        gains, due = options.payoffs[rows] * (view.gains[rows] > 0), options.offered[rows]
        if due.any():
            chosen[rows][due_edges(view.places[rows], gains.astype(float), due)] = True
    return chosen


def terms_of(pools: Records, places: Members, output: Output) -> Terms:
    """The terms of some pools, from the network's output for them."""
    arrays = output.gains, output.prices, output.log_temperatures
    return Terms(pools, places, *map(np.ascontiguousarray, arrays))


def options_of(view: View, output: Output, steps: Ints | int = 1) -> Options:
    """The options in some pools, where whoever is due within so many steps counts as critical."""
    pools = view.pools
    critical = view.time_left < view.by_vertex(np.broadcast_to(steps, len(pools)))
    due = np.append(critical | view.by_vertex(pools["hidden"]), False)[view.places].any(axis=1)
    payoffs = output.gains - output.corrections
    return Options(critical, due & (view.gains > 0) & (payoffs > 0), payoffs)


def logits_of(gains: Any) -> Floats:
    """The logits of waiting, and then of each edge."""
    return np.append(0.0, SHARPNESS * gains)


def _is_hidden(pool: Pool) -> bool:
    return pool.setting.deadline_kind == "hidden"


@kernel
def soft_terms(terms: Terms, index: int, among: int) -> tuple[Ints, Floats, Ints, float]:
    """One narrow pool's edges as bits, their scores, those that count, and its temperature.

    The best few edges `among` a set of vertices count.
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
        counts = score > _FAINTEST and edges[edge] & among == edges[edge]
        candidates[edge] = score if counts else -math.inf
    return edges, scores, shortlist(candidates, _MOST_COUNTED), temperature


@kernel
def soft_choice(terms: Terms, options: Options, index: int) -> tuple[SoftChoice, Ints]:
    """One narrow pool's choice, and the edge of each option after the first."""
    pool, critical = terms.pools[index], 0
    for place in range(pool.vertices):
        critical |= options.critical[pool.first_vertex + place] << place
    once = critical > 0 and critical & (critical - 1) == 0 and not pool.hidden
    edges, scores, order, temperature = soft_terms(terms, index, ~critical if once else -1)
    candidates = np.zeros(pool.edges)
    for edge in range(pool.edges):
        row = pool.first_edge + edge
        candidates[edge] = options.payoffs[row] if options.offered[row] else -math.inf
    offered = shortlist(candidates, _MOST_OFFERED)
    leaving, payoffs = np.zeros(len(offered) + 1, np.int64), np.zeros(len(offered) + 1)
    leaving[0] = critical
    for option, edge in enumerate(offered):
        leaving[option + 1], payoffs[option + 1] = edges[edge], candidates[edge]
    return SoftChoice(edges, scores, order, temperature, MOST_ARCS, leaving, payoffs, once), offered


@kernel
def shortlist(scores: Floats, most: int) -> Ints:
    """The places of the largest scores above minus infinity, best first."""
    best, count = np.zeros(most + 1, np.int64), 0
    for place in range(len(scores)):
        if scores[place] > -math.inf:
            at, count = count, min(count + 1, most)
            while at and scores[best[at - 1]] < scores[place]:
                best[at], at = best[at - 1], at - 1
            best[at] = place
    return best[:count]


@kernel
def _plan_narrow(terms: Terms, options: Options, chosen: Flags) -> None:
    everyone = np.zeros(1, np.int64)
    for index in range(len(terms.pools)):
        pool = terms.pools[index]
        if pool.narrow:
            choice, offered = soft_choice(terms, options, index)
            everyone[0] = (1 << pool.vertices) - 1
            for option in soft_plan(choice, everyone)[0]:
                chosen[pool.first_edge + offered[option - 1]] = True
