"""Plan at prices that the episode's own past predicts."""

import numpy as np

from baselines.adaptive.predictor import PricePredictor
from baselines.adaptive.replay import best_factor, share_at_age
from baselines.planner import SMALL_POOL, SoftLimits, due_edges, plan_at_prices
from hypermatch_env import Planner, Pool, Setting
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.policy import set_by_reset

MOST_WAITS = 2.5
"""A vertex's price stops rising once its time left is this many usual waits."""

_ALPHA, _GAMMA = 0.92, 0.9
_TEMPERATURE = 0.28  # The temperature of soft values is this share of the mean price.
# An edge that scores under -4 hardly changes a soft value, and above 1e9 rounding swamps the other
# scores. Where over 100 edges compete, soft values are slow and no better than a matching.
_LIMITS = SoftLimits(most_vertices=SMALL_POOL, most_edges=100, most_score=1e9, least_score=-4.0)


class Adaptive(Planner):
    """For any market, untuned: charge each vertex the LP price that earlier ones suggest.

    At deadlines it plans by soft values, or in a large pool by a matching. Where deadlines are
    hidden it commits a matching at every step. It reads neither `n` nor `d`, and no unit matters.
    """

    decisions = "any"
    _predictor = set_by_reset()

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._predictor = PricePredictor()
        self._factor = self._usual_wait = 1.0

    def plan(self, pool: Pool) -> Ints:
        predictor, is_hidden = self._predictor, pool.setting.deadline_kind == "hidden"
        if not (is_hidden or pool.urgent.any()) or not (due := due_edges(pool)).any():
            return NO_EDGES
        if predictor.update(pool):
            self._calibrate(pool, is_hidden)
        if pool.time >= pool.arrived or not predictor.mean:  # Nobody gains by waiting any longer.
            return plan_at_prices(pool, pool.gains, due)
        prices = predictor.predict(pool, pool.rows) * self._shares(pool, is_hidden)
        gains = pool.gains - pool.total(prices)
        temperature = 0.0 if is_hidden else _TEMPERATURE * predictor.mean
        return plan_at_prices(pool, gains, due, temperature=temperature, limits=_LIMITS)

    def _calibrate(self, pool: Pool, is_hidden: bool) -> None:
        predictor = self._predictor
        rows = slice(predictor.recent.first, None)
        if is_hidden:
            prices = predictor.predict(pool, rows)
            self._factor = best_factor(predictor.recent, prices, predictor.span)
        else:
            self._usual_wait = max(pool.past.patience[rows].mean() - 1, 1.0)

    def _shares(self, pool: Pool, is_hidden: bool) -> Floats:
        """The multiple of its predicted price that each vertex of the pool is charged."""
        if is_hidden:
            ages = pool.time - pool.vertices
            return self._factor * share_at_age(ages, self._predictor.span) * (pool.time_left > 0)
        return share_for(pool.time_left / self._usual_wait)


def share_for(waits: Floats) -> Floats:
    """The multiple of its predicted price that a vertex pays, with so many usual waits left."""
    return _ALPHA * np.minimum(waits, MOST_WAITS) ** _GAMMA
