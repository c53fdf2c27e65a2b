"""Find the best competitive ratios on a finite family of instances."""

from typing import NamedTuple

from baselines.analysis.flows import best_deterministic, best_randomised, worst_ratio
from baselines.analysis.tree import check_size, tree_of
from baselines.analysis.tree_policy import TreePolicy
from hypermatch_env import HyperMatchError, Instance, MisfitError, solve
from hypermatch_env.scenarios.lower_bounds import Family
from hypermatch_env.scenarios.sources import Source, parts_of


class Minimax(NamedTuple):
    """The best competitive ratios on a family.

    Attributes:
        ratio: The best ratio of any randomised policy.
        deterministic: The best ratio of any deterministic policy.
        hardest: A probability for each instance, by name, at which no mean ratio beats `ratio`.
        policy: A policy that has `ratio`, and plays only this family. `save(path)` writes it.
    """

    ratio: float
    deterministic: float
    hardest: dict[str, float]
    policy: TreePolicy


def minimax(source: Source) -> Minimax:
    """Solve for the best online policy on instances, or on scenarios that have finitely many.

    `ratio` is that of the returned policy, played exactly. It is within a relative 1e-5 of the LP's
    bound, or else the family is refused.

    >>> best = minimax("fork")
    >>> best.ratio, best.deterministic, best.hardest
    (1.25, 1.5, {'fork[0]': 0.5, 'fork[1]': 0.5})
    """
    names = _family(source)
    if timed := [name for instance, name in names.items() if instance.delay_matters]:
        raise MisfitError(
            f"on {timed[0]} waiting has a cost or vertices withdraw, which minimax does not cover"
        )
    objectives = {instance.objective for instance in names}
    if len(objectives) > 1:
        raise HyperMatchError("the instances must have one objective, not both max and min")
    tree, sign = tree_of(list(names)), 1 if objectives == {"max"} else -1
    optima = [solve(instance).value for instance in names]
    pure = best_deterministic(tree, optima, sign)
    chances, weights = best_randomised(tree, optima, sign, pure)
    return Minimax(
        worst_ratio(tree, chances, optima, sign),
        worst_ratio(tree, pure, optima, sign),
        {name: p for name, p in zip(names.values(), weights.tolist(), strict=True) if p},
        TreePolicy.of(tree, chances),
    )


def _family(source: Source) -> dict[Instance, str]:
    """Each distinct instance, with its first name."""
    names: dict[Instance, str] = {}
    for name, content in parts_of(source):
        if isinstance(content, Instance):
            names.setdefault(content, name)
        elif isinstance(content, Family):
            check_size(content.count * content.n)
            for number, instance in enumerate(content.instances()):
                names.setdefault(instance, f"{name}[{number}]")
        else:
            raise HyperMatchError(
                f"{name} has no finite list of instances: write some with hypermatch generate"
            )
    return names
