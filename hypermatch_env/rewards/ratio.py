"""The objective over the optimum. It knows the future."""

import math
from typing import NamedTuple

from hypermatch_env.base.arrays import Floats
from hypermatch_env.engine.game import Game
from hypermatch_env.engine.rules import is_over
from hypermatch_env.instance import Instance
from hypermatch_env.jit import inline_kernel
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT
from hypermatch_env.rewards.reward import pay


class Ratio(NamedTuple):
    """Sums to the episode's ratio, negated under min."""

    bounds: Floats

    def prepare(self, env: int, instance: Instance) -> None:
        """Solve an environment's instance."""
        from hypermatch_env.offline.solve import solve_once  # other rewards need no solver

        self.bounds[env] = solve_once(instance, DEFAULT_TIME_LIMIT).bound


@pay.register(Ratio)
@inline_kernel
def _pay_ratio(reward: Ratio, env: int, game: Game) -> float:
    clock, share = game.clock, 0.0
    if reward.bounds[env] > 0:
        share = clock.unpaid_value / reward.bounds[env]
    elif is_over(clock):
        share = math.inf if clock.value else 1.0
    return 0.0 - share if clock.minimise else share
