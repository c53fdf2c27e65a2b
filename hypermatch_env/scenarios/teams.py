"""Teams of a tank, a healer and two fighters. Some players can fill two of those roles."""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.base.validation import real_number
from hypermatch_env.scenarios.requests import RequestScenario, group_sizes, kernels_for, room_for
from hypermatch_env.scenarios.scenario import Scenario
from hypermatch_env.seeds import normal, uniform

_TANK, _HEALER, _FIGHTER, _LEVEL = range(4)  # These are a player's features.
_SIZE = 4


class TeamsRecipe(NamedTuple):
    """Teams whose levels lie within `spread` standard deviations."""

    d: int
    spread: float


def teams(
    n: int = 200,
    d: int = 16,
    spread: float = 2.5,
    patience: str = "full",
    wait_cost: float = 0.01,
    quit: float = 0.1,
) -> Scenario:
    """Teams need three roles. A player who cannot fight leaves with the chance `quit` a step."""
    n, d, k = group_sizes(n, d, _SIZE)
    recipe = TeamsRecipe(d, real_number("spread", spread, least=1e-6))
    given = "max", n, d, k, recipe, room_for(n, d, k, 0.25), False, _LEVEL + 1, patience
    return _Teams(*given, wait_cost=wait_cost, quit=quit)


@lean_kernel
def _draw(recipe: TeamsRecipe, key: int, players: Floats, solo_costs: Floats) -> None:
    for row in range(len(players)):
        player, kind = players[row], uniform(key, 3 * row)
        # In order, the kinds are: tank, tank or fighter, fighter, fighter or healer, and healer.
        player[_TANK], player[_HEALER] = kind < 0.22, kind > 0.76
        player[_FIGHTER], player[_LEVEL] = 0.12 < kind < 0.86, normal(key, 3 * row + 1)


@inline_kernel
def _weigh(
    recipe: TeamsRecipe, key: int, players: Floats, group: Ints, size: int, scratch: Floats
) -> float:
    """Nobody can both tank and heal, so a team needs one of each, and all others able to fight."""
    if size < _SIZE:
        return -1.0
    for role in range(_FIGHTER):
        able = only = 0.0
        for i in range(size):
            able += players[group[i], role]
            only += players[group[i], role] * (1 - players[group[i], _FIGHTER])
        if not able or only > 1:
            return -1.0
    low, high = math.inf, -math.inf
    for i in range(size):
        low, high = min(low, players[group[i], _LEVEL]), max(high, players[group[i], _LEVEL])
    return size * (1 - (high - low) / recipe.spread)


class _Teams(RequestScenario):
    kernels = kernels_for(TeamsRecipe, _draw, _weigh)

    def quit_shares(self, features: Floats) -> Floats:
        """Pure tanks and healers are wanted elsewhere too, so they leave five times as often."""
        return np.where(features[:, _FIGHTER] > 0, 1 / 5, 1.0)
