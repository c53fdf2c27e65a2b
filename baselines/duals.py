"""Learn what a vertex is worth from the episode's own past."""

from typing import ClassVar

import numpy as np

from baselines.priced import Defaults, Priced, PricedReopt
from baselines.prices import PastPrices
from baselines.reopt import replan
from baselines.soft import NARROW
from hypermatch_env import MisfitError, Planner, Pool, Setting
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.engine.pool import PerVertex

_NEIGHBOURS = 12
_RECALLED = 20  # windows


class DualReopt(Priced, Planner):
    """`priced-reopt`, with a vertex's worth from the LP prices of earlier vertices like it.

    Every 2d steps it solves the LP of what has been revealed. Until then it is `priced-reopt`.
    """

    defaults: ClassVar[Defaults] = {
        (False, False): (1.4, 1.0),
        (False, True): (1.0, 0.6),
        (True, False): (1.07, 0.773),
        (True, True): (0.9, 0.6),
    }

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if not setting.feature_width:
            raise MisfitError("it tells vertices apart by their features, and there are none")

    def suits(self, setting: Setting) -> bool:
        return setting.d > NARROW

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._past, self._opening, self._rates = PastPrices(), PricedReopt(), PerVertex()
        self._rated, self._mean_rate = 0, 0.0
        self._opening.reset(setting, rng)

    def plan(self, pool: Pool) -> Ints:
        return replan(pool, self.gains(pool), pool.urgent)

    def gains(self, pool: Pool) -> Floats:
        past, d, first = self._past, pool.setting.d, pool.forgotten.vertices
        if past.is_due(pool, 2 * d):
            past.solve(pool, rows := slice(max(pool.arrived - first - _RECALLED * d, 0), None))
            self._mean_rate = past.mean_rate(pool, rows)
        if not past.solved:
            return self._opening.gains(pool)
        new, self._rated = max(self._rated, pool.arrived - d) - first, pool.arrived
        if len(features := pool.past.features[new:]):
            rates = past.rates_like(features, _NEIGHBOURS) if features.size else self._mean_rate
            self._rates.of(pool)[new:] = rates
        return super().gains(pool)

    def _worth(self, pool: Pool) -> Floats:
        costs = pool.solo_costs if pool.setting.has_solo_costs else 1.0
        return self._rates.of(pool)[pool.rows] * costs

    def _typical_price(self, setting: Setting) -> float:
        cost = self._mean_solo_cost if setting.has_solo_costs else 1
        return self._alpha * self._mean_rate * cost
