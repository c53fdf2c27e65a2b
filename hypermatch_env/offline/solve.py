"""The offline optimum of an instance."""

from dataclasses import dataclass

import numpy as np

from hypermatch_env.base import validation
from hypermatch_env.base.arrays import Flags, Members
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance, vertex_tuples
from hypermatch_env.offline.packing import pack


@dataclass(frozen=True)
class Solution:
    """The best matching found with hindsight.

    Attributes:
        value: Its objective.
        bound: No matching does better: an upper bound under max, a lower bound under min.
        optimal: Whether the matching is proved best. If so, `bound == value`.
        matching: Its edges, ascending.
    """

    value: float
    bound: float
    optimal: bool
    matching: tuple[tuple[int, ...], ...]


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
        time_limit = validation.real_number("time_limit", time_limit)
    members, weights, gains = instance.playable
    packing = pack(members, gains, time_limit)
    matched = members.take(packing.chosen, axis=0)
    unmatched = _unmatched(matched, instance.n)
    value, gap = float(weights[packing.chosen].sum()), packing.bound - packing.gain
    if instance.objective == "min" and instance.solo_costs is not None:
        # Adding up what is paid avoids the cancellation in "all solo costs less the gain".
        value += float(instance.solo_costs[unmatched].sum())
        gap = -min(gap, value)
    return Solution(value, value + gap, packing.optimal, vertex_tuples(matched))


def _unmatched(matched: Members, n: int) -> Flags:
    """Check that the edges are disjoint, and mark the vertices that they leave."""
    uses = np.bincount(matched.ravel() + 1, minlength=n + 1)[1:]
    if uses.max() > 1:
        raise RuntimeError(f"the solver matched vertex {uses.argmax()} twice")
    return uses == 0
