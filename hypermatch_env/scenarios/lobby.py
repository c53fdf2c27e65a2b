"""Game lobbies. A player's one feature is their skill, on TrueSkill's scale."""

import math
from typing import NamedTuple

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.base.validation import real_number
from hypermatch_env.scenarios.requests import RequestScenario, group_sizes, kernels_for, room_for
from hypermatch_env.scenarios.scenario import Scenario
from hypermatch_env.seeds import normal

_MEAN, _DEVIATION = 25.0, 25 / 3  # the distribution of the players' skills
_BETA = 25 / 6  # the deviation of one game's performance from a player's skill


class LobbyRecipe(NamedTuple):
    """Lobbies of `k` players, whose skills lie within `spread`."""

    d: int
    k: int
    spread: float


def lobby(
    n: int = 200,
    d: int = 16,
    k: int = 4,
    spread: float = 10.0,
    patience: str = "hidden",
    wait_cost: float = 0.0,
    quit: float = 0.0,
) -> Scenario:
    """Games for exactly `k` players of like skill, who quit without notice."""
    n, d, k = group_sizes(n, d, k)
    recipe = LobbyRecipe(d, k, real_number("spread", spread))
    given = "max", n, d, k, recipe, room_for(n, d, k, 0.25), False, 1, patience
    return _Lobby(*given, wait_cost=wait_cost, quit=quit)


@lean_kernel
def _draw(recipe: LobbyRecipe, key: int, skills: Floats, solo_costs: Floats) -> None:
    for player in range(len(skills)):
        skills[player, 0] = _MEAN + _DEVIATION * normal(key, 2 * player)


@inline_kernel
def _weigh(
    recipe: LobbyRecipe, key: int, skills: Floats, group: Ints, size: int, scratch: Floats
) -> float:
    """Weigh a game as its size times TrueSkill's quality of a free-for-all at known skills."""
    if size < recipe.k:
        return -1.0
    low, high, total, squares = math.inf, -math.inf, 0.0, 0.0
    for i in range(size):
        skill = skills[group[i], 0]
        low, high = min(low, skill), max(high, skill)
        total, squares = total + skill, squares + skill**2
    if high - low > recipe.spread:
        return -1.0
    return size * math.exp(-(squares - total**2 / size) / (2 * _BETA**2))


class _Lobby(RequestScenario):
    kernels = kernels_for(LobbyRecipe, _draw, _weigh)
