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


def timed_instance(seed, objective, clock, n=9, k=3):
    """Wait costs, grace and withdrawals, each most of the time. `clock` is None, "times" or "due".

    On a clock, moments are whole seconds, so that many coincide.
    """
    rng = np.random.default_rng([seed, 7])
    times = np.sort(rng.integers(0, 2 * n, n)).astype(float)
    fields = {"patience": rng.integers(1, 5, n)} | ({"times": times} if clock else {})
    if clock == "due":
        due = times + rng.integers(0, 7, n)
        fields |= {"due": due, "patience": times.searchsorted(due, "right") - np.arange(n)}
    patience = fields["patience"]
    if seed % 4:
        fields["wait_costs"] = rng.uniform(0, 0.5, n) * (rng.random(n) < 0.9)
        fields["grace"] = rng.choice([0, 0, 0.5, 2], n) if seed % 2 else None
    if seed % 4 != 1 and clock == "due":
        left = np.where(rng.random(n) < 0.5, times + rng.integers(0, 7, n), np.nan)
        stays = times.searchsorted(np.fmin(due, left), "right") - np.arange(n)
        fields |= {"left": left, "stays": stays}
    elif seed % 4 != 1:
        fields["stays"] = np.minimum(patience, rng.integers(1, 6, n))
    base = small_instance(seed, objective, n, int(patience.max()), k)
    return base.replace(**fields, deadline_kind=KINDS[seed % 3] if clock else KINDS[seed % 3 & 2])


def moments_of(x):
    """When each vertex arrives, and when it ends if it is never served."""
    last = np.arange(x.n) + (x.patience if x.stays is None else x.stays) - 1
    if x.times is None:
        return np.arange(x.n), last
    if x.due is None:
        return x.times, x.times[np.minimum(last, x.n - 1)]
    return x.times, x.due if x.left is None else np.fmin(x.due, x.left)


def cost_until(x, vertex, moment):
    """What a vertex's waiting costs if it ends at this moment."""
    waited = moment - moments_of(x)[0][vertex] - (0 if x.grace is None else x.grace[vertex])
    return 0.0 if x.wait_costs is None else x.wait_costs[vertex] * max(waited, 0)


def timed_value(x, commits):
    """The objective of some (edge, moment) pairs. An unlisted one-vertex edge is a release."""
    weights, (_, ends) = dict(zip(x.edges, x.weights, strict=True)), moments_of(x)
    ended = dict(enumerate(ends)) | {v: moment for edge, moment in commits for v in edge}
    waiting = sum(cost_until(x, vertex, moment) for vertex, moment in ended.items())
    total = sum(weights.get(edge, 0) for edge, _ in commits)
    if x.objective == "max":
        return total - waiting
    served = {v for edge, _ in commits if edge in weights for v in edge}
    return total + waiting + sum(x.solo_costs[v] for v in range(x.n) if v not in served)


def best_timed_gain(x, gone=frozenset(), now=-np.inf):
    """The most gain less waiting from the moment `now` on, over all edges at all their moments."""
    arrivals, ends = moments_of(x)
    last = np.arange(x.n) + (x.patience if x.stays is None else x.stays) - 1
    listed = dict.fromkeys(zip(range(x.n)), 0.0) | dict(zip(x.edges, x.gains, strict=True))
    options = []
    for edge, gain in listed.items():
        first, stop = max(arrivals[edge[-1]], now), ends[list(edge)].min()
        for moment in {first, *arrivals, *ends} if edge[-1] <= last[list(edge)].min() else ():
            if first <= moment <= stop:
                paid = sum(cost_until(x, v, moment) - cost_until(x, v, now) for v in edge)
                options.append((frozenset(edge), gain - paid))

    @functools.cache
    def best(free):
        first = min(free, default=None)
        return max((g + best(free - e) for e, g in options if first in e and e <= free), default=0)

    return best(frozenset(range(x.n)) - gone)
