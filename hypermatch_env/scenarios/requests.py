"""Scenarios of requests, whose edges are found by weighing every group."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, widen
from hypermatch_env.base.jit import inline_kernel, kernel
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.scenarios.scenario import FULL, Arrivals, Draft, Scenario, sizes, write_instance
from hypermatch_env.seeds import new_stream

_LARGEST_K = 6
_MOST_GROUPS, _QUICK_GROUPS = 1_000_000_000, 1_000_000


class Kernels(NamedTuple):
    """A scenario's kernels: one draws its requests, and the other writes their edges."""

    draw: Callable[[Any, int, Floats, Floats], None]
    write_edges: Callable[[Any, int, Floats, Ints, Ints, Draft], int]


class RequestScenario(Scenario):
    """A scenario in which a key gives an endless stream of requests, each a row of features."""

    kernels: ClassVar[Kernels]

    @property
    def is_quick(self) -> bool:
        return _groups(self.n, self.d, self.k) <= _QUICK_GROUPS

    def other_arrivals(self, key: int, count: int) -> Iterator[Arrivals]:
        stream = self._stream(key, self.n * (1 + count))

        def grouped(rows: Ints, patience: Ints) -> Draft:
            draft = self._grouped(key, *stream, rows, patience)
            if self.objective == "min":
                apart = np.append(draft.solo_costs, 0.0)[draft.members].sum(axis=1)
                return draft._replace(weights=apart - draft.weights)
            return draft

        return further_arrivals(self.n, self.d, count, grouped)

    def _draft_future(self, features: Floats, steps: int, rng: np.random.Generator) -> Draft:
        key, window = new_stream(rng), features[max(len(features) - self.d + 1, 0) :]
        rows, solo_costs = self._stream(key, len(window) + steps, window)
        rows[: len(window)] = window
        return self._grouped(key, rows, solo_costs, np.arange(len(rows)), self.d)

    def _stream(self, key: int, n: int, given: Floats | None = None) -> tuple[Floats, Floats]:
        """The features and solo costs of `n` requests. `draw` finds those `given` in its rows."""
        features, solo_costs = np.zeros((n, self.feature_width)), np.zeros(n)
        if given is not None:
            features[: len(given)] = given
        self.kernels.draw(self.recipe, key, features, solo_costs)
        return features, solo_costs

    def _grouped(
        self, key: int, features: Floats, solo_costs: Floats, rows: Ints, patience: Ints | int
    ) -> Draft:
        deadlines = np.arange(len(rows)) + patience - 1
        write = partial(self.kernels.write_edges, self.recipe, key, features, rows, deadlines)
        members, weights, *_ = self._written(len(rows), write)
        return Draft(members, weights, solo_costs[rows], features[rows])


class DriftingScenario(RequestScenario):
    """A scenario whose requests depend on those before. Its `draw` goes on from any given rows."""

    def other_arrivals(self, key: int, count: int) -> Iterator[Arrivals]:
        raise MisfitError(
            "it needs independent arrivals, and these follow a clock or come in spells"
        )


def further_arrivals(
    n: int, d: int, count: int, grouped: Callable[[Ints, Ints], Draft]
) -> Iterator[Arrivals]:
    """For each of the first `n` requests of a stream, put `count` later ones in its place.

    `grouped(rows, patience)` finds the edges among those rows of the stream, with gains as weights,
    whatever their order. Each new request is put before its own copy of the window, whose requests
    have patience 1. So every edge holds one new request, and one call finds them all.
    """
    for time in range(n):
        size = min(d, time + 1)
        rows = np.tile(time - np.arange(size), (count, 1))
        rows[:, 0] = n + time * count + np.arange(count)
        waits = np.tile(np.append(size, np.ones(size - 1, int)), count)
        members, gains, costs, _ = grouped(rows.ravel(), waits)
        ages = np.where(members < 0, 0, members % size)
        yield Arrivals(costs[::size], members[:, 0] // size, ages, gains)


def group_sizes(n: int, d: int, k: int, largest: int = _LARGEST_K) -> tuple[int, int, int]:
    """Check a scenario's sizes, and the number of groups that they make."""
    n, d, k = sizes(n, d, k)
    if not 2 <= k <= largest:
        raise HyperMatchError(f"k must be between 2 and {largest}, not {k}")
    if (groups := _groups(n, d, k)) > _MOST_GROUPS:
        raise HyperMatchError(
            f"{groups:.0e} groups are more than the limit of {_MOST_GROUPS:,}: lower n, d or k"
        )
    return n, d, k


def room_for(n: int, d: int, k: int, share: float) -> int:
    """The number of edges to allocate for, if up to `share` of the groups are edges."""
    return int(share * _groups(n, d, k)) + 32


def kernels_for(kind: type, draw: Callable[..., None], weigh: Callable[..., float]) -> Kernels:
    """Build and register the kernels for a class of recipe, which must have the field `d`.

    `draw(recipe, key, features, solo_costs)` fills the rows of a stream's first requests.
    `weigh(recipe, key, features, group, size, scratch)` is the weight of the rows `group[:size]`,
    or negative if they form no edge. It may use `scratch`, which has an entry for each subset.
    """

    @kernel
    def write_edges(
        recipe: Any, key: int, features: Floats, rows: Ints, deadlines: Ints, draft: Draft
    ) -> int:
        members, weights, k = draft.members, draft.weights, draft.members.shape[1]
        vertices, group, scratch = np.empty(k, np.int64), np.empty(k, np.int64), np.empty(1 << k)
        count = 0
        for first in range(len(rows)):
            vertices[0], group[0], last = first, rows[first], min(deadlines[first], len(rows) - 1)
            size, joining = widen(1), first + 1
            while size > 1 or joining <= last:
                if size == k or joining > last:
                    size -= 1
                    joining = vertices[size] + 1
                    continue
                vertices[size], group[size] = joining, rows[joining]
                size, joining = size + 1, joining + 1
                weight = weigh(recipe, key, features, group, size, scratch)
                if weight >= 0:
                    if count == len(weights):
                        return FULL
                    for i in range(k):
                        members[count, i] = vertices[i] if i < size else -1
                    weights[count], count = weight, count + 1
        return count

    @write_instance.register(kind)
    @kernel
    def write(recipe: Any, key: int, draft: Draft) -> int:
        n = len(draft.solo_costs)
        rows, deadlines = np.empty(n, np.int64), np.empty(n, np.int64)
        for vertex in range(n):
            rows[vertex], deadlines[vertex] = vertex, vertex + recipe.d - 1
        draw(recipe, key, draft.features, draft.solo_costs)
        return write_edges(recipe, key, draft.features, rows, deadlines, draft)

    return Kernels(draw, write_edges)


@inline_kernel
def outward_route(
    features: Floats, group: Ints, size: int, radii: Floats
) -> tuple[float, float, float]:
    """Measure a route from (0, 0) to a group's first two features, which visits the nearest first.

    Returns its length, the total length of the direct trips, and the longest of those.
    """
    route = apart = longest = x = y = 0.0
    for i in range(size):
        radii[i] = math.hypot(features[group[i], 0], features[group[i], 1])
    for _ in range(size):
        nearest = 0
        for i in range(size):
            nearest = i if radii[i] < radii[nearest] else nearest
        to_x, to_y = features[group[nearest], 0], features[group[nearest], 1]
        route, x, y = route + math.hypot(to_x - x, to_y - y), to_x, to_y
        apart, longest, radii[nearest] = apart + radii[nearest], radii[nearest], math.inf
    return route, apart, longest


def _groups(n: int, d: int, k: int) -> int:
    return n * sum(math.comb(min(d, n) - 1, others) for others in range(1, k))
