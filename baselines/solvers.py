"""The paper's offline algorithms, which batching runs on each batch.

`greedy`, `weighted_greedy` and `depth_k` take edges as an array (edges, k) of members, in tuple
order, on vertices 0 to n - 1. They return the chosen rows, and ties go to the smallest vertex
tuple. The functions that end in `_matching` take an instance, and return vertex tuples.
"""

import numpy as np

from hypermatch_env import Instance, MisfitError, solve
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members, Records, record
from hypermatch_env.base.edges import vertex_tuples
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.offline.disjoint import flip, is_free, take_in_order

Matching = tuple[tuple[int, ...], ...]

MOST_WORK = 500_000_000
"""Depth-k Greedy refuses a hypergraph in which seeds x edges is above this."""

_RANKED = record(
    weight=np.float64,
    ceiling=np.float64,  # the most weight per member of this edge or any lighter one
)
_LEVEL = record(  # The search has one of these for each edge of the seed that it is building.
    place=np.int64,  # that edge's index among the edges that a seed may hold
    total=np.float64,  # the weight of the seed's edges before it
    best=np.int64,  # the best seed's edge at this depth, or -1
)


def exact_matching(instance: Instance) -> Matching:
    """An optimal matching."""
    return solve(instance).matching


def greedy_matching(instance: Instance) -> Matching:
    """Greedy, for max: at least 1/k of the optimum."""
    members, weights = _edges_for("max", instance)
    return _matching(members, greedy(members, weights, instance.n))


def depth_k_matching(instance: Instance) -> Matching:
    """Depth-k Greedy, for max: at least what Greedy gets."""
    members, weights = _edges_for("max", instance)
    return _matching(members, depth_k(members, weights, instance.n, instance.k))


def weighted_greedy_matching(instance: Instance) -> Matching:
    """Weighted-Greedy, for min: at most 1 + ln k times the optimum, under the assumptions."""
    members, weights = _edges_for("min", instance)
    return _matching(members, weighted_greedy(members, weights, np.asarray(instance.solo_costs)))


def _edges_for(objective: str, instance: Instance) -> tuple[Members, Floats]:
    """The members and the weights, net of waiting, of the edges that are worth that waiting."""
    if instance.objective != objective:
        raise MisfitError(f"this algorithm is for {objective}, not {instance.objective}")
    members, weights, gains = instance.hindsight
    kept = gains > 0 if instance.has_wait_costs else slice(None)
    return members[kept], weights[kept]


def _matching(members: Members, rows: Ints) -> Matching:
    return vertex_tuples(members[np.sort(rows)])


def greedy(members: Members, weights: Floats, n: int) -> Ints:
    """Greedy, for max: take edges by falling weight."""
    return take_in_order(members, np.argsort(-weights, kind="stable"), n)


def weighted_greedy(members: Members, weights: Floats, solo_costs: Floats) -> Ints:
    """Weighted-Greedy, for min: take edges and solo services by rising cost per member."""
    n, m = len(solo_costs), len(weights)
    rows = np.full((m + n, members.shape[1]), -1, np.int32)
    rows[:m], rows[m:, 0] = members, np.arange(n)
    sizes = (rows >= 0).sum(axis=1)
    order = np.lexsort((sizes > 1, rows[:, 0], np.concatenate([weights, solo_costs]) / sizes))
    chosen = take_in_order(rows, order, n)
    return chosen[chosen < m]


def depth_k(members: Members, weights: Floats, n: int, k: int) -> Ints:
    """Depth-k Greedy (Algorithm 2): complete every seed with Greedy, and keep the best.

    A seed is a matching, perhaps empty, whose edges each meet both the first and the last `k` of
    the `n` vertices.
    """
    order = np.argsort(-weights, kind="stable")
    long = np.flatnonzero((members[:, 0] < k) & (members.max(axis=1) >= n - k))
    if not len(long):
        return take_in_order(members, order, n)
    members, weights, ranks = members[order], weights[order], np.argsort(order)[long]
    edges, most = np.empty(len(order), _RANKED), MOST_WORK // len(weights)
    edges["weight"] = weights
    edges["ceiling"][::-1] = np.maximum.accumulate((weights / (members >= 0).sum(axis=1))[::-1])
    path, scratch = np.zeros(k + 1, _LEVEL), (np.zeros(n + 1, np.bool_), np.empty(n, np.int64))
    if _try_seeds(members, edges, ranks, path, *scratch, most, False) > most:
        raise MisfitError(
            f"Depth-k Greedy would complete over {most:,} seeds on {len(weights):,} edges, past "
            f"its limit of {MOST_WORK:,} seeds x edges: batching-exact has the same guarantee"
        )
    _try_seeds(members, edges, ranks, path, *scratch, most, True)
    seed = path["best"][path["best"] >= 0]
    return order[take_in_order(members, np.concatenate([seed, np.arange(len(order))]), n)]


@lean_kernel
def _try_seeds(
    members: Members,
    edges: Records,
    long: Ints,
    path: Records,
    taken: Flags,
    added: Ints,
    most: int,
    complete: bool,
) -> int:
    """Count the seeds, stopping past `most`; with `complete`, also find the first best one."""
    seeds, depth, place, free, best, is_new = 1, 0, 0, len(added), -1.0, True
    while seeds <= most:
        if is_new and complete:
            value = _completed(members, edges, taken, added, free, path[depth].total, best)
            for i in range(len(path) if value > best else 0):
                path[i].best = long[path[i].place] if i < depth else -1
            best = max(best, value)
        is_new = False
        if place == len(long) or depth == len(path) - 1:
            if depth == 0:
                break
            depth -= 1
            place = path[depth].place
            free += flip(members, long[place], taken)
        elif is_free(members, long[place], taken):
            free -= flip(members, long[place], taken)
            path[depth].place = place
            path[depth + 1].total = path[depth].total + edges[long[place]].weight
            seeds, depth, is_new = seeds + 1, depth + 1, True
        place += 1
    return seeds


@inline_kernel
def _completed(
    members: Members,
    edges: Records,
    taken: Flags,
    added: Ints,
    free: int,
    total: float,
    best: float,
) -> float:
    """A seed's weight after Greedy. It stops early, with less, once it cannot beat `best`."""
    count = 0
    for edge in range(len(edges)):
        if free == 0 or (total + free * edges[edge].ceiling) * (1 + 1e-12) < best:
            break
        if is_free(members, edge, taken):
            free -= flip(members, edge, taken)
            total += edges[edge].weight
            added[count] = edge
            count += 1
    for i in range(count):
        flip(members, added[i], taken)
    return total
