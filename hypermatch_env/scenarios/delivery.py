"""Meals that share a courier, through a day with a lunch peak. Gains are km saved."""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.base.validation import real_number
from hypermatch_env.scenarios.requests import (
    DriftingScenario,
    group_sizes,
    kernels_for,
    outward_route,
    room_for,
)
from hypermatch_env.scenarios.scenario import Scenario
from hypermatch_env.seeds import normal, uniform

# An order's features are its x and y from the kitchens, these three, and a flag for each kitchen.
_COOKING, _COSINE, _SINE, _KITCHEN = 2, 3, 4, 5
_KITCHENS, _LUNCH_KITCHENS = 6, 2
_PICKUP_KM = 1.0  # A courier rides this far to the kitchens.
_DRAWS = 10  # An order takes at most this many random numbers.


class DeliveryRecipe(NamedTuple):
    """A day has `day` orders."""

    d: int
    day: float


def delivery(
    n: int = 200,
    d: int = 16,
    k: int = 3,
    day: float = 100.0,
    patience: str = "full",
    wait_cost: float = 0.25,
    quit: float = 0.0,
) -> Scenario:
    """Meals from one kitchen share a courier. A hot one costs `wait_cost` once it is cooked."""
    n, d, k = group_sizes(n, d, k)
    recipe = DeliveryRecipe(d, real_number("day", day, least=4))
    given = "max", n, d, k, recipe, room_for(n, d, k, 0.15), True, _KITCHEN + _KITCHENS, patience
    return _Delivery(*given, wait_cost=wait_cost, quit=quit)


@lean_kernel
def _draw(recipe: DeliveryRecipe, key: int, orders: Floats, solo_costs: Floats) -> None:
    hour = 2 * math.pi * uniform(key, -2)  # The hour is an angle, which is 0 at noon.
    for row in range(len(orders)):
        order, draw = orders[row], _DRAWS * row
        if order[_COSINE] or order[_SINE]:  # The order is given, and the day goes on from it.
            hour = math.atan2(order[_SINE], order[_COSINE])
            continue
        hour += 2 * math.pi / recipe.day
        order[_COSINE], order[_SINE] = math.cos(hour), math.sin(hour)
        is_lunch = order[_COSINE] > 0.3 and uniform(key, draw) < 0.75
        kitchens = _LUNCH_KITCHENS if is_lunch else _KITCHENS
        order[_KITCHEN + int(kitchens * uniform(key, draw + 1))] = 1.0
        east, spread = (2.5, 0.8) if is_lunch else (0.0, 2.0)  # Lunches go to the offices.
        order[0], order[1] = east + spread * normal(key, draw + 2), spread * normal(key, draw + 4)
        order[_COOKING] = int(5 * uniform(key, draw + 6))
        solo_costs[row] = _PICKUP_KM + math.hypot(order[0], order[1])


@inline_kernel
def _weigh(
    recipe: DeliveryRecipe, key: int, orders: Floats, group: Ints, size: int, scratch: Floats
) -> float:
    for i in range(1, size):
        for column in range(_KITCHEN, _KITCHEN + _KITCHENS):
            if orders[group[i], column] != orders[group[0], column]:
                return -1.0
    route, apart, _ = outward_route(orders, group, size, scratch)
    return apart + _PICKUP_KM * (size - 1) - route


class _Delivery(DriftingScenario):
    kernels = kernels_for(DeliveryRecipe, _draw, _weigh)

    def cost_shares(self, features: Floats) -> Floats:
        """Every other kitchen makes cold meals, which cost a third as much."""
        return np.where(features[:, _KITCHEN::2].any(axis=1), 1.0, 1 / 3)

    def graces(self, features: Floats) -> Floats:
        return features[:, _COOKING].copy()
