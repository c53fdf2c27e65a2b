"""Kinds of made-up market. Each draws its own rules, and then `n` requests."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from agents.training.draws import between, one_of
from hypermatch_env.base.arrays import Floats, Ints


class Kind(NamedTuple):
    """The requests of one market."""

    attributes: Floats  # a row for each
    distance: Callable[[Ints, Ints], Floats]  # of pairs; only near ones may share
    gain: Callable[[Ints], Floats]  # of groups of one size, as rows; at most 0 if they are no edge
    solo_costs: Floats | None = None


def likeness(rng: Generator, n: int, k: int) -> Kind:
    """A group gains the more, the more alike its members are and the more they bring."""
    points, values, power = _points(rng, n), _amounts(rng, n), one_of(rng, (1, 1, 2))
    typical = np.linalg.norm(points - points[::-1], axis=1).mean() + 1e-9
    reach, combine = typical * between(rng, 0.3, 3), one_of(rng, _WAYS_TO_COMBINE)

    def gain(groups: Ints) -> Floats:
        spreads = np.linalg.norm(np.ptp(points[groups], axis=1), axis=1)
        return combine(values[groups]) * (1 - (spreads / reach) ** power)

    solo_costs = values if combine is _but_the_largest else None
    return Kind(np.c_[points, values], _apart(points), gain, solo_costs)


def loads(rng: Generator, n: int, k: int) -> Kind:
    """A group pays one set-up and for its largest job, if it fits."""
    points, jobs, bulk = _points(rng, n), _amounts(rng, n), _amounts(rng, n)
    setup, drag = one_of(rng, (0, 1, 1)) * between(rng, 0.1, 5), rng.uniform(-0.3, 0.6)
    capacity, detour = np.median(bulk) * k * between(rng, 0.6, 3), one_of(rng, (0, 0, 0.2, 0.6))

    def gain(groups: Ints) -> Floats:
        cost = setup + jobs[groups].max(axis=1) * (1 + max(drag, 0) * (groups.shape[1] - 1))
        cost += detour * np.linalg.norm(np.ptp(points[groups], axis=1), axis=1)
        return ((setup + jobs[groups]).sum(axis=1) - cost) * (bulk[groups].sum(axis=1) <= capacity)

    return Kind(np.c_[points, jobs, bulk], _apart(points), gain, setup + jobs)


def tools(rng: Generator, n: int, k: int) -> Kind:
    """A group pays once for each tool that any member needs."""
    count = int(between(rng, 3, 14))
    needs = rng.random((n, count)) < rng.uniform(0.3, 1.5, count) * between(rng, 1, 4) / count
    needs[np.arange(n), rng.integers(count, size=n)] = True
    prices, fee = _amounts(rng, count), one_of(rng, (0, 0.3, 0.8))

    def gain(groups: Ints) -> Floats:
        shared = needs[groups].sum(axis=1) - needs[groups].any(axis=1)
        return shared @ prices - fee * (groups.shape[1] - 1)

    distance = one_of(rng, (_at_random(rng), lambda *pair: -gain(np.column_stack(pair))))
    return Kind(needs.astype(float), distance, gain, needs @ prices)


def sides(rng: Generator, n: int, k: int) -> Kind:
    """A group needs members of two sides, one of which may be scarce."""
    points, values, side = _points(rng, n), _amounts(rng, n), rng.random(n) < rng.uniform(0.15, 0.5)
    most, way, fee = one_of(rng, (1, k - 1)), rng.integers(3), one_of(rng, (0, 0, 0.2))
    slope = one_of(rng, (0, 0.2, 0.5))

    def gain(groups: Ints) -> Floats:
        ours, theirs = ((values[groups] * x).sum(axis=1) for x in (side[groups], ~side[groups]))
        worth = (np.minimum(ours, theirs), np.sqrt(ours * theirs), theirs)[way]
        worth = worth * (1 - slope * np.linalg.norm(np.ptp(points[groups], axis=1), axis=1))
        count = side[groups].sum(axis=1)
        return (worth - fee * groups.shape[1]) * (count > 0) * (count <= most)

    return Kind(np.c_[points, values, side], _apart(points), gain)


def swaps(rng: Generator, n: int, k: int) -> Kind:
    """Each member gives to the next, in a circle. Some are harder to please than others."""
    count = int(between(rng, 2, 8))
    has, wants = (rng.choice(count, n, p=rng.dirichlet(np.full(count, 3))) for _ in range(2))
    suits = (rng.random((count, count)) < rng.uniform(0, 0.5)) | np.eye(count, dtype=bool)
    ease, values = rng.beta(between(rng, 1, 5), 1, n), _amounts(rng, n)
    gives = suits[has[:, None], wants] & (rng.random((n, n)) < ease)

    def gain(groups: Ints) -> Floats:
        following = np.roll(groups, 1, axis=1)
        closes = gives[groups, following].all(axis=1) | gives[following, groups].all(axis=1)
        return closes * values[groups].sum(axis=1)

    def distance(one: Ints, other: Ints) -> Floats:
        return 2.0 - gives[one, other] - gives[other, one] + rng.random(len(one))

    return Kind(np.c_[has, wants, ease, values], distance, gain)


def popularity(rng: Generator, n: int, k: int) -> Kind:
    """Groups form by chance, and more often around some."""
    appeal, values = rng.lognormal(0, rng.uniform(0.3, 1.2), n), _amounts(rng, n)
    combine, luck = one_of(rng, _WAYS_TO_COMBINE), one_of(rng, (0, 0.3, 1))
    return Kind(
        np.c_[np.log(appeal), values],
        lambda one, other: rng.random(len(one)) / (appeal[one] * appeal[other]),
        lambda groups: combine(values[groups]) * (1 - luck * rng.random(len(groups))),
    )


def _points(rng: Generator, n: int) -> Floats:
    """In up to four dimensions: even, in clusters or in classes. They may drift."""
    width, count = one_of(rng, (1, 1, 2, 2, 3, 4)), int(between(rng, 2, 12))
    centres = rng.normal(size=(count, width))
    clusters = centres[rng.choice(count, n, p=rng.dirichlet(np.full(count, 2)))]
    noise, even = rng.normal(size=(n, width)), rng.uniform(-1.7, 1.7, (n, width))
    points = one_of(rng, (noise, even, clusters, clusters + 0.3 * noise))
    return points + (rng.random() < 0.15) * np.linspace(0, 2, n)[:, None] * rng.normal(size=width)


def _amounts(rng: Generator, n: int) -> Floats:
    """Of about 1: equal, even, of a few levels, or with a long tail."""
    tailed, levels = rng.lognormal(0, rng.uniform(0.2, 1.2), n), rng.lognormal(0, 0.8, 4)
    return one_of(rng, (np.ones(n), rng.uniform(0.1, 2, n), rng.choice(levels, n), tailed, tailed))


def _apart(points: Floats) -> Callable[[Ints, Ints], Floats]:
    return lambda one, other: np.linalg.norm(points[one] - points[other], axis=1)


def _at_random(rng: Generator) -> Callable[[Ints, Ints], Floats]:
    return lambda one, other: rng.random(len(one))


def _but_the_largest(values: Floats) -> Floats:
    return values.sum(axis=1) - values.max(axis=1)


_WAYS_TO_COMBINE = _but_the_largest, lambda values: values.sum(axis=1)
KINDS = likeness, likeness, loads, loads, tools, sides, swaps, popularity
