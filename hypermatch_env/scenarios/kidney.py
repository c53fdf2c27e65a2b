"""Kidney exchange, on the pairs of Saidman et al. (2006).

A pair's features are the patient's antigens A and B, the donor's, and the patient's chance of
accepting a kidney of a fitting blood type.
"""

from typing import NamedTuple

from hypermatch_env.base.arrays import Floats, Ints, widen
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.scenarios.requests import RequestScenario, group_sizes, kernels_for, room_for
from hypermatch_env.scenarios.scenario import Scenario
from hypermatch_env.seeds import uniform

_O, _A, _B = 0.4814, 0.3373, 0.1428  # these are the shares of blood types; the rest are AB
_LOW, _MEDIUM = 0.7019, 0.2  # these shares of patients have low and medium sensitivity
_HUSBAND = 0.409 * 0.4897  # the chance that the donor is the patient's husband
_WITH_HUSBAND = 0.75  # such a patient's chance of accepting, relative to the usual one


class KidneyRecipe(NamedTuple):
    """The parameters of `kidney`: pairs wait up to `d` steps."""

    d: int


def kidney(
    n: int = 200,
    d: int = 30,
    k: int = 3,
    patience: str = "full",
    wait_cost: float = 0.0,
    quit: float = 0.0,
) -> Scenario:
    """Patients swap their incompatible donors in cycles of up to `k`, which weigh their size."""
    n, d, k = group_sizes(n, d, k, largest=3)
    given = "max", n, d, k, KidneyRecipe(d), room_for(n, d, k, 0.1), False, 5, patience
    return _Kidney(*given, wait_cost=wait_cost, quit=quit)


@lean_kernel
def _draw(recipe: KidneyRecipe, key: int, pairs: Floats, solo_costs: Floats) -> None:
    pair = draw = widen(0)
    while pair < len(pairs):
        for person in range(2):
            blood = uniform(key, draw + person)
            pairs[pair, 2 * person] = _O <= blood < _O + _A or blood >= _O + _A + _B
            pairs[pair, 2 * person + 1] = blood >= _O + _A
        sensitivity = uniform(key, draw + 2)
        rejects = 0.05 if sensitivity < _LOW else 0.45 if sensitivity < _LOW + _MEDIUM else 0.9
        is_wife = uniform(key, draw + 3) < _HUSBAND
        pairs[pair, 4] = (1 - rejects) * (_WITH_HUSBAND if is_wife else 1.0)
        pair += not _accepts(pairs, pair, pair, uniform(key, draw + 4))
        draw += 5


@inline_kernel
def _weigh(
    recipe: KidneyRecipe, key: int, pairs: Floats, group: Ints, size: int, scratch: Floats
) -> float:
    forward = backward = True
    for i in range(size):
        one, other = group[i], group[(i + 1) % size]
        forward = forward and _gives(key, pairs, one, other)
        backward = backward and _gives(key, pairs, other, one)
    return float(size) if forward or backward else -1.0


@inline_kernel
def _gives(key: int, pairs: Floats, donor: int, patient: int) -> bool:
    """Whether a donor can give to a patient. Their crossmatch is the same in every cycle."""
    return _accepts(pairs, donor, patient, uniform(key, (donor + 1) << 32 | patient))


@inline_kernel
def _accepts(pairs: Floats, donor: int, patient: int, crossmatch: float) -> bool:
    fits = pairs[donor, 2] <= pairs[patient, 0] and pairs[donor, 3] <= pairs[patient, 1]
    return fits and crossmatch < pairs[patient, 4]


class _Kidney(RequestScenario):
    kernels = kernels_for(KidneyRecipe, _draw, _weigh)
