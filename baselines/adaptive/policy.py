"""Plan at prices that the episode's own past predicts."""

import math

import numpy as np

from baselines.adaptive.offers import Offers, Stays, Waiting
from baselines.adaptive.pace import INSTANT, Pace
from baselines.adaptive.predictor import PricePredictor
from baselines.adaptive.risk import RISK_RECENT, Risk
from baselines.planner import SMALL_POOL, SoftLimits, plan_at_prices, releases_besides
from hypermatch_env import Planner, Pool, Setting
from hypermatch_env.base.arrays import Flags, Floats, Ints, record
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.engine.pool import PerVertex
from hypermatch_env.policy import set_by_reset

MOST_WAITS = 2.5
"""A vertex's price stops rising once its time left is this many usual waits."""

_ALPHA, _GAMMA = 0.92, 0.9
_MOST_STAYS = 5.0  # Where vertices are served early, the usual wait is at most so many mean stays.
_CAUTION = 1.15  # Costs are certain and prospects are estimates, so costs count this many times.
_HIGH_RISK = 0.02  # At such odds of a withdrawal in a step, it looks again after every step.
_UNSURE = 0.85  # Time that may end without notice counts this much of time until a deadline.
_FIRST_FEW = 10  # If this many arrivals have revealed no gain, waiting is taken to bring none.
_TEMPERATURE = 0.28  # The temperature of soft values is this share of the mean price.
# An edge that scores under -4 hardly changes a soft value, and above 1e9 rounding swamps the other
# scores. Where over 100 edges compete, soft values are slow and no better than a matching.
_LIMITS = SoftLimits(most_vertices=SMALL_POOL, most_edges=100, most_score=1e9, least_score=-4.0)
_LAST_SEEN = record(time=np.int64, waited=np.float64, released=np.bool_)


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
        self._predictor, self._last_seen = PricePredictor(), PerVertex(dtype=_LAST_SEEN)
        self._usual_wait, self._wake = 1.0, math.inf
        self._withdrawals = 0  # This many had lately withdrawn at the last fit.

    def watch(self, pool: Pool) -> None:
        """Note who waits. A policy that may hand over to this one calls it at its own decisions."""
        last_seen = self._last_seen.of(pool)
        last_seen["time"][pool.rows], last_seen["waited"][pool.rows] = pool.time, pool.waited

    def wake_at(self, pool: Pool) -> float | None:
        return self._wake

    def plan(self, pool: Pool) -> Ints:
        self.watch(pool)
        setting, due = pool.setting, pool.urgent & (pool.gains > 0)
        withdrawals = int((pool.past.timing["withdrawal"][-RISK_RECENT:] < math.inf).sum())
        is_free = not (withdrawals or setting.has_wait_costs or setting.deadline_kind == "hidden")
        self._wake = math.inf
        if not (due.any() if is_free else len(pool.ids)):
            return NO_EDGES
        pace = Pace() if is_free else Pace.of(pool)
        self._learn(pool, pace.mean, withdrawals, is_free)
        predictor, is_charged = self._predictor, self._set_wake(pool, pace)
        if pool.time >= pool.arrived or not predictor.mean:  # Nobody gains by waiting any longer.
            edges = plan_at_prices(pool, pool.gains, due if is_free else pool.gains > 0)
            is_hopeless = pool.time >= pool.arrived or pool.arrived >= predictor.since + _FIRST_FEW
            return np.append(edges, releases_besides(pool, edges, is_charged & is_hopeless))
        predicted = predictor.predict(pool, pool.rows)
        if is_free:
            prices = predicted * share_for(pool.time_left / self._usual_wait)
        else:
            vertices = self._waiting(pool, pool.rows, predicted, pool.waited, pace)
            prices = predicted * self._shares(pool, pool.time_left, pool.waited, pace.mean)
            prices = np.minimum(prices, self._offers.reservation_prices(vertices))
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
        is_ripe[good] = self._offers.are_ripe(vertices, prices, pool.places[good], surplus[good])
        if not (is_ripe.any() or is_idle.any()):
            return NO_EDGES
        planned = plan_at_prices(pool, surplus, surplus > 0)
        releases = releases_besides(pool, planned, is_idle)
        if not (is_ripe[planned].any() or len(releases)):
            return NO_EDGES
        self._last_seen.of(pool)["released"][pool.rows[pool.places[releases, 0]]] = True
        return np.append(planned[(is_ripe | due)[planned]], releases)

    def _waiting(
        self, pool: Pool, rows: Ints | slice, predicted: Floats, waited: Floats, pace: Pace
    ) -> Waiting:
        """Describe some vertices of the past, at these ages."""
        timing = pool.past.timing[rows]
        waits = (timing["grace"] - waited).clip(0) / pace.mean / self._usual_wait
        costs = _CAUTION * timing["wait_cost"] * pace.step
        risks = self._risk.odds(pool, rows, waited, pace.step)
        return Waiting(predicted, costs, risks, predicted * share_for(waits))

    def _shares(self, pool: Pool, time_left: Floats | Ints, waited: Floats, gap: float) -> Floats:
        """The multiple of its predicted price that each vertex pays for the steps that it has left.

        They end at its deadline, or when it is expected to withdraw.
        """
        steps = np.minimum(time_left, _UNSURE * self._risk.time_to_withdrawal(waited) / gap)
        return share_for(steps / self._usual_wait)

    def _set_wake(self, pool: Pool, pace: Pace) -> Flags:
        """Plan to look again when the pace changes or a grace ends. Marks those who now cost."""
        ends, has_cost = pool.past.timing["arrival"][pool.rows] + pool.grace, pool.wait_costs > 0
        is_charged = has_cost & (ends <= pool.now + (0 if pool.setting.has_clock else 0.5))
        self._wake = float(ends[has_cost & ~is_charged].min(initial=pace.look_again))
        return is_charged

    def _learn(self, pool: Pool, gap: float, withdrawals: int, is_free: bool) -> None:
        """Fit again if that is due, or if many more have withdrawn. `gap` is the mean one."""
        has_fitted = self._predictor.update(pool, at_once=withdrawals > 1.5 * self._withdrawals)
        if since := self._predictor.change_point(pool, in_timing=not is_free):
            self._predictor = PricePredictor(since)
            has_fitted = self._predictor.update(pool)
        predictor = self._predictor
        if not (has_fitted and (recent := predictor.recent) and predictor.mean):
            return
        rows, self._withdrawals = slice(recent.first, None), withdrawals
        waits, last_seen = pool.past.patience[rows] - 1, self._last_seen.of(pool)
        self._usual_wait = max(pool.past.patience[rows].mean() - 1, 1.0)
        if is_free:
            return
        self._risk = risk = Risk(pool, last_seen["waited"], gap)
        timing, ages = pool.past.timing[rows], np.zeros(len(waits))
        # Live, a withdrawal cuts a vertex's patience short, but leaves its due time.
        waits = np.where(timing["due"] < np.inf, (timing["due"] - timing["arrival"]) / gap, waits)
        stay = min(risk.time_to_withdrawal(ages)[0], _MOST_STAYS * last_seen["waited"][rows].mean())
        self._usual_wait = max(min(waits.mean(), stay / gap), 1.0)
        predicted = predictor.predict(pool, rows)
        vertices = self._waiting(pool, rows, predicted, ages, Pace(gap, gap))
        ceilings = predicted * self._shares(pool, waits.clip(0), ages, gap)
        times = last_seen["time"][rows] - (pool.forgotten.vertices + recent.first)
        lasts = timing["arrival"].searchsorted(timing["due"], "right") - 1
        stays = Stays(times, last_seen["released"][rows], lasts)
        self._offers = Offers(recent, vertices, ceilings, stays)


def share_for(waits: Floats) -> Floats:
    """The multiple of its predicted price that a vertex pays, with so many usual waits left."""
    return _ALPHA * np.minimum(waits, MOST_WAITS) ** _GAMMA
