"""The batch solvers as functions of a whole instance. Each returns a matching's vertex tuples."""

import numpy as np

from baselines.solvers.depth_k import depth_k
from baselines.solvers.greedy import greedy, weighted_greedy
from hypermatch_env import Instance, MisfitError, solve
from hypermatch_env.base.arrays import Ints
from hypermatch_env.instance import vertex_tuples

Matching = tuple[tuple[int, ...], ...]


def exact_matching(instance: Instance) -> Matching:
    """An optimal matching."""
    return solve(instance).matching


def greedy_matching(instance: Instance) -> Matching:
    """Greedy, for max: at least 1/k of the optimum."""
    members, weights, _ = _for("max", instance).playable
    return _matching(instance, greedy(members, weights, instance.n))


def depth_k_matching(instance: Instance) -> Matching:
    """Depth-k Greedy, for max: at least what Greedy gets."""
    members, weights, _ = _for("max", instance).playable
    return _matching(instance, depth_k(members, weights, instance.n, instance.k))


def weighted_greedy_matching(instance: Instance) -> Matching:
    """Weighted-Greedy, for min: at most 1 + ln k times the optimum, under the assumptions."""
    members, weights, _ = _for("min", instance).playable
    return _matching(instance, weighted_greedy(members, weights, np.asarray(instance.solo_costs)))


def _for(objective: str, instance: Instance) -> Instance:
    if instance.objective != objective:
        raise MisfitError(f"this algorithm is for {objective}, not {instance.objective}")
    return instance


def _matching(instance: Instance, rows: Ints) -> Matching:
    return vertex_tuples(instance.playable.members[np.sort(rows)])
