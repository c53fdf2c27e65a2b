"""The risk that a waiting vertex withdraws, learnt from those that did.

It is a proportional hazard: a rate by age, times a factor by features. Ages are in the unit of
`pool.now`. A vertex that was served counts as not having withdrawn for as long as it waited.
"""

import math

import numpy as np

from baselines.adaptive.regression import standardise
from baselines.prices import clipped_features
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.base.waiting import LONGEST_WAIT

RISK_RECENT = 1_000
"""The risk is learnt from this many of the latest vertices."""

_AGES = 32  # The rate is found at this many ages.
_SPAN = 0.25  # The rate at an age is that over the next step, or over this share of the mean stay.
_PRIOR = 4.0  # It is drawn towards the overall rate, as if by this many withdrawals.
_EVIDENCE = 3.0  # A feature counts if its z-score squared exceeds this + 2 log(their number).
_RIDGE = 2.0
_MOST_LOG_FACTOR = 5.0


class Risk:
    """The hazard of withdrawal among the latest vertices.

    Args:
        pool: The pool, whose past tells who withdrew.
        waited: For each vertex of the past, its age when it was last seen in the pool.
        step: The usual time from one arrival to the next.

    Attributes:
        mean_stay: How long those vertices were in the pool, on average.
    """

    def __init__(self, pool: Pool, waited: Floats, step: float) -> None:
        rows = slice(-RISK_RECENT, None)
        timing = pool.past.timing[rows]
        withdrew = timing["withdrawal"] < math.inf
        stays = np.where(withdrew, timing["withdrawal"] - timing["arrival"], waited[rows])
        self.mean_stay = stays.mean()
        columns, self._centre, scales = standardise(_columns(pool, rows))
        slopes = _log_slopes(columns, withdrew, stays + step / 8)
        self._slopes, factors = slopes * scales, _factors(columns @ slopes)
        self._ages = np.linspace(0, stays.max(), _AGES)
        if not pool.setting.has_clock:
            self._ages = np.unique(self._ages.round())
        # Under hidden deadlines all will withdraw, even if none has yet.
        count = max(int(withdrew.sum()), int(pool.setting.deadline_kind == "hidden"))
        overall = count / (stays @ factors + step)
        beyond, span = stays - self._ages[:, None], max(step, _SPAN * self.mean_stay)
        withdrawals = ((beyond >= 0) & (beyond < span))[:, withdrew].sum(axis=1)
        expected = overall * beyond.clip(0, span) @ factors
        self._rates = overall * (withdrawals + _PRIOR) / (expected + _PRIOR)

    def rates(self, pool: Pool, rows: Ints | slice, ages: Floats | float) -> Floats:
        """The rate at which some vertices of the past withdraw, at these ages."""
        scores = (_columns(pool, rows) - self._centre) @ self._slopes
        return np.interp(ages, self._ages, self._rates) * _factors(scores)


def _columns(pool: Pool, rows: Ints | slice) -> Floats:
    """The features of some vertices, and the log of how long they may wait, if that is known."""
    timing = pool.past.timing[rows]
    waits = np.minimum(timing["due"] - timing["arrival"], LONGEST_WAIT)
    return np.column_stack([clipped_features(pool, rows), np.log1p(waits)])


def _factors(scores: Floats) -> Floats:
    return np.exp(scores.clip(-_MOST_LOG_FACTOR, _MOST_LOG_FACTOR))


def _log_slopes(columns: Floats, withdrew: Flags, stays: Floats) -> Floats:
    """Poisson regression, by Newton's method, on the columns that stand out from noise."""
    slopes, count, shares = np.zeros(columns.shape[1]), withdrew.sum(), stays / stays.sum()
    centred, bar = columns - shares @ columns, _EVIDENCE + 2 * math.log(len(slopes))
    kept = np.flatnonzero((withdrew @ centred) ** 2 > bar * count * (shares @ centred**2))
    for _ in range(6 if len(kept) else 0):
        shares = stays * _factors(columns @ slopes)
        shares /= shares.sum()
        centred = columns[:, kept] - shares @ columns[:, kept]
        curvature = count * (centred.T * shares) @ centred + _RIDGE * np.eye(len(kept))
        move = np.linalg.solve(curvature, withdrew @ centred - _RIDGE * slopes[kept])
        slopes[kept] += move.clip(-0.5, 0.5)
    return slopes
