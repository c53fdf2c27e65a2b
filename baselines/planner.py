"""The planner that `reopt`, the priced policies, `adaptive` and the agent share.

A policy charges each vertex a price for giving up its wait, and hands over the edges' gains less
those prices. The planner chooses the commits in one of two ways:

- By a matching: it finds the pool's best matching, and commits the edges of it that are due.
- By soft values, in a small pool: it takes the move with the largest gain plus soft value of the
  pool that the move leaves. The soft value at temperature t is t log(sum of exp(gain / t)) over all
  matchings, so a pool that keeps several good options open has a higher one.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from hypermatch_env import Pool
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.base.jit import kernel
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.engine.shadow import served
from hypermatch_env.offline.disjoint import take_in_order
from hypermatch_env.offline.packing import pack_quickly, pack_small
from hypermatch_env.offline.relaxation import relax
from hypermatch_env.offline.soft_maxima import MOST_VERTICES, bits_of, pruned_diagram, soft_values

SMALL_POOL = 32
"""Soft values are quick to compute in a pool of up to this many vertices."""


class SoftLimits(NamedTuple):
    """The limits that keep soft values quick. An edge's score is its gain over the temperature.

    A pool that exceeds any of the first four is planned by a matching.
    """

    most_vertices: int = MOST_VERTICES
    most_edges: int = sys.maxsize  # Only edges above `least_score` count towards this.
    most_urgent: int = sys.maxsize  # This limits the offered edges that hold a critical vertex.
    most_score: float = math.inf
    least_score: float = -math.inf  # Soft values leave out the edges that score no more than this.
    most_tried: int = sys.maxsize  # Only the first so many offered edges are tried.
    most_arcs: int = 30_000  # The worst edges are left out until the decision diagram is this size.


class SoftPool(NamedTuple):
    """A small pool. A set of its vertices is a bitmask, whose bit `i` is the pool's vertex `i`."""

    edges: Ints  # (edges,) the set of each edge's members
    scores: Floats  # (edges,) each edge's gain over the temperature
    counted: Ints  # the indices of the edges that count in soft values, best first
    payoffs: Floats  # (edges,) the gain of committing each edge now
    offered: Ints  # the indices of the edges that may be committed; an earlier one wins a tie
    temperature: float  # the temperature, in the unit of `payoffs`
    critical: int  # the set of vertices that leave if the policy waits
    commits_once: bool  # whether nothing more can be due after one commit
    limits: SoftLimits

    @classmethod
    def of(cls, pool: Pool, scores: Floats, due: Flags, limits: SoftLimits) -> "SoftPool":
        """Offer the edges of a pool that are `due`. The payoffs are the scores themselves."""
        places = np.flatnonzero(pool.time_left == 0)
        critical = (1 << places).sum()
        once = len(places) == 1 and pool.setting.deadline_kind != "hidden"
        if pool.setting.has_wait_costs:  # A release is no option that is worth keeping open.
            scores = np.where(pool.releases, -np.inf, scores)
        counts = scores > limits.least_score
        counted = np.argsort(scores)[::-1][: np.count_nonzero(counts)].copy()
        edges, offered = bits_of(pool.places), np.flatnonzero(due & counts)
        return cls(edges, scores, counted, scores, offered, 1.0, critical, once, limits)


def due_edges(pool: Pool) -> Flags:
    """Mark the urgent edges of positive gain. Under hidden deadlines, all count as urgent."""
    return (pool.gains > 0) & (pool.urgent | (pool.setting.deadline_kind == "hidden"))


def plan_at_prices(
    pool: Pool,
    gains: Floats,
    due: Flags,
    *,
    temperature: float = 0.0,
    limits: SoftLimits = SoftLimits(),  # noqa: B008
    round_lp: bool = False,
) -> Ints:
    """The indices of the live edges to commit now.

    Args:
        pool: The pool to plan in.
        gains: Each live edge's gain, less its members' prices.
        due: For each live edge, whether it may be committed now.
        temperature: The temperature of soft values, in the unit of `gains`. At 0 they are not used.
        limits: The limits within which soft values are used.
        round_lp: Where an exact matching is slow, round the LP, which is rougher than the offline
            solver's quick matching.
    """
    if temperature and len(pool.vertices) <= limits.most_vertices:
        soft_pool = SoftPool.of(pool, gains / temperature, due, limits)
        is_planned, edges = plan_softly(soft_pool, len(pool.vertices))
        if is_planned:
            return edges
    if not (round_lp and (gains[due] > 0).any()):
        return plan_by_matching(pool.members, gains, due)
    if (chosen := pack_small(pool.members, gains)) is None:
        chosen = _round_relaxation(pool, gains)
    return chosen[due[chosen]]


def plan_by_matching(members: Members, gains: Floats, due: Flags) -> Ints:
    """The edges that are `due` in the offline solver's quick matching."""
    if not (gains[due] > 0).any():
        return NO_EDGES
    chosen = pack_quickly(members, gains).chosen
    return chosen[due[chosen]]


def releases_besides(pool: Pool, edges: Ints, among: Flags | bool = True) -> Ints:
    """The releases of the vertices that `among` marks, except those in these live edges."""
    if not pool.setting.has_wait_costs:
        return NO_EDGES
    return np.flatnonzero(pool.releases & (among & ~served(pool, edges))[pool.places[:, 0]])


def _round_relaxation(pool: Pool, gains: Floats) -> Ints:
    """Take the urgent edges that the LP uses, then the rest; by falling share, then falling gain.

    Only the urgent ones get committed, so none gives way to an edge that is merely planned.
    """
    members, n = pool.places.astype(np.int32), len(pool.vertices)
    shares = relax(members, gains, n).shares.round(6)
    order = np.lexsort((-gains, -shares, ~(pool.urgent & (shares > 0))))
    return take_in_order(members, order[gains[order] > 0], n)


@kernel
def plan_softly(pool: SoftPool, vertices: int) -> tuple[bool, Ints]:
    """Whether a pool of this many vertices is within its limits, and if so the edges to commit."""
    limits, urgent = pool.limits, 0
    for edge in pool.offered:
        urgent += pool.edges[edge] & pool.critical != 0
    is_steep = len(pool.counted) > 0 and pool.scores[pool.counted[0]] > limits.most_score
    if len(pool.counted) > limits.most_edges or urgent > limits.most_urgent or is_steep:
        return False, np.zeros(0, np.int64)
    if not len(pool.offered):
        return True, np.zeros(0, np.int64)
    everyone = np.zeros(1, np.int64)
    everyone[0] = (1 << vertices) - 1
    return True, soft_plan(pool, everyone)[0]


@kernel
def soft_plan(pool: SoftPool, sets: Ints) -> tuple[Ints, Floats]:
    """In each set of vertices, commit the best offered edge again and again until waiting is best.

    Returns the edges that the first set commits, and each set's payoffs plus final soft value.
    """
    offered = pool.offered[: pool.limits.most_tried]
    moves = len(offered) + 1  # Move 0 waits, and the others commit the offered edges.
    leaving, payoffs = np.zeros(moves, np.int64), np.zeros(moves)
    leaving[0] = pool.critical
    for place, edge in enumerate(offered):
        leaving[place + 1], payoffs[place + 1] = pool.edges[edge], pool.payoffs[edge]
    taken, count, totals = np.zeros(moves, np.int64), 0, np.zeros(len(sets))
    unsettled, left = np.zeros(len(sets), np.int64), np.zeros(len(sets), np.int64)
    for row in range(len(sets)):
        unsettled[row], left[row] = row, sets[row]
    while len(unsettled):
        after = np.zeros(len(unsettled) * moves, np.int64)
        for row, i in enumerate(unsettled):
            for move in range(moves):
                if move == 0 or left[i] & leaving[move] == leaving[move]:
                    after[row * moves + move] = left[i] & ~leaving[move]
        diagram = pruned_diagram(pool.edges, pool.counted, after, pool.limits.most_arcs)
        values, going_on = soft_values(diagram, pool.scores), 0
        for row, i in enumerate(unsettled):
            best, most = 0, -math.inf
            for move in range(moves):
                total = payoffs[move] + pool.temperature * values[diagram.roots[row * moves + move]]
                is_possible = move == 0 or left[i] & leaving[move] == leaving[move]
                if is_possible and total > most:
                    best, most = move, total
            if best and i == 0:
                taken[count], count = offered[best - 1], count + 1
            if best and not pool.commits_once:
                totals[i], left[i] = totals[i] + payoffs[best], left[i] & ~leaving[best]
                unsettled[going_on], going_on = i, going_on + 1
            else:
                totals[i] += most
        unsettled = unsettled[:going_on]
    return taken[:count], totals
