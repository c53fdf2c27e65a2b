"""The kinds of made-up market. Each function draws a market's rules and its `n` requests."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from agents.training.markets.draws import log_uniform, pick
from hypermatch_env.base.arrays import Floats, Ints


class Kind(NamedTuple):
    """The requests of one market, and the rules by which they share."""

    attributes: Floats  # [n, attributes] These may be shown as features.
    distance: Callable[[Ints, Ints], Floats]  # It measures pairs. Only near ones may share.
    gain: Callable[[Ints], Floats]  # It maps [groups, size] to [groups]. An edge has gain > 0.
    solo_costs: Floats | None = None  # [n] Only kinds with costs have them.


def likeness(rng: Generator, n: int, k: int) -> Kind:
    """A group gains more if its members are alike, and if they bring large amounts."""
    points, values, power = _points(rng, n), _amounts(rng, n), pick(rng, (1, 1, 2))
    typical = np.linalg.norm(points - points[::-1], axis=1).mean() + 1e-9
    reach, combine = typical * log_uniform(rng, 0.3, 3), pick(rng, _WAYS_TO_COMBINE)

    def gain(groups: Ints) -> Floats:
        spreads = np.linalg.norm(np.ptp(points[groups], axis=1), axis=1)
        return combine(values[groups]) * (1 - (spreads / reach) ** power)

    solo_costs = values if combine is _but_the_largest else None
    return Kind(np.c_[points, values], _apart(points), gain, solo_costs)


def ratings(rng: Generator, n: int, k: int) -> Kind:
    """All members bring the same, and a group loses by their spread. Small groups may be barred."""
    points, least = _points(rng, n), pick(rng, (2, 2, k))
    reach = (np.linalg.norm(points - points[::-1], axis=1).mean() + 1e-9) * log_uniform(rng, 0.3, 3)
    first = pick(rng, (0, 1))  # The first member may bring nothing.

    def gain(groups: Ints) -> Floats:
        size, spreads = groups.shape[1], np.linalg.norm(np.ptp(points[groups], axis=1), axis=1)
        return (size >= least) * (size - first) * (1 - spreads / reach)

    return Kind(points, _apart(points), gain)


def loads(rng: Generator, n: int, k: int) -> Kind:
    """A group pays for one set-up and for its largest job. Its bulk must fit a capacity."""
    points, jobs, bulk = _points(rng, n), _amounts(rng, n), _amounts(rng, n)
    setup, drag = pick(rng, (0, 1, 1)) * log_uniform(rng, 0.1, 5), rng.uniform(-0.3, 0.6)
    capacity, detour = np.median(bulk) * k * log_uniform(rng, 0.6, 3), pick(rng, (0, 0, 0.2, 0.6))

    def gain(groups: Ints) -> Floats:
        cost = setup + jobs[groups].max(axis=1) * (1 + max(drag, 0) * (groups.shape[1] - 1))
        cost += detour * np.linalg.norm(np.ptp(points[groups], axis=1), axis=1)
        return ((setup + jobs[groups]).sum(axis=1) - cost) * (bulk[groups].sum(axis=1) <= capacity)

    return Kind(np.c_[points, jobs, bulk], _apart(points), gain, setup + jobs)


def batches(rng: Generator, n: int, k: int) -> Kind:
    """Requests of one class share its set-up, within a capacity if there is one."""
    count = int(log_uniform(rng, 2, 14))
    classes, bulk = rng.choice(count, n, p=rng.dirichlet(np.full(count, 4))), rng.uniform(0.2, 1, n)
    setups = pick(rng, (np.ones(count), rng.uniform(0.5, 1.5, count), _amounts(rng, count)))
    capacity = pick(rng, (k, k * rng.uniform(0.5, 0.8)))

    def gain(groups: Ints) -> Floats:
        fits = (np.ptp(classes[groups], axis=1) == 0) & (bulk[groups].sum(axis=1) <= capacity)
        return fits * setups[classes[groups[:, 0]]] * (groups.shape[1] - 1)

    def distance(one: Ints, other: Ints) -> Floats:
        return (classes[one] != classes[other]) * (1 + rng.random(len(one)))

    return Kind(np.c_[classes, bulk], distance, gain, pick(rng, (None, setups[classes])))


def tools(rng: Generator, n: int, k: int) -> Kind:
    """A group pays once for each tool that any member needs."""
    count = int(log_uniform(rng, 3, 14))
    needs = rng.random((n, count)) < rng.uniform(0.3, 1.5, count) * log_uniform(rng, 1, 4) / count
    needs[np.arange(n), rng.integers(count, size=n)] = True
    prices, fee = _amounts(rng, count), pick(rng, (0, 0.3, 0.8))
    by_gain = pick(rng, (False, True))

    def gain(groups: Ints) -> Floats:
        shared = needs[groups].sum(axis=1) - needs[groups].any(axis=1)
        return shared @ prices - fee * (groups.shape[1] - 1)

    def distance(one: Ints, other: Ints) -> Floats:
        return -gain(np.column_stack([one, other])) if by_gain else rng.random(len(one))

    return Kind(needs.astype(float), distance, gain, needs @ prices)


def sides(rng: Generator, n: int, k: int) -> Kind:
    """A group needs members of two sides, one of which may be scarce."""
    points, values, side = _points(rng, n), _amounts(rng, n), rng.random(n) < rng.uniform(0.15, 0.5)
    most, way, fee = pick(rng, (1, k - 1)), rng.integers(3), pick(rng, (0, 0, 0.2))
    slope = pick(rng, (0, 0.2, 0.5))

    def gain(groups: Ints) -> Floats:
        ours, theirs = ((values[groups] * x).sum(axis=1) for x in (side[groups], ~side[groups]))
        value = (np.minimum(ours, theirs), np.sqrt(ours * theirs), theirs)[way]
        value = value * (1 - slope * np.linalg.norm(np.ptp(points[groups], axis=1), axis=1))
        count = side[groups].sum(axis=1)
        return (value - fee * groups.shape[1]) * (count > 0) * (count <= most)

    return Kind(np.c_[points, values, side], _apart(points), gain)


def swaps(rng: Generator, n: int, k: int) -> Kind:
    """Each member gives to the next, in a circle. Some are harder to please than others."""
    count = int(log_uniform(rng, 2, 8))
    has, wants = (rng.choice(count, n, p=rng.dirichlet(np.full(count, 3))) for _ in range(2))
    suits = (rng.random((count, count)) < rng.uniform(0, 0.5)) | np.eye(count, dtype=bool)
    ease, values = rng.beta(log_uniform(rng, 1, 5), 1, n), _amounts(rng, n)
    gives = suits[has[:, None], wants] & (rng.random((n, n)) < ease)

    def gain(groups: Ints) -> Floats:
        following = np.roll(groups, 1, axis=1)
        closes = gives[groups, following].all(axis=1) | gives[following, groups].all(axis=1)
        return closes * values[groups].sum(axis=1)

    def distance(one: Ints, other: Ints) -> Floats:
        return 2.0 - gives[one, other] - gives[other, one] + rng.random(len(one))

    return Kind(np.c_[has, wants, ease, values], distance, gain)


def popularity(rng: Generator, n: int, k: int) -> Kind:
    """Groups form by chance, and more often around popular requests."""
    appeal, values = rng.lognormal(0, rng.uniform(0.3, 1.2), n), _amounts(rng, n)
    combine, luck = pick(rng, _WAYS_TO_COMBINE), pick(rng, (0, 0.3, 1))
    return Kind(
        np.c_[np.log(appeal), values],
        lambda one, other: rng.random(len(one)) / (appeal[one] * appeal[other]),
        lambda groups: combine(values[groups]) * (1 - luck * rng.random(len(groups))),
    )


def roles(rng: Generator, n: int, k: int) -> Kind:
    """A group needs its share of each role, and gains more if alike. Some roles are scarce."""
    count, points = int(rng.integers(2, min(k, 3) + 1)), _points(rng, n)
    seats = np.bincount(np.arange(k) % count)
    role = rng.choice(count, n, p=rng.dirichlet(6 * seats))
    is_free = rng.random(n) < pick(rng, (0, 0.1, 0.3))  # These can fill any role.
    able = (role[:, None] == np.arange(count)) | is_free[:, None]
    reach = (np.linalg.norm(points - points[::-1], axis=1).mean() + 1e-9) * log_uniform(rng, 1, 5)

    def gain(groups: Ints) -> Floats:
        fits = ((able & ~is_free[:, None])[groups].sum(axis=1) <= seats).all(axis=1)
        spreads = np.linalg.norm(np.ptp(points[groups], axis=1), axis=1)
        return fits * (groups.shape[1] == k) * (1 - spreads / reach)

    return Kind(np.c_[points, able], _apart(points), gain)


def _points(rng: Generator, n: int) -> Floats:
    """Draw n points in up to four dimensions: spread out, in clusters or in classes."""
    width, count = pick(rng, (1, 1, 2, 2, 3, 4)), int(log_uniform(rng, 2, 12))
    centres = rng.normal(size=(count, width))
    clusters = centres[rng.choice(count, n, p=rng.dirichlet(np.full(count, 2)))]
    noise, even = rng.normal(size=(n, width)), rng.uniform(-1.7, 1.7, (n, width))
    points = pick(rng, (noise, even, clusters, clusters + 0.3 * noise))
    drifts = rng.random() < 0.15
    return points + drifts * np.linspace(0, 2, n)[:, None] * rng.normal(size=width)


def _amounts(rng: Generator, n: int) -> Floats:
    """Draw n amounts of about 1: equal, uniform, of a few levels, or with a long tail."""
    tailed, levels = rng.lognormal(0, rng.uniform(0.2, 1.2), n), rng.lognormal(0, 0.8, 4)
    return pick(rng, (np.ones(n), rng.uniform(0.1, 2, n), rng.choice(levels, n), tailed, tailed))


def _apart(points: Floats) -> Callable[[Ints, Ints], Floats]:
    return lambda one, other: np.linalg.norm(points[one] - points[other], axis=1)


def _but_the_largest(values: Floats) -> Floats:
    return values.sum(axis=1) - values.max(axis=1)


_WAYS_TO_COMBINE = _but_the_largest, lambda values: values.sum(axis=1)
KINDS = likeness, likeness, loads, loads, tools, sides, swaps, popularity
MORE_KINDS = *KINDS, ratings, ratings, batches, batches, batches, roles, roles
