"""Learn a vertex's price from the dual of the LP of the episode's own past."""

from typing import ClassVar

import numpy as np

from baselines.planner import plan_at_prices
from baselines.priced import Defaults, Priced, PricedReopt
from baselines.prices import clipped_features, price_scales
from hypermatch_env import MisfitError, Planner, Pool, Setting
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.engine.pool import PerVertex
from hypermatch_env.offline.relaxation import relax
from hypermatch_env.policy import set_by_reset

_NEIGHBOURS = 12
_WINDOWS = 20  # The LP covers the last `_WINDOWS` x d arrivals.


class DualReopt(Priced, Planner):
    """`priced-reopt`, with a vertex's value from the LP prices of earlier vertices like it.

    Every 2d steps it solves the LP of the recent past. Until the first time it is `priced-reopt`.
    A new vertex gets the mean rate of its nearest neighbours there: their price per solo cost.
    On a large pool it takes the offline solver's quick matching where `priced-reopt` rounds the LP.
    That accounts for about half of its lead on `earlier.json`.
    """

    defaults: ClassVar[Defaults] = {
        (False, False): (1.4, 1.0),  # not tuned
        (False, True): (1.0, 0.6),  # not tuned
        (True, False): (1.07, 0.773),  # ride --episodes 100
        (True, True): (0.9, 0.6),  # earlier.json
    }
    _solved_at = set_by_reset()

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if not setting.feature_width:
            raise MisfitError("it tells vertices apart by their features, and there are none")

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._opening, self._rates = PricedReopt(), PerVertex()
        self._opening.reset(setting, rng)
        self._solved_at = self._rated = 0  # Both count arrivals.

    def plan(self, pool: Pool) -> Ints:
        if not (pool.urgent & ~pool.releases).any():
            return NO_EDGES
        return plan_at_prices(pool, self.gains(pool), pool.urgent)

    def gains(self, pool: Pool) -> Floats:
        d = pool.setting.d
        if pool.arrived >= self._solved_at + 2 * d:
            self._solve(pool)
        if not self._solved_at:
            return self._opening.gains(pool)
        new = slice(max(self._rated, pool.arrived - d) - pool.forgotten.vertices, None)
        self._rated = pool.arrived
        if len(features := clipped_features(pool, new)):
            self._rates.of(pool)[new] = self._rates_like(features)
        return super().gains(pool)

    def _solve(self, pool: Pool) -> None:
        """Price the recent vertices by the LP of the edges among them."""
        from scipy.spatial import KDTree

        past = pool.past
        first = max(len(past.patience) - _WINDOWS * pool.setting.d, 0)
        edges = np.flatnonzero(past.members[:, 0] >= first)
        members, scales = np.maximum(past.members[edges] - first, -1), price_scales(pool)[first:]
        prices = relax(members, past.gains[edges], len(scales)).prices
        self._solved_at = pool.arrived
        self._solved_rates = np.divide(prices, scales, out=np.zeros(len(scales)), where=scales > 0)
        self._mean_rate = prices.sum() / scales.sum() if scales.any() else 0.0
        if past.features.size:
            self._tree = KDTree(clipped_features(pool, slice(first, None)))

    def _rates_like(self, features: Floats) -> Floats | float:
        """For each row of features, the mean rate of its nearest neighbours in the last LP."""
        if not features.size:
            return self._mean_rate
        ranks = list(range(1, min(_NEIGHBOURS, self._tree.n) + 1))
        return self._solved_rates[self._tree.query(features, ranks)[1]].mean(axis=1)

    def _values(self, pool: Pool) -> Floats:
        scales = pool.solo_costs if pool.setting.has_solo_costs else 1.0
        return self._rates.of(pool)[pool.rows] * scales

    def _typical_price(self, alpha: float, setting: Setting) -> float:
        return alpha * self._mean_rate * (self._mean_solo_cost if setting.has_solo_costs else 1)
