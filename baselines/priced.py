"""Charge an edge for the chances that its members give up by not waiting."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.reopt import Reopt
from hypermatch_env.base.arrays import Floats, Members
from hypermatch_env.base.validation import real_number
from hypermatch_env.engine.pool import Pool, Setting
from hypermatch_env.jit import lean_kernel
from hypermatch_env.policy import Policy, set_by_reset

WIDE = 64
"""Above this `d`, the defaults are those tuned on wide windows."""

Defaults = dict[tuple[bool, bool], tuple[float, float]]
"""(alpha, gamma), by whether there are solo costs and whether the window is wide."""


@dataclass
class Priced(Policy):
    """A vertex that could still wait costs `alpha` x (share of its wait left)^`gamma` x its worth.

    Its worth is its solo cost. Where there are none it is one unit of weight: the gain per member
    after the first, averaged over the edges revealed so far.
    """

    alpha: float | None = None
    gamma: float | None = None

    decisions = "deadline"
    defaults: ClassVar[Defaults]
    _alpha = _tally = set_by_reset()

    def __post_init__(self) -> None:
        for name in ("alpha", "gamma"):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name))

    def parameters(self, setting: Setting) -> tuple[float, float]:
        """`alpha` and `gamma`, as given or as tuned for such a setting."""
        alpha, gamma = self.defaults[setting.has_solo_costs, setting.d > WIDE]
        alpha = alpha if self.alpha is None else self.alpha
        return alpha, gamma if self.gamma is None else self.gamma

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._alpha, self._gamma = self.parameters(setting)
        self._tally = np.zeros(3)

    def gains(self, pool: Pool) -> Floats:
        """Each live edge's gain, less its members' prices."""
        worth: Floats | float = pool.solo_costs
        if not pool.setting.has_solo_costs:
            worth = _unit(pool.past.members, pool.past.gains, self._tally)
        share = pool.time_left / np.maximum(pool.patience - 1, 1)
        return pool.gains - pool.total(self._alpha * worth * share**self._gamma * (share > 0))


class PricedGreedy(Priced):
    """`patient`, after charging each member that could still wait a price."""

    defaults: ClassVar[Defaults] = {
        (False, False): (1.68, 0.416),
        (False, True): (1.82, 0.342),
        (True, False): (0.329, 0.451),
        (True, True): (0.523, 0.221),
    }

    def act(self, pool: Pool) -> int:
        gains = self.gains(pool)
        return pool.best(gains, among=pool.urgent & (gains > 0))


class PricedReopt(Priced, Reopt):
    """`reopt`, after charging each member that could still wait a price."""

    defaults: ClassVar[Defaults] = {
        (False, False): (1.44, 1.02),
        (False, True): (1.04, 0.608),
        (True, False): (0.245, 1.02),
        (True, True): (0.333, 0.733),
    }


@lean_kernel
def _unit(members: Members, gains: Floats, tally: Floats) -> float:
    """Bring a tally of (edges, gain, members after the first) up to date, and return the mean."""
    for edge in range(int(tally[0]), len(gains)):
        tally[1] += gains[edge]
        tally[2] += 1
        for i in range(2, members.shape[1]):
            tally[2] += members[edge, i] >= 0
    tally[0] = len(gains)
    return tally[1] / max(tally[2], 1)
