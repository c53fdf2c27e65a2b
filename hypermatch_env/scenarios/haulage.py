"""A spot market that pairs lorries with loads. Busy spells come unannounced."""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.base.validation import real_number
from hypermatch_env.scenarios.requests import DriftingScenario, group_sizes, kernels_for, room_for
from hypermatch_env.scenarios.scenario import Scenario
from hypermatch_env.seeds import normal, uniform

# A request's features are its x and y in the unit square, and these three.
_IS_LORRY, _PAY, _IS_BUSY = 2, 3, 4
_CALM_ARRIVALS, _BUSY_ARRIVALS = 30, 10  # A spell lasts this many arrivals on average.
_CALM_LORRIES, _BUSY_LORRIES = 0.55, 0.15  # This share of its arrivals are lorries.
_EMPTY_RUN = 2.0  # Driving to a load costs this much for each side of the square.
_DRAWS = 6  # A request takes at most this many random numbers.


class HaulageRecipe(NamedTuple):
    """In a busy spell, loads pay `surge` times as much."""

    d: int
    surge: float


def haulage(
    n: int = 200,
    d: int = 16,
    surge: float = 5.0,
    patience: str = "full",
    wait_cost: float = 0.02,
    quit: float = 0.12,
) -> Scenario:
    """A lorry costs `wait_cost` a step, and a load is booked elsewhere with the chance `quit`."""
    n, d, k = group_sizes(n, d, 2)
    recipe = HaulageRecipe(d, real_number("surge", surge, least=1e-6, most=1e6))
    given = "max", n, d, k, recipe, room_for(n, d, k, 0.5), False, _IS_BUSY + 1, patience
    return _Haulage(*given, wait_cost=wait_cost, quit=quit)


@lean_kernel
def _draw(recipe: HaulageRecipe, key: int, requests: Floats, solo_costs: Floats) -> None:
    is_busy = uniform(key, -2) < _BUSY_ARRIVALS / (_BUSY_ARRIVALS + _CALM_ARRIVALS)
    for row in range(len(requests)):
        request, draw = requests[row], _DRAWS * row
        if request[_IS_LORRY] or request[_PAY]:  # The request is given, and its spell goes on.
            is_busy = request[_IS_BUSY] > 0
            continue
        is_busy ^= uniform(key, draw) < 1 / (_BUSY_ARRIVALS if is_busy else _CALM_ARRIVALS)
        is_lorry = uniform(key, draw + 1) < (_BUSY_LORRIES if is_busy else _CALM_LORRIES)
        pay = (recipe.surge if is_busy else 1.0) * math.exp(0.3 * normal(key, draw + 2))
        request[0], request[1] = uniform(key, draw + 4), uniform(key, draw + 5)
        request[_IS_LORRY], request[_IS_BUSY] = is_lorry, is_busy
        request[_PAY] = 0.0 if is_lorry else pay


@inline_kernel
def _weigh(
    recipe: HaulageRecipe, key: int, requests: Floats, group: Ints, size: int, scratch: Floats
) -> float:
    one, other = requests[group[0]], requests[group[1]]
    if one[_IS_LORRY] == other[_IS_LORRY]:
        return -1.0
    return one[_PAY] + other[_PAY] - _EMPTY_RUN * math.hypot(one[0] - other[0], one[1] - other[1])


class _Haulage(DriftingScenario):
    kernels = kernels_for(HaulageRecipe, _draw, _weigh)

    def cost_shares(self, features: Floats) -> Floats:
        return features[:, _IS_LORRY]

    def quit_shares(self, features: Floats) -> Floats:
        return np.where(features[:, _IS_LORRY] > 0, 1 / 6, 1.0)
