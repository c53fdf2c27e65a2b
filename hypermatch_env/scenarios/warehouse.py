"""Order batching in one block of parallel aisles, with S-shaped routes. Costs are in seconds.

An order's features are how deep it goes into each aisle, 0 for not at all, and its number of lines.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, widen
from hypermatch_env.base.jit import inline_kernel, kernel
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.instance import OBJECTIVES
from hypermatch_env.rides.routes import best_split
from hypermatch_env.scenarios.requests import RequestScenario, group_sizes, kernels_for, room_for
from hypermatch_env.scenarios.scenario import PATIENCE, Scenario
from hypermatch_env.seeds import stable_uniforms, uniform

_AISLES, _SHELVES, _BETWEEN_AISLES = 10, 45, 5  # a shelf is a metre long
_SECONDS_PER_METRE, _SECONDS_PER_LINE = 1.25, 10.0  # these keep every cost exact in binary
_MOST_LINES = 5


class WarehouseRecipe(NamedTuple):
    """Orders for carts that hold `capacity` lines."""

    d: int
    capacity: int
    minimise: bool


def warehouse(
    n: int = 200,
    d: int = 12,
    k: int = 3,
    capacity: int = 9,
    express: float = 0.25,
    objective: str = "max",
    patience: str = "mixed",
    wait_cost: float = 0.0,
    quit: float = 0.0,
) -> Scenario:
    """Orders share a picker's cart. The `express` share of them wait only a quarter of `d`."""
    n, d, k = group_sizes(n, d, k)
    capacity = min(whole_number("capacity", capacity, least=_MOST_LINES), k * _MOST_LINES)
    recipe = WarehouseRecipe(d, capacity, one_of("objective", objective, OBJECTIVES) == "min")
    room, share = room_for(n, d, k, 0.7), real_number("express", express, most=1)
    given = objective, n, d, k, recipe, room, True, _AISLES + 1, patience, share
    return _Warehouse(*given, wait_cost=wait_cost, quit=quit)


@kernel
def _draw(recipe: WarehouseRecipe, key: int, orders: Floats, solo_costs: Floats) -> None:
    alone, one = np.empty(1, np.int64), widen(1)  # a group of one order
    for order in range(len(orders)):
        draw = order * (1 + 2 * _MOST_LINES)
        orders[order, _AISLES] = lines = 1 + int(_MOST_LINES * uniform(key, draw))
        for line in range(lines):
            aisle = int(_AISLES * uniform(key, draw + 1 + 2 * line))
            depth = 1 + int(_SHELVES * uniform(key, draw + 2 + 2 * line))
            orders[order, aisle] = max(orders[order, aisle], depth)
        alone[0] = order
        solo_costs[order] = _tour(orders, alone, one, one)


@inline_kernel
def _weigh(
    recipe: WarehouseRecipe, key: int, orders: Floats, group: Ints, size: int, costs: Floats
) -> float:
    lines, apart, everyone = 0.0, 0.0, (1 << size) - 1
    for i in range(size):
        lines += orders[group[i], _AISLES]
    if lines > recipe.capacity:
        return -1.0
    for subset in range(1, everyone):
        costs[subset] = min(_tour(orders, group, size, subset), best_split(costs, subset))
        apart += costs[subset] if subset & (subset - 1) == 0 else 0.0
    cost = _tour(orders, group, size, widen(everyone))
    if cost >= best_split(costs, widen(everyone)):
        return -1.0
    return cost if recipe.minimise else apart - cost


@inline_kernel
def _tour(orders: Floats, group: Ints, size: int, subset: int) -> float:
    """The seconds to pick the members of a group whose bits are set in `subset`."""
    visited, last, deepest, lines = 0, 0, 0.0, 0.0
    for aisle in range(_AISLES):
        depth = 0.0
        for i in range(size):
            depth = max(depth, orders[group[i], aisle] * (subset >> i & 1))
        if depth:
            visited, last, deepest = visited + 1, aisle, depth
    for i in range(size):
        lines += orders[group[i], _AISLES] * (subset >> i & 1)
    # The picker walks right through each aisle visited, but turns back in an odd last one.
    within = (visited & ~1) * (_SHELVES + 1) + (visited & 1) * 2 * deepest
    return (within + 2 * last * _BETWEEN_AISLES) * _SECONDS_PER_METRE + lines * _SECONDS_PER_LINE


@dataclass(frozen=True)
class _Warehouse(RequestScenario):
    express: float = 0.0

    kernels = kernels_for(WarehouseRecipe, _draw, _weigh)

    def draw_patience(self, count: int, key: int) -> Ints:
        share = 0.0 if self.patience == "full" else self.express
        is_express = stable_uniforms([key, PATIENCE], count) < share
        return np.where(is_express, max(self.d // 4, 1), self.d).astype(np.int32)
