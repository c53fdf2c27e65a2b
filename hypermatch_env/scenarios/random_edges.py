"""Independent random edges."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, widen
from hypermatch_env.base.jit import inline_kernel, kernel
from hypermatch_env.base.limits import check_sizes
from hypermatch_env.base.validation import one_of, real_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.scenarios.scenario import FULL, Arrivals, Draft, Scenario, sizes, write_instance
from hypermatch_env.seeds import new_stream, uniform

_OTHER_ARRIVALS = 5  # with a key, this seeds the draws of other arrivals
_DONE = 1 << 30  # marks a size with no edges left; it sorts after every real offset


class RandomRecipe(NamedTuple):
    """The tables for drawing edges. Row `j` is for edges with `j` members after the first."""

    spacing: Floats  # [sizes] -1 / log(1 - p), which scales an exponential draw to a gap in subsets
    choose: Floats  # [sizes, d] choose[j, m] is the binomial coefficient C(m, j)


@dataclass(frozen=True)
class _RandomEdges(Scenario):
    weights: str = "exponential"

    @property
    def is_plain(self) -> bool:
        return super().is_plain and self.weights == "exponential"

    def _fill(self, key: int) -> Draft:
        draft = super()._fill(key)
        if self.weights == "equal":
            draft.weights[:] = 1.0
        elif self.weights == "heavy":
            partners = (draft.members[:, 1:] >= 0).sum(axis=1)
            draft.weights[:] = partners * np.expm1(draft.weights / partners / 2)
        return draft

    def other_arrivals(self, key: int, count: int) -> Iterator[Arrivals]:
        """Edges are independent, so the later vertices of any instance serve as other arrivals."""
        rng, first = np.random.default_rng([key, _OTHER_ARRIVALS]), self.d - 1
        for time in range(self.n):
            members, weights, *_ = self._sized(first + count)._fill(new_stream(rng))
            last = members.max(axis=1)
            rows = np.flatnonzero((last >= first) & (last - members[:, 0] <= time))
            rows = rows[np.argsort(last[rows], kind="stable")]
            ages = np.where(members < 0, 0, last[:, None] - members)
            yield Arrivals(np.zeros(count), last[rows] - first, ages[rows], weights[rows])

    def _draft_future(self, features: Floats, steps: int, rng: np.random.Generator) -> Draft:
        return self._sized(min(self.d - 1, len(features)) + steps)._fill(new_stream(rng))

    def _sized(self, n: int) -> "_RandomEdges":
        return replace(self, n=n, room=2 * self.room * n // self.n + 8)


def random_edges(
    n: int = 200,
    d: int = 10,
    k: int = 3,
    degree: float = 4.0,
    patience: str = "full",
    weights: str = "exponential",
    wait_cost: float = 0.0,
    quit: float = 0.0,
) -> Scenario:
    """Independent edges, `degree` per vertex, of weight (size - 1) x Exponential(1).

    With `weights="heavy"`, a Pareto of mean 1 and infinite variance replaces the exponential.
    With `weights="equal"`, every weight is 1.
    """
    one_of("weights", weights, ("exponential", "heavy", "equal"))
    n, d, k = sizes(n, d, k)
    degree = real_number("degree", degree)
    rows = min(k, d) if degree > 0 else 1
    if math.comb(d - 1, min(rows - 1, (d - 1) // 2)) > 2**50:
        raise HyperMatchError(f"d={d} and k={k} give too many subsets to draw from: lower either")
    choose = np.array([[math.comb(m, j) for m in range(d)] for j in range(rows)], float)
    spacing, expected = np.zeros(rows), 0.0
    for j in range(1, rows):
        p = min(1.0, degree / (k - 1) / choose[j, -1])
        spacing[j] = -1 / math.log1p(-p) if p < 1 else 0.0
        expected += p * (max(n - d, 0) * choose[j, -1] + choose[j, :n].sum())
    check_sizes(n, d, k, expected)
    room = int(expected + 6 * math.sqrt(expected)) + 8
    given = "max", n, d, k, RandomRecipe(spacing, choose), room
    return _RandomEdges(*given, patience=patience, weights=weights, wait_cost=wait_cost, quit=quit)


@write_instance.register(RandomRecipe)
@kernel
def _write(recipe: RandomRecipe, key: int, draft: Draft) -> int:
    """For each size, skip from one edge to the next; merge the sizes in tuple order."""
    n, k = len(draft.solo_costs), draft.members.shape[1]
    rows = len(recipe.spacing)
    left = np.empty(rows)  # for each size, the number of subsets after the current one
    offsets = np.zeros((rows, k), np.int64)  # each size's current subset, less the first vertex
    offsets[0, 0] = _DONE
    count = draw = widen(0)
    for first in range(n):
        for j in range(1, rows):
            left[j] = recipe.choose[j, -1]
            _skip(recipe, j, uniform(key, draw), left, offsets)
            draw += 1
        j = _smallest(offsets)
        while j > 0:
            if first + offsets[j, j - 1] < n:
                if count == len(draft.weights):
                    return FULL
                draft.members[count, 0] = first
                for i in range(1, k):
                    draft.members[count, i] = first + offsets[j, i - 1] if i <= j else -1
                draft.weights[count] = -j * math.log(uniform(key, draw))
                count += 1
            _skip(recipe, j, uniform(key, draw + 1), left, offsets)
            draw += 2
            j = _smallest(offsets)
    return count


@inline_kernel
def _skip(recipe: RandomRecipe, j: int, chance: float, left: Floats, offsets: Ints) -> None:
    """Move to the next `j`-subset that is an edge, by the combinatorial number system."""
    left[j] -= 1 + np.floor(-math.log(chance) * recipe.spacing[j])
    if left[j] < 0:
        offsets[j, 0] = _DONE
        return
    rank, m = left[j], recipe.choose.shape[1] - 1
    for i in range(j - 1):
        while recipe.choose[j - i, m] > rank:
            m -= 1
        rank -= recipe.choose[j - i, m]
        offsets[j, i] = recipe.choose.shape[1] - 1 - m
    offsets[j, j - 1] = recipe.choose.shape[1] - 1 - int(rank)


@inline_kernel
def _smallest(offsets: Ints) -> int:
    """Find the row with the smallest tuple, or 0 if all are done."""
    best = 0
    for j in range(1, len(offsets)):
        i = 0
        while i < best and offsets[j, i] == offsets[best, i]:
            i += 1
        if offsets[j, i] < offsets[best, i]:
            best = j
    return best
