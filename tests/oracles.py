"""Small random instances, and slow but obvious answers to check the package against."""

import functools
import itertools

import numpy as np

from hypermatch_env import Instance

KINDS = ("known", "estimated", "hidden")


def small_instance(seed, objective="max", n=10, d=4, k=3, mixed=False, density=0.5, spread=1.0):
    """Any valid instance: under min it need not meet the paper's assumptions."""
    rng = np.random.default_rng(seed)
    edges = [
        (first, *rest)
        for first in range(n)
        for size in range(1 if objective == "max" else 2, k + 1)
        for rest in itertools.combinations(range(first + 1, min(first + d, n)), size - 1)
        if rng.random() < (density if size > 1 else density / 4)
    ]
    return Instance(
        objective=objective,
        n=n,
        d=d,
        k=k,
        edges=edges,
        weights=rng.lognormal(0, spread, len(edges)),
        solo_costs=rng.lognormal(0, spread, n) if objective == "min" else None,
        patience=rng.integers(1, d + 1, n) if mixed else None,
    )


def coarse_instance(seed, objective, k, deadline_kind, n=12):
    """Mixed patience and both assumptions, in so few whole numbers that ties and zeros abound.

    A request needs some of four tools, and a group pays for each that it needs, once.
    """
    rng, d = np.random.default_rng(seed), 2 + seed % 4
    needs, prices = rng.random((n, 4)) < rng.uniform(0.2, 0.7), rng.integers(1, 4, 4)
    friends, edges = rng.random((n, n)) < rng.uniform(0.5, 1), []
    for size in range(2, k + 1):
        for edge in itertools.combinations(range(n), size):
            if all(j - i < d and friends[i, j] for i, j in itertools.combinations(edge, 2)):
                edges.append(edge)
    alone, costs = needs @ prices, [needs[list(edge)].any(axis=0) @ prices for edge in edges]
    saved = [alone[list(edge)].sum() - cost for edge, cost in zip(edges, costs, strict=True)]
    return Instance(
        objective=objective,
        n=n,
        d=d,
        k=k,
        edges=edges,
        solo_costs=alone,
        weights=costs if objective == "min" else saved,
        patience=np.minimum(rng.integers(1, d + 3, n), d),
        deadline_kind=deadline_kind,
    )


def live_edges(instance, gone, time):
    """The weight of each edge whose members all wait at this time."""
    return {
        edge: weight
        for edge, weight in zip(instance.edges, instance.weights, strict=True)
        if all(v <= time <= instance.deadlines[v] and v not in gone for v in edge)
    }


def best_gain(instance, gone=frozenset()):
    """The largest total gain without the vertices `gone`, by exhaustive search."""
    edges = [
        (frozenset(edge), gain)
        for edge, gain in zip(instance.edges, instance.gains, strict=True)
        if all(v + instance.patience[v] - 1 >= edge[-1] for v in edge)
    ]

    @functools.cache
    def best(free):
        if not free:
            return 0.0
        first = min(free)
        options = [g + best(free - e) for e, g in edges if first in e and e <= free]
        return max([best(free - {first}), *options])

    return best(frozenset(range(instance.n)) - gone)


def brute_force(instance):
    """The optimal objective."""
    gain = best_gain(instance)
    return gain if instance.objective == "max" else instance.solo_costs.sum() - gain
