"""Charge an edge for the chances that its members give up by not waiting."""

from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from baselines.reopt import Reopt, replan
from hypermatch_env import Planner, Policy, Pool, Setting
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.validation import real_number
from hypermatch_env.engine.history import Totals
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.policy import set_by_reset

WIDE = 64
"""Above this `d`, the defaults are those tuned on wide windows."""

Defaults = dict[tuple[bool, bool], tuple[float, ...]]
"""The parameters in order, by whether there are solo costs and whether the window is wide."""

_EVIDENCE = 20  # edges, before their gains may show that the prices are out of reach


@dataclass
class Priced(Policy):
    """A vertex that could still wait costs `alpha` x (share of its wait left)^`gamma` x its worth.

    Its worth is its solo cost. Where there are none it is one unit of weight: the gain per member
    after the first, averaged over the edges revealed so far. If no edge so far could have paid a
    typical price, as where weights are equal, prices fall to half of what the best one could.
    """

    alpha: float | None = None
    gamma: float | None = None

    decisions = "deadline"
    defaults: ClassVar[Defaults]
    _alpha = _totals = _d = set_by_reset()

    def __post_init__(self) -> None:
        for name in ("alpha", "gamma"):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name))

    def parameters(self, setting: Setting) -> tuple[float, ...]:
        """`alpha`, `gamma` and any others, as given or as tuned for such a setting."""
        tuned = self.defaults[setting.has_solo_costs, setting.d > WIDE]
        given = (getattr(self, field.name) for field in fields(self))
        return tuple(x if own is None else own for x, own in zip(tuned, given, strict=False))

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._alpha, self._gamma, *_ = self.parameters(setting)
        self._totals, self._d = Totals(), setting.d

    def gains(self, pool: Pool) -> Floats:
        """Each live edge's gain, less its members' prices."""
        if pool.setting.d != self._d:  # a dispatcher's estimate has moved
            (self._alpha, self._gamma, *_), self._d = self.parameters(pool.setting), pool.setting.d
        self._totals = totals = self._totals.through(pool.past, pool.forgotten)
        self._unit = totals.gain / max(totals.partners, 1)
        self._mean_solo_cost = totals.solo_cost / totals.vertices
        best = totals.best_gain if totals.edges >= _EVIDENCE else 0.0
        typical, share = self._typical_price(pool.setting), self._share(pool)
        alpha = self._alpha * (best / typical / 2 if 0 < best <= typical else 1)
        return pool.gains - pool.total(alpha * self._worth(pool) * share**self._gamma * (share > 0))

    def _worth(self, pool: Pool) -> Floats | float:
        return pool.solo_costs if pool.setting.has_solo_costs else self._unit

    def _typical_price(self, setting: Setting) -> float:
        return self._alpha * (self._mean_solo_cost if setting.has_solo_costs else self._unit)

    def _share(self, pool: Pool) -> Floats:
        return pool.time_left / np.maximum(pool.patience - 1, 1)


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


class Eager(Priced, Planner):
    """For hidden deadlines: at every step, commit the whole best matching at priced gains."""

    decisions = "any"
    defaults: ClassVar[Defaults] = {
        (False, False): (0.698, 0.388),
        (False, True): (0.593, 0.335),
        (True, False): (0.225, 0.703),
        (True, True): (0.35, 1.03),
    }

    def suits(self, setting: Setting) -> bool:
        return setting.deadline_kind == "hidden"

    def plan(self, pool: Pool) -> Ints:
        if not len(pool.ids):
            return NO_EDGES
        return replan(pool, self.gains(pool), pool.gains > 0)
