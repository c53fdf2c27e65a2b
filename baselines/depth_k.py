"""Depth-k Greedy (Algorithm 2)."""

from typing import NamedTuple

import numpy as np

from baselines.greedy import is_free, mark, take_in_order
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.errors import MisfitError
from hypermatch_env.jit import inline_kernel, kernel

MOST_WORK = 500_000_000
"""The limit on seeds x edges for one hypergraph."""


class _Ranked(NamedTuple):
    """The edges by falling weight."""

    members: Members
    weights: Floats
    ceilings: Floats  # the most weight per member of any edge from this one on
    n: int


def depth_k(members: Members, weights: Floats, n: int, k: int) -> Ints:
    """Complete every seed with Greedy, and keep the best.

    A seed is a matching, perhaps empty, whose edges each meet both the first and the last `k` of
    the `n` vertices. Edges and the result are as in `greedy`.
    """
    order = np.argsort(-weights, kind="stable")
    long = np.flatnonzero((members[:, 0] < k) & (members.max(axis=1) >= n - k))
    if not len(long):
        return take_in_order(members, order, n)
    members, weights, ranks = members[order], weights[order], np.argsort(order)[long]
    ceilings = np.maximum.accumulate((weights / (members >= 0).sum(axis=1))[::-1])[::-1].copy()
    ranked, most = _Ranked(members, weights, ceilings, n), MOST_WORK // len(weights)
    if _try_seeds(ranked, ranks, k, most, False)[0] > most:
        raise MisfitError(
            f"Depth-k Greedy would complete over {most:,} seeds on {len(weights):,} edges, past "
            f"its limit of {MOST_WORK:,} seeds x edges: batching-exact has the same guarantee"
        )
    seed = _try_seeds(ranked, ranks, k, most, True)[1]
    return order[take_in_order(members, np.concatenate([seed, np.arange(len(order))]), n)]


@kernel
def _try_seeds(ranked: _Ranked, long: Ints, k: int, most: int, complete: bool) -> tuple[int, Ints]:
    """Count the seeds, stopping past `most`; with `complete`, also find the first best one."""
    taken, scratch = np.zeros(ranked.n + 1, np.bool_), np.empty(ranked.n, np.int64)
    path, totals = np.empty(k, np.int64), np.zeros(k + 1)
    best_seed, best_size = np.empty(k, np.int64), 0
    best = _completed(ranked, taken, ranked.n, 0.0, -1.0, scratch)
    seeds, depth, place, free = 1, 0, 0, ranked.n
    while seeds <= most and (depth > 0 or place < len(long)):
        if place == len(long) or depth == k:
            depth -= 1
            place = path[depth]
            free += mark(ranked.members, long[place], taken, False)
        elif is_free(ranked.members, long[place], taken):
            free -= mark(ranked.members, long[place], taken, True)
            path[depth], totals[depth + 1] = place, totals[depth] + ranked.weights[long[place]]
            seeds, depth = seeds + 1, depth + 1
            value = _completed(ranked, taken, free, totals[depth], best, scratch) if complete else 0
            if value > best:
                best, best_size = value, depth
                for i in range(depth):
                    best_seed[i] = long[path[i]]
        place += 1
    return seeds, best_seed[:best_size]


@inline_kernel
def _completed(
    ranked: _Ranked, taken: Flags, free: int, total: float, best: float, scratch: Ints
) -> float:
    """A seed's weight after Greedy; or less, as soon as it is clear that it cannot beat `best`."""
    count = 0
    for edge in range(len(ranked.weights)):
        if free == 0 or (total + free * ranked.ceilings[edge]) * (1 + 1e-12) < best:
            break
        if is_free(ranked.members, edge, taken):
            free -= mark(ranked.members, edge, taken, True)
            total += ranked.weights[edge]
            scratch[count] = edge
            count += 1
    for i in range(count):
        mark(ranked.members, scratch[i], taken, False)
    return total
