"""Ride-pooling on generated trips."""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.draft import Draft
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.instance import OBJECTIVES
from hypermatch_env.jit import inline_kernel, kernel
from hypermatch_env.rides.geometry import distance
from hypermatch_env.rides.groups import Demand, check_riders, write_groups
from hypermatch_env.rides.routes import Rules, make_rules
from hypermatch_env.scenarios.scenario import Scenario, sizes, write_instance
from hypermatch_env.seeds import uniform


class RideRecipe(NamedTuple):
    """Trips in a square, uniform if there are no hot spots."""

    d: int
    side_km: float
    spots: int
    rules: Rules
    minimise: bool


def ride(
    n: int = 200,
    d: int = 10,
    k: int = 3,
    detour: float = 0.5,
    pickup_km: float | None = None,
    side_km: float = 10.0,
    spots: int = 0,
    objective: str = "max",
) -> Scenario:
    """Pooled trips in a square of `side_km`: uniform, or around `spots` random hot spots."""
    n, d, k = sizes(n, d, k)
    check_riders(k)
    recipe = RideRecipe(
        d,
        real_number("side_km", side_km, most=10_000),
        int(real_number("spots", whole_number("spots", spots), most=10_000)),
        make_rules(detour, pickup_km),
        one_of("objective", objective, OBJECTIVES) == "min",
    )
    room = n * min(d, 64) // 2 + 32
    return Scenario(objective, n, d, k, recipe, room, has_solo_costs=True, feature_width=4)


@write_instance.register(RideRecipe)
@kernel
def _write(recipe: RideRecipe, key: int, draft: Draft) -> int:
    n = len(draft.solo_costs)
    points, deadlines = np.empty((2 * n, 2)), np.empty(n, np.int32)
    if recipe.spots:
        _scatter_around_spots(recipe, key, points)
    for trip in range(n):
        for i in range(4):
            if not recipe.spots:
                points[2 * trip + i // 2, i % 2] = recipe.side_km * uniform(key, 4 * trip + i)
            draft.features[trip, i] = points[2 * trip + i // 2, i % 2]
        draft.solo_costs[trip] = distance(points, 2 * trip, 2 * trip + 1)
        deadlines[trip] = trip + recipe.d - 1
    demand = Demand(points, draft.solo_costs, deadlines, recipe.rules, recipe.minimise)
    return write_groups(demand, 0, n, draft)


@kernel
def _scatter_around_spots(recipe: RideRecipe, key: int, points: Floats) -> None:
    """A long, dense centre and a few outlying spots; trips prefer a nearby destination."""
    spots = np.empty((recipe.spots, 3))  # x, y and spread
    for spot in range(recipe.spots):
        x, y = uniform(key, 3 * spot) - 0.5, uniform(key, 3 * spot + 1) - 0.5
        outlying = spot % 8 == 7
        spots[spot, 0] = recipe.side_km * (0.5 + x * (1.0 if outlying else 0.12))
        spots[spot, 1] = recipe.side_km * (0.5 + y * (1.0 if outlying else 0.4))
        spots[spot, 2] = recipe.side_km * (0.005 + 0.03 * uniform(key, 3 * spot + 2))
    draw = 3 * recipe.spots
    for stop in range(len(points)):
        while True:
            _place(spots, key, draw, points[stop])
            draw += 4
            away = distance(points, stop, stop - 1) if stop & 1 else 0.0
            if uniform(key, draw - 1) < 0.25 + 0.75 * math.exp(-8 * away / (recipe.side_km + 1e-9)):
                break


@inline_kernel
def _place(spots: Floats, key: int, draw: int, point: Floats) -> None:
    spot = int(len(spots) * uniform(key, draw) ** 1.5)  # earlier spots are busier
    radius = spots[spot, 2] * math.sqrt(-2 * math.log(uniform(key, draw + 1)))
    angle = 2 * math.pi * uniform(key, draw + 2)
    point[0] = spots[spot, 0] + radius * math.cos(angle)
    point[1] = spots[spot, 1] + radius * math.sin(angle)
