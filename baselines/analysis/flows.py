"""The best policies on a tree. A policy is each node's chances of its actions."""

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

_HOPELESS = 1e7  # a ratio that stands for any larger one, as HiGHS takes no huge numbers
_DUST = 1e-9


def best_randomised(tree: list[Node], optima: Sequence[float], sign: int) -> tuple[Chances, Floats]:
    """The policy of the best worst ratio, and the distribution on which none has a better mean.

    An action's flow is the chance of reaching its node and taking it, which is the same on all the
    node's instances. So each ratio is linear in the flows. `sign` is 1 under max, and -1 under min.
    """
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    actions = [(number, action) for number, node in enumerate(tree) for action in node]
    balance, ratios = [], [(i, len(actions), float(sign)) for i in range(len(optima))]
    for column, (number, action) in enumerate(actions):
        balance.append((number, column, 1.0))
        for value, node, instances, _ in tree[number][action]:
            if node != END:
                balance.append((node, column, -1.0))
            for i in instances if value or not number else ():
                ratios.append((i, column, -sign * _share(value, optima[i], is_root=not number)))

    def matrix(entries: list[tuple[int, int, float]], rows: int) -> coo_array:
        row, column, values = zip(*entries, strict=True)
        return coo_array((values, (row, column)), shape=(rows, len(actions) + 1))

    program = {"A_ub": matrix(ratios, len(optima)), "b_ub": np.zeros(len(optima))}
    program |= {"A_eq": matrix(balance, len(tree)), "b_eq": np.arange(len(tree)) == 0}
    costs = np.append(np.zeros(len(actions)), -sign)
    tolerances = {f"{side}_feasibility_tolerance": _DUST for side in ("primal", "dual")}
    best = in_background("solving", lambda: linprog(costs, **program, options=tolerances))
    if not best.success:
        raise HyperMatchError(f"HiGHS could not solve this family: {best.message}")
    flows: Chances = [{} for _ in tree]
    for (number, action), flow in zip(actions, best.x.tolist(), strict=False):
        if flow > _DUST:
            flows[number][action] = flow
    chances = [{a: x / sum(node.values()) for a, x in node.items()} or {0: 1.0} for node in flows]
    weights = -best.ineqlin.marginals
    weights[weights < _DUST] = 0.0
    return chances, weights / weights.sum() if weights.any() else 1.0 * (weights == 0) / len(
        weights
    )


def best_deterministic(tree: list[Node], optima: Sequence[float], sign: int) -> float:
    """The best worst ratio of whole flows. Each round asks for a little more than the last gave."""
    best = worst_ratio(tree, [{0: 1.0}] * len(tree), optima, sign)
    while True:
        aim = max(min(best, _HOPELESS**4) * (1 + sign * 1e-12), 1e-300)
        found = worst_ratio(tree, _nearest(tree, [aim * x for x in optima], sign), optima, sign)
        if sign * found <= sign * best:
            return best
        best = found


def worst_ratio(tree: list[Node], chances: Chances, optima: Sequence[float], sign: int) -> float:
    """A policy's competitive ratio on the family."""
    reached, values = [1.0] + [0.0] * len(tree), [0.0] * len(optima)  # the last is END's
    for number, node in enumerate(tree):
        for action, chance in chances[number].items() if reached[number] else ():
            for value, to, instances, _ in node[action]:
                reached[to] += reached[number] * chance
                for i in instances if value else ():
                    values[i] += reached[number] * chance * value
    return sign * min(sign * ratio(*pair) for pair in zip(values, optima, strict=True))


def _share(value: float, optimum: float, is_root: bool) -> float:
    """What a move adds to a ratio. Where the optimum is 0, that starts at 1."""
    if not optimum:
        return 1.0 if is_root else _HOPELESS
    return min(value / optimum, _HOPELESS)


def _nearest(tree: list[Node], aims: list[float], sign: int) -> Chances:
    """The deterministic policy whose objective is furthest past its aim, where it is least so."""
    margins, chosen = [math.nan] * len(tree), [{0: 1.0}] * len(tree)

    def margin(branch: Branch) -> float:
        value, to, instances, _ = branch
        return sign * value + (
            min(-sign * aims[i] for i in instances) if to == END else margins[to]
        )

    for number in reversed(range(len(tree))):
        worths = {action: min(map(margin, to)) for action, to in tree[number].items()}
        action = max(worths, key=worths.__getitem__)
        margins[number], chosen[number] = worths[action], {action: 1.0}
    return chosen
