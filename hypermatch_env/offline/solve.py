"""The offline optimum of an instance."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hypermatch_env.base import validation
from hypermatch_env.base.arrays import Flags, Members
from hypermatch_env.base.edges import vertex_tuples
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance
from hypermatch_env.offline.clock import Deadline
from hypermatch_env.offline.packing import pack

_ROUNDING = 1e-11  # The solvers' rounding error is at most this share of the total gain.
_TOLERANCE = 1e-7  # No proof is claimed if that error is above this share of the objective.
_DWARFING = 10  # Solo costs are lowered if the gain is more than this many times the cost.


@dataclass(frozen=True)
class Solution:
    """The best matching found with hindsight.

    Attributes:
        value: Its objective.
        bound: No matching does better: an upper bound under max, a lower bound under min.
        optimal: Whether the matching is proved best. If so, `bound == value`.
        matching: Its edges, ascending. Where waiting has a cost, each is committed as its last
            member arrives, and all other vertices are released at once.
    """

    value: float
    bound: float
    optimal: bool
    matching: tuple[tuple[int, ...], ...]


class ArraySolution(NamedTuple):
    """A `Solution` whose matching is still an array."""

    value: float
    bound: float
    optimal: bool
    matched: Members


def solve(instance: Instance, time_limit: float | None = None) -> Solution:
    """Find the offline optimum, or the best matching and bound within `time_limit` seconds.

    >>> path = Instance(objective="max", n=4, d=2, k=2, edges=[[0, 1], [1, 2], [2, 3]],
    ...                 weights=[2, 3, 2])
    >>> solve(path)
    Solution(value=4.0, bound=4.0, optimal=True, matching=((0, 1), (2, 3)))
    """
    if not isinstance(instance, Instance):
        raise HyperMatchError(
            f"solve takes an Instance, not a {type(instance).__name__}: Instance.load reads a file"
        )
    if time_limit is not None:
        time_limit = validation.real_number("`time_limit`", time_limit)
    value, bound, optimal, matched = _best(instance, time_limit)
    return Solution(value, bound, optimal, vertex_tuples(matched))


def _best(instance: Instance, time_limit: float | None) -> ArraySolution:
    members, weights, gains = instance.hindsight
    if instance.objective == "min":
        return _cheapest(instance, time_limit)
    packing = pack(members, gains, time_limit)
    matched, value = members.take(packing.chosen, axis=0), float(weights[packing.chosen].sum())
    _unmatched(matched, instance.n)
    gap = packing.bound - packing.gain
    return ArraySolution(value, value + gap, packing.optimal, matched)


def solve_once(instance: Instance, time_limit: float | None) -> ArraySolution:
    """Solve an instance, and cache the result for as long as the instance lives."""
    solutions = vars(instance).setdefault("_solutions", {})
    if time_limit not in solutions:
        solutions[time_limit] = _best(instance, time_limit)
    return solutions[time_limit]


def _cheapest(instance: Instance, time_limit: float | None) -> ArraySolution:
    """Solve an instance whose objective is min.

    The solvers maximise the gain, and their rounding is in proportion to that. Where huge solo
    costs make it dwarf the cost, they are lowered to twice the best cost so far, which changes no
    optimum, and the instance is solved again.
    """
    members, weights, gains = instance.hindsight
    solo_costs = costs = np.asarray(instance.solo_costs)
    deadline, value, bound = Deadline.after(time_limit), math.inf, 0.0
    while True:
        packing = pack(members, gains, None if time_limit is None else deadline.left)
        matched = members.take(packing.chosen, axis=0)
        alone, shared = _unmatched(matched, instance.n), float(weights[packing.chosen].sum())
        if (paid := shared + float(solo_costs[alone].sum())) < value:
            value, best = paid, matched
        rounding = _ROUNDING * packing.bound
        least = shared + float(costs[alone].sum()) - (packing.bound - packing.gain)
        bound = max(bound, least - rounding)
        if packing.bound <= _DWARFING * value or costs.max() <= 4 * value or not value:
            break
        costs = np.minimum(costs, 2 * value)
        gains = np.append(costs, 0.0)[members].sum(axis=1) - weights
    optimal = not value or (packing.optimal and rounding <= _TOLERANCE * value)
    return ArraySolution(value, value if optimal else min(bound, value), optimal, best)


def _unmatched(matched: Members, n: int) -> Flags:
    """Check that the edges are disjoint, and mark the vertices that they leave."""
    uses = np.bincount(matched.ravel() + 1, minlength=n + 1)[1:]
    if uses.max() > 1:
        raise RuntimeError(f"the solver matched vertex {uses.argmax()} twice")
    return uses == 0
