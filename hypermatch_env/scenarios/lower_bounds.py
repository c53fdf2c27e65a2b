"""The families on which the paper proves that no online policy can do better."""

import math
from typing import NamedTuple

from hypermatch_env.base.draft import Draft
from hypermatch_env.base.validation import real_number, whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.jit import kernel
from hypermatch_env.scenarios.scenario import Scenario, sizes, write_instance
from hypermatch_env.seeds import uniform


class SecretaryRecipe(NamedTuple):
    d: int
    growth: float


class ForkRecipe(NamedTuple):
    cost: float


def secretary(d: int = 5, growth: float = 1000.0) -> Scenario:
    """Theorem 1's family: weights 1, `growth`, `growth`^2, ... up to a random edge, then 0."""
    n, d, k = sizes(2 * whole_number("d", d, least=3) - 1, d, 3)
    growth = real_number("growth", growth, least=1)
    if (d - 1) * math.log10(growth) > 300:
        raise HyperMatchError("growth^(d - 1) is too large for float64: lower growth or d")
    return Scenario("max", n, d, k, SecretaryRecipe(d, growth), room=d)


def fork() -> Scenario:
    """The two graphs behind the 3/2 and 5/4 bounds, drawn evenly."""
    return Scenario("min", 4, 3, 2, ForkRecipe(1.0), room=3, has_solo_costs=True)


@write_instance.register(SecretaryRecipe)
@kernel
def _write_secretary(recipe: SecretaryRecipe, key: int, draft: Draft) -> int:
    """Every edge holds vertex d - 1, and is live for one step."""
    d = recipe.d
    best = int(uniform(key, 0) * d)
    for t in range(d):
        draft.members[t, 0] = t
        draft.members[t, 1] = d - 2 if t == 0 else d if t == d - 1 else d - 1
        draft.members[t, 2] = t + d - 1
        draft.weights[t] = recipe.growth**t if t <= best else 0.0
    return d


@write_instance.register(ForkRecipe)
@kernel
def _write_fork(recipe: ForkRecipe, key: int, draft: Draft) -> int:
    """Vertex 0 must take 1 or 2 before vertex 3 shows which of them it needs."""
    needed = 1 if uniform(key, 0) < 0.5 else 2
    for edge, (first, second) in enumerate(((0, 1), (0, 2), (needed, 3))):
        draft.members[edge, 0], draft.members[edge, 1] = first, second
        draft.weights[edge] = recipe.cost
    draft.solo_costs[:] = recipe.cost
    return 3
