"""Find the best policies on a game tree. `sign` is 1 under max and -1 under min throughout."""

import math
from collections.abc import Sequence

import numpy as np

from baselines.analysis.tree import Branch, Node
from hypermatch_env import HyperMatchError
from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.progress import in_background
from hypermatch_env.engine.states import END
from hypermatch_env.offline.ratio import ratio

Chances = list[dict[int, float]]
"""A policy: for each node of the tree, the chance of each action."""

_LARGEST_SHARE = 1e7  # HiGHS takes no larger coefficient. Its unit is the deterministic ratio.
_TOLERANCE = 1e-9
_ACCURACY = 1e-5


def best_randomised(
    tree: list[Node], optima: Sequence[float], sign: int, pure: Chances
) -> tuple[Chances, Floats]:
    """The policy of the best worst ratio, and the distribution on which none has a better mean.

    `pure` is the best deterministic policy. A huge cost is capped, which still bounds the ratio.
    If the policy that this gives misses the bound, the moves that pay such a cost are barred.
    """
    unit = worst_ratio(tree, pure, optima, sign) if sign < 0 else 1.0
    if unit == math.inf:  # Every policy pays where the optimum is free, so every mixture does.
        return pure, np.equal(optima, 0) / np.count_nonzero(np.equal(optima, 0))
    units = [unit * optimum for optimum in optima]
    bound, flows, weights = _solve(tree, units, sign, 1 / unit, barring=False)
    for barring in (False, True):
        if barring:
            _, flows, _ = _solve(tree, units, sign, 1 / unit, barring)
        mixed = [{a: x / sum(node.values()) for a, x in node.items()} for node in flows]
        policies = [one or other for one, other in zip(mixed, pure, strict=True)], pure
        best = max(policies, key=lambda x: sign * worst_ratio(tree, x, optima, sign))
        if math.isclose(worst_ratio(tree, best, optima, sign), unit * bound, rel_tol=_ACCURACY):
            return best, weights
    raise HyperMatchError("the costs span too many orders of magnitude: lower the largest ones")


def _solve(
    tree: list[Node], units: Sequence[float], sign: int, free: float, barring: bool
) -> tuple[float, Chances, Floats]:
    """The LP's value, its flows, and its dual's weights on the instances.

    An action's flow is the chance of reaching its node and taking it, which is the same on all the
    node's instances. So each ratio is linear in the flows. Where the optimum is 0, the ratio is
    `free` until something is paid.
    """
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    actions = [(number, action) for number, node in enumerate(tree) for action in node]
    balance, ratios = [], [(i, len(actions), float(sign)) for i in range(len(units))]
    bounds = np.full((len(actions) + 1, 2), (0.0, math.inf))
    for column, (number, action) in enumerate(actions):
        balance.append((number, column, 1.0))
        for value, node, instances, _ in tree[number][action]:
            if node != END:
                balance.append((node, column, -1.0))
            for i in instances if value or not number else ():
                share = value / units[i] if units[i] else math.inf if number else free
                if barring and share > _LARGEST_SHARE:
                    bounds[column, 1] = share = 0.0
                ratios.append((i, column, -sign * min(share, _LARGEST_SHARE)))

    def matrix(entries: list[tuple[int, int, float]], rows: int) -> coo_array:
        row, column, values = zip(*entries, strict=True)
        return coo_array((values, (row, column)), shape=(rows, len(actions) + 1))

    program = {"A_ub": matrix(ratios, len(units)), "b_ub": np.zeros(len(units)), "bounds": bounds}
    program |= {"A_eq": matrix(balance, len(tree)), "b_eq": np.arange(len(tree)) == 0}
    costs = np.append(np.zeros(len(actions)), -sign)
    tolerances = {f"{side}_feasibility_tolerance": _TOLERANCE for side in ("primal", "dual")}
    best = in_background("solving", lambda: linprog(costs, **program, options=tolerances))
    if not best.success:
        raise HyperMatchError(f"HiGHS could not solve this family: {best.message}")
    flows: Chances = [{} for _ in tree]
    for (number, action), flow in zip(actions, best.x.tolist(), strict=False):
        if flow > _TOLERANCE:
            flows[number][action] = flow
    weights = np.where(-best.ineqlin.marginals < _TOLERANCE, 0.0, -best.ineqlin.marginals)
    weights += not weights.any()
    return best.x[-1], flows, weights / weights.sum()


def best_deterministic(tree: list[Node], optima: Sequence[float], sign: int) -> Chances:
    """The best deterministic policy. Each round looks for one with a slightly better ratio."""
    policy = [{0: 1.0}] * len(tree)
    best = worst_ratio(tree, policy, optima, sign)
    while True:
        aim = max(min(best, 1e300 / max(*optima, 1)) * (1 + sign * 1e-12), 1e-300)
        rival = _best_for_aims(tree, [aim * x for x in optima], sign)
        if sign * (found := worst_ratio(tree, rival, optima, sign)) <= sign * best:
            return policy
        policy, best = rival, found


def worst_ratio(tree: list[Node], chances: Chances, optima: Sequence[float], sign: int) -> float:
    """A policy's competitive ratio on the family."""
    reached, values = [1.0] + [0.0] * len(tree), [0.0] * len(optima)  # The last entry is END's.
    for number, node in enumerate(tree):
        for action, chance in chances[number].items() if reached[number] else ():
            for value, to, instances, _ in node[action]:
                reached[to] += reached[number] * chance
                for i in instances if value else ():
                    values[i] += reached[number] * chance * value
    return sign * min(sign * ratio(*pair) for pair in zip(values, optima, strict=True))


def _best_for_aims(tree: list[Node], aims: list[float], sign: int) -> Chances:
    """The deterministic policy with the largest least margin over the instances' `aims`."""
    margins, chosen = [math.nan] * len(tree), [{0: 1.0}] * len(tree)

    def margin(branch: Branch) -> float:
        value, to, instances, _ = branch
        return sign * value + (
            min(-sign * aims[i] for i in instances) if to == END else margins[to]
        )

    for number in reversed(range(len(tree))):
        least = {action: min(map(margin, to)) for action, to in tree[number].items()}
        action = max(least, key=least.__getitem__)
        margins[number], chosen[number] = least[action], {action: 1.0}
    return chosen
