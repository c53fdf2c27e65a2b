"""Policies that charge an edge for the chances that its members give up by not waiting."""

from dataclasses import dataclass, fields, replace
from typing import ClassVar

import numpy as np

from baselines.planner import due_edges, plan_at_prices
from baselines.reopt import Reopt
from hypermatch_env import MisfitError, Planner, Policy, Pool, Setting
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.validation import real_number
from hypermatch_env.engine.history import Totals
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.offline.soft_maxima import MOST_VERTICES
from hypermatch_env.policy import set_by_reset

Defaults = dict[tuple[bool, bool], tuple[float, ...]]
"""A policy's parameters in order, by whether there are solo costs and whether `d` is large.

Each row is what `hypermatch tune` found on the source in its comment. `earlier.json` is the New
York trips before 08:00, which docs/results.md describes.
"""

_LARGE_D = 64  # Above this `d`, the defaults are those that were tuned on large pools.
_LEAST_EDGES = 20  # It takes this many edges to show that the prices are too high for any gain.


@dataclass
class Priced(Policy):
    """A vertex that could still wait costs `alpha` x (share of its wait left)^`gamma` x its value.

    Its value is its solo cost. Where there are none it is one unit of weight: the gain per member
    after the first, averaged over the edges revealed so far. If no edge so far could have paid a
    typical price, as where weights are equal, prices fall to half of what the best one could.
    """

    alpha: float | None = None
    gamma: float | None = None

    decisions = "deadline"
    learns = True
    defaults: ClassVar[Defaults]
    _totals = set_by_reset()

    def __post_init__(self) -> None:
        for name in ("alpha", "gamma"):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name))

    def parameters(self, setting: Setting) -> tuple[float, ...]:
        """`alpha`, `gamma` and any others, as given or as tuned for such a setting."""
        tuned = self.defaults[setting.has_solo_costs, setting.d > _LARGE_D]
        given = (getattr(self, field.name) for field in fields(self))
        return tuple(x if own is None else own for x, own in zip(tuned, given, strict=False))

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._totals, self._d = Totals(), 0

    def gains(self, pool: Pool) -> Floats:
        """Each live edge's gain, less its members' prices."""
        self._totals = totals = self._totals.through(pool.past, pool.forgotten)
        if pool.setting.d != self._d:  # A dispatcher revises its estimate of `d` as it goes.
            self._parameters, self._d = self.parameters(pool.setting), pool.setting.d
        releases = totals.releases if pool.setting.has_wait_costs else 0
        self._unit = totals.gain / max(totals.partners - releases, 1)
        self._mean_solo_cost = totals.solo_cost / totals.vertices
        alpha, gamma = self._parameters[:2]
        best = totals.best_gain if totals.edges - releases >= _LEAST_EDGES else 0.0
        typical_price = self._typical_price(alpha, pool.setting)
        if 0 < best <= typical_price:
            alpha *= best / typical_price / 2
        share = self._share_left(pool)
        return pool.gains - pool.total(alpha * self._values(pool) * share**gamma * (share > 0))

    def _values(self, pool: Pool) -> Floats | float:
        return pool.solo_costs if pool.setting.has_solo_costs else self._unit

    def _typical_price(self, alpha: float, setting: Setting) -> float:
        return alpha * (self._mean_solo_cost if setting.has_solo_costs else self._unit)

    def _share_left(self, pool: Pool) -> Floats:
        return pool.time_left / np.maximum(pool.patience - 1, 1)


class PricedGreedy(Priced):
    """`patient`, after charging each member that could still wait a price."""

    defaults: ClassVar[Defaults] = {
        (False, False): (1.68, 0.416),  # random --episodes 400
        (False, True): (1.82, 0.342),  # random:n=2000,d=200 --episodes 4
        (True, False): (0.329, 0.451),  # ride --episodes 400
        (True, True): (0.523, 0.221),  # all of earlier.json
    }

    def act(self, pool: Pool) -> int:
        gains = self.gains(pool)
        return pool.best(gains, among=pool.urgent & (gains > 0))


class PricedReopt(Priced, Reopt):
    """`reopt`, after charging each member that could still wait a price."""

    defaults: ClassVar[Defaults] = {
        (False, False): (1.44, 1.02),  # random --episodes 400
        (False, True): (1.04, 0.608),  # random:n=2000,d=200 --episodes 4
        (True, False): (0.245, 1.02),  # ride --episodes 400
        (True, True): (0.333, 0.733),  # all of earlier.json
    }


class Eager(Priced, Planner):
    """For hidden deadlines: at every step, commit the whole best matching at priced gains."""

    decisions = "any"
    defaults: ClassVar[Defaults] = {
        (False, False): (0.698, 0.388),  # random:patience=hidden --episodes 200
        (False, True): (0.593, 0.335),  # random:n=500,d=100,patience=hidden --episodes 4
        (True, False): (0.225, 0.703),  # ride:d=16,patience=hidden --episodes 300
        (True, True): (0.35, 1.03),  # city:n=1000,d=100,patience=hidden --episodes 3
    }

    def plan(self, pool: Pool) -> Ints:
        if not len(pool.ids):
            return NO_EDGES
        return plan_at_prices(pool, self.gains(pool), pool.gains > 0)


@dataclass
class SoftReopt(Priced, Planner):
    """At a deadline, plan by soft values, which count the options that a move keeps open.

    The temperature is `tau` units of weight. A vertex's value is its solo cost x (that over the
    mean solo cost so far)^(`beta` - 1).
    """

    tau: float | None = None
    beta: float | None = None

    defaults: ClassVar[Defaults] = {
        (False, False): (1.72, 1.16, 0.682),  # random --episodes 400
        (True, False): (0.206, 0.908, 0.392, 1.87),  # ride --episodes 400
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, least, most in (("tau", 1e-6, 1e6), ("beta", 0.01, 10)):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name), least, most)

    def parameters(self, setting: Setting) -> tuple[float, ...]:
        """`alpha`, `gamma`, `tau` and, with solo costs, `beta`."""
        return super().parameters(replace(setting, d=min(setting.d, MOST_VERTICES)))

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if min(setting.d, setting.n) > MOST_VERTICES:
            raise MisfitError(f"it is for d up to {MOST_VERTICES}, not {setting.d}")

    def plan(self, pool: Pool) -> Ints:
        if not (due := due_edges(pool)).any():
            return NO_EDGES
        gains, tau = self.gains(pool), self._parameters[2]
        unit = self._unit if self._unit > 0 else pool.gains.max()
        return plan_at_prices(pool, gains, due, temperature=tau * unit)

    def _values(self, pool: Pool) -> Floats | float:
        if not (mean := self._mean_solo_cost):
            return super()._values(pool)
        beta = self._parameters[3]
        return mean * (pool.solo_costs / mean) ** beta

    def _share_left(self, pool: Pool) -> Floats:
        """The arrivals that each vertex will still see, as a share of d - 1."""
        return np.minimum(pool.time_left, pool.to_come) / max(pool.setting.d - 1, 1)
