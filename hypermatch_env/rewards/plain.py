"""The rewards that know only the present."""

from typing import NamedTuple

from hypermatch_env.engine.game import Game
from hypermatch_env.jit import inline_kernel
from hypermatch_env.rewards.reward import pay


class Objective(NamedTuple):
    """Sums to the objective, negated under min."""


class Gain(NamedTuple):
    """Pays a committed edge's gain."""


@pay.register(Objective)
@inline_kernel
def _pay_objective(reward: Objective, env: int, game: Game) -> float:
    return 0.0 - game.clock.unpaid_value if game.clock.minimise else game.clock.unpaid_value


@pay.register(Gain)
@inline_kernel
def _pay_gain(reward: Gain, env: int, game: Game) -> float:
    return game.clock.unpaid_gain
