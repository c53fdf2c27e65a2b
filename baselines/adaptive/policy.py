"""Plan at prices that the episode's own past predicts."""

import numpy as np

from baselines.adaptive.replay import best_factor, life_left
from baselines.adaptive.worth import Worth
from baselines.reopt import replan
from baselines.soft import NARROW, plan_softly
from hypermatch_env import Planner, Pool, Setting
from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.policy import set_by_reset

LONGEST = 2.5
"""In usual waits: more time left is worth no more."""

_ALPHA, _GAMMA = 0.92, 0.9
_TEMPERATURE = 0.28  # of the mean price
_FAINTEST, _STEEPEST = -4.0, 1e9  # temperatures: below, an edge hardly counts; above, rounding does
_MOST_EDGES = 100


class Adaptive(Planner):
    """For any market, untuned: charge each vertex the LP price that earlier ones suggest.

    At deadlines it plans as `soft-reopt` does, or on a wide pool as `dual-reopt`. Where they are
    hidden it plans as `eager`. It reads neither `n` nor `d`, and no unit matters.
    """

    decisions = "any"
    _worth = set_by_reset()

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._worth, self._factor, self._usual_wait = Worth(), 1.0, 1.0

    def plan(self, pool: Pool) -> Ints:
        worth, is_hidden = self._worth, pool.setting.deadline_kind == "hidden"
        if not (is_hidden or pool.urgent.any()):
            return NO_EDGES
        if not (due := (pool.gains > 0) & (pool.urgent | is_hidden)).any():
            return NO_EDGES
        if worth.update(pool):
            self._calibrate(pool, is_hidden)
        if pool.time >= pool.arrived or not worth.mean:  # arrivals have ceased, or none is wanted
            return replan(pool, pool.gains, due)
        gains = pool.gains - pool.total(worth.of(pool, pool.rows) * self._shares(pool, is_hidden))
        if is_hidden or len(pool.vertices) > NARROW:
            return replan(pool, gains, due)
        return _plan_narrow(pool, gains, due, _TEMPERATURE * worth.mean)

    def _calibrate(self, pool: Pool, is_hidden: bool) -> None:
        worth, rows = self._worth, slice(self._worth.recent.first, None)
        if is_hidden:
            self._factor = best_factor(worth.recent, worth.of(pool, rows), worth.span)
        else:
            self._usual_wait = max(pool.past.patience[rows].mean() - 1, 1.0)

    def _shares(self, pool: Pool, is_hidden: bool) -> Floats:
        """The multiple of its worth that each vertex is charged."""
        if is_hidden:
            ages = pool.time - pool.vertices
            return self._factor * life_left(ages, self._worth.span) * (pool.time_left > 0)
        return share_for(pool.time_left / self._usual_wait)


def share_for(waits: Floats) -> Floats:
    """The multiple of its worth that a vertex is charged, with so many usual waits left."""
    return _ALPHA * np.minimum(waits, LONGEST) ** _GAMMA


def _plan_narrow(pool: Pool, gains: Floats, due: Flags, temperature: float) -> Ints:
    """By soft values, unless so many edges compete that those are slow and add nothing."""
    counts = gains > _FAINTEST * temperature
    if counts.sum() > _MOST_EDGES or gains.max() > _STEEPEST * temperature:
        return replan(pool, gains, due)
    if not len(offered := np.flatnonzero(due & counts)):
        return NO_EDGES
    scores, once = np.where(counts, gains / temperature, -np.inf), (pool.time_left == 0).sum() == 1
    return plan_softly(pool, offered, scores[offered], scores, 1.0, once=bool(once))
