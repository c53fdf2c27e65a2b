"""Depth-k Greedy (Algorithm 2)."""

import numpy as np

from hypermatch_env import MisfitError
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members, Records, record
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.offline.disjoint import flip, is_free, take_in_order

MOST_WORK = 500_000_000
"""The limit on seeds x edges for one hypergraph."""

_RANKED = record(
    weight=np.float64,
    ceiling=np.float64,  # the most weight per member of any edge from this one on
)
_LEVEL = record(
    place=np.int64,  # among the long edges, of the seed's edge at this depth
    total=np.float64,  # the weight of those before it
    best=np.int64,  # the best seed's edge at this depth, or -1
)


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
    """A seed's weight after Greedy; or less, as soon as it is clear that it cannot beat `best`."""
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
