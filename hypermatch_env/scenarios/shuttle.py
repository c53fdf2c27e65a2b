"""Parties that share a van from an airport. Gains are km saved."""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.base.validation import real_number
from hypermatch_env.scenarios.requests import (
    RequestScenario,
    group_sizes,
    kernels_for,
    outward_route,
    room_for,
)
from hypermatch_env.scenarios.scenario import Scenario
from hypermatch_env.seeds import normal, uniform

# A party's features are its x and y from the airport, and these two.
_ON_BUSINESS, _SEATS = 2, 3
_VAN_SEATS = 5
_STRETCH = 1.3  # A route is at most this many times as long as the longest direct trip on it.
_DRAWS = 6  # A party takes at most this many random numbers.


class ShuttleRecipe(NamedTuple):
    """The share `business` of the parties travel on business."""

    d: int
    business: float


def shuttle(
    n: int = 200,
    d: int = 16,
    k: int = 3,
    business: float = 0.3,
    patience: str = "full",
    wait_cost: float = 0.0,
    quit: float = 0.3,
) -> Scenario:
    """Parties share an airport van. One on business takes a taxi with the chance `quit` a step."""
    n, d, k = group_sizes(n, d, k)
    recipe = ShuttleRecipe(d, real_number("business", business, most=1))
    given = "max", n, d, k, recipe, room_for(n, d, k, 0.3), True, _SEATS + 1, patience
    return _Shuttle(*given, wait_cost=wait_cost, quit=quit)


@lean_kernel
def _draw(recipe: ShuttleRecipe, key: int, parties: Floats, solo_costs: Floats) -> None:
    for row in range(len(parties)):
        party, draw = parties[row], _DRAWS * row
        party[_ON_BUSINESS] = on_business = uniform(key, draw) < recipe.business
        party[_SEATS] = 1 if on_business else 1 + int(3 * uniform(key, draw + 1))
        east, spread = (12.0, 2.0) if on_business else (10.0, 6.0)  # Business is downtown.
        party[0], party[1] = east + spread * normal(key, draw + 2), spread * normal(key, draw + 4)
        solo_costs[row] = math.hypot(party[0], party[1])


@inline_kernel
def _weigh(
    recipe: ShuttleRecipe, key: int, parties: Floats, group: Ints, size: int, scratch: Floats
) -> float:
    seats = 0.0
    for i in range(size):
        seats += parties[group[i], _SEATS]
    if seats > _VAN_SEATS:
        return -1.0
    route, apart, longest = outward_route(parties, group, size, scratch)
    return apart - route if route <= _STRETCH * longest else -1.0


class _Shuttle(RequestScenario):
    kernels = kernels_for(ShuttleRecipe, _draw, _weigh)

    def quit_shares(self, features: Floats) -> Floats:
        return np.where(features[:, _ON_BUSINESS] > 0, 1.0, 1 / 15)
