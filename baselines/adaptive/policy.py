"""Plan at prices that the episode's own past predicts."""

import math

import numpy as np

from baselines.adaptive.delay import LAST_SEEN, Delay, note_waiting
from baselines.adaptive.lobbies import Lobbies
from baselines.adaptive.offers import Waiting
from baselines.adaptive.pace import Pace
from baselines.adaptive.predictor import PricePredictor, share_for
from baselines.adaptive.risk import RISK_RECENT
from baselines.planner import SMALL_POOL, SoftLimits, plan_at_prices, releases_besides
from hypermatch_env import Planner, Pool, Setting
from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.base.waiting import INSTANT
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.engine.pool import PerVertex
from hypermatch_env.policy import set_by_reset

_HIGH_RISK = 0.02  # At such odds of a withdrawal in a step, it looks again after every step.
# If so many arrivals, or more at a large k, reveal no gain, waiting is taken to bring none.
_FIRST_FEW = 10
_TEMPERATURE = 0.28  # The temperature of soft values is this share of the mean price.
# An edge that scores under -4 hardly changes a soft value, and above 1e9 rounding swamps the other
# scores. Where over 100 edges compete, soft values are slow and no better than a matching.
_LIMITS = SoftLimits(most_vertices=SMALL_POOL, most_edges=100, most_score=1e9, least_score=-4.0)


class Adaptive(Planner):
    """For any market, untuned: charge each vertex what it is still worth if it waits.

    That price is the LP price that earlier vertices suggest, scaled by its time left, and capped
    where the cost and the risk of waiting outweigh what may come. It reads neither `n` nor `d`, and
    no unit matters.
    """

    decisions = "any"
    _predictor = set_by_reset()

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._predictor, self._last_seen = PricePredictor(), PerVertex(dtype=LAST_SEEN)
        self._usual_wait, self._wake = 1.0, math.inf
        self._withdrawals = 0  # This many had lately withdrawn at the last fit.

    def wake_at(self, pool: Pool) -> float | None:
        return self._wake

    def recall(self, pool: Pool) -> None:
        note_waiting(self._last_seen.of(pool), pool)
        withdrawals, is_free = _risk_in(pool)
        self._learn(pool, 1.0 if is_free else Pace.of(pool).mean, withdrawals, is_free)

    def plan(self, pool: Pool) -> Ints:
        note_waiting(self._last_seen.of(pool), pool)
        setting, (withdrawals, is_free), self._wake = pool.setting, _risk_in(pool), math.inf
        if not (pool.urgent.any() if is_free else len(pool.ids)):
            return NO_EDGES
        due = pool.urgent & (pool.gains > 0)
        if is_free and not due.any():
            return NO_EDGES
        pace = Pace() if is_free else Pace.of(pool)
        (self._wake, is_charged), is_over = pace.next_look(pool), pool.time >= pool.arrived
        if not (is_free or is_over) and (lobbies := Lobbies.of(pool, self._last_seen.of(pool))):
            return lobbies.plan(pool, pace.step, is_charged)
        self._learn(pool, pace.mean, withdrawals, is_free)
        predictor = self._predictor
        if is_over or not predictor.mean:  # Nobody gains by waiting any longer.
            edges = plan_at_prices(pool, pool.gains, due if is_free else pool.gains > 0)
            few = _FIRST_FEW * max(setting.k - 3, 1)
            is_hopeless = is_over or pool.arrived >= predictor.since + few
            return np.append(edges, releases_besides(pool, edges, is_charged & is_hopeless))
        predicted = predictor.predict(pool, pool.rows)
        if is_free:
            prices = predicted * share_for(pool.time_left / self._usual_wait)
        else:
            vertices, prices = self._delay.prices(pool, predicted, pace)
            if setting.has_clock and vertices.risks.max() > _HIGH_RISK:
                self._wake = min(self._wake, pool.now + max(pace.step, INSTANT))
            vertices = vertices._replace(costs=vertices.costs * is_charged)
            if len(early := self._plan_early(pool, vertices, prices, due)) or not due.any():
                return early
        gains, temperature = pool.gains - pool.total(prices), _TEMPERATURE * predictor.mean
        return plan_at_prices(pool, gains, due, temperature=temperature, limits=_LIMITS)

    def _plan_early(self, pool: Pool, vertices: Waiting, prices: Floats, due: Flags) -> Ints:
        """The commits, if an edge of the best matching is ripe or a vertex is to be released."""
        surplus = pool.gains - pool.total(prices)
        is_idle = (prices == 0) & (vertices.costs > 0) & (pool.time_left > 0)
        is_ripe, good = np.zeros_like(due), np.flatnonzero(surplus > 0)
        offers = self._delay.offers
        is_ripe[good] = offers.are_ripe(vertices, prices, pool.places[good], surplus[good])
        if not (is_ripe.any() or is_idle.any()):
            return NO_EDGES
        planned = plan_at_prices(pool, surplus, surplus > 0)
        releases = releases_besides(pool, planned, is_idle)
        if not (is_ripe[planned].any() or len(releases)):
            return NO_EDGES
        self._last_seen.of(pool)["released"][pool.rows[pool.places[releases, 0]]] = True
        return np.append(planned[(is_ripe | due)[planned]], releases)

    def _learn(self, pool: Pool, gap: float, withdrawals: int, is_free: bool) -> None:
        """Fit again if that is due, or if many more have withdrawn. `gap` is the mean one."""
        has_fitted = self._predictor.update(pool, at_once=withdrawals > 1.5 * self._withdrawals)
        if since := self._predictor.change_point(pool, in_timing=not is_free):
            self._predictor = PricePredictor(since)
            has_fitted = self._predictor.update(pool)
        predictor = self._predictor
        if not (has_fitted and (recent := predictor.recent) and predictor.mean):
            return
        self._withdrawals = withdrawals
        if is_free:
            self._usual_wait = max(pool.past.patience[recent.first :].mean() - 1, 1.0)
        else:
            self._delay = Delay(pool, predictor, recent, self._last_seen.of(pool), gap)
            self._usual_wait = self._delay.usual_wait


def _risk_in(pool: Pool) -> tuple[int, bool]:
    """How many have lately withdrawn, and whether waiting has neither a risk nor a cost."""
    setting, withdrew = pool.setting, pool.past.timing["withdrawal"][-RISK_RECENT:] < math.inf
    count = int(withdrew.sum())
    return count, not (count or setting.has_wait_costs or setting.deadline_kind == "hidden")
