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
_ROUNDING = 1e-5  # Ages that differ by less are the same.
_RIDGE = 2.0
_MOST_LOG_FACTOR = 5.0


class Risk:
    """The hazard of withdrawal among the latest vertices.

    Args:
        pool: The pool, whose past tells who withdrew.
        waited: For each vertex of the past, its age when it was last seen in the pool.
        step: The usual time from one arrival to the next.
    """

    def __init__(self, pool: Pool, waited: Floats, step: float) -> None:
        rows = _since_withdrawals_began(pool)
        timing = pool.past.timing[rows]
        withdrew = timing["withdrawal"] < math.inf
        stays = np.where(withdrew, timing["withdrawal"] - timing["arrival"], waited[rows])
        self._stays, self._withdrawals = np.sort(stays), np.sort(stays[withdrew])
        columns, self._centre, scales = standardise(_columns(pool, rows))
        slopes = _log_slopes(columns, withdrew, stays + step / 8)
        self._slopes, factors = slopes * scales, _factors(columns @ slopes)
        self._ages = np.linspace(0, stays.max(), _AGES)
        if not pool.setting.has_clock:
            self._ages = np.unique(self._ages.round())
        # Under hidden deadlines all will withdraw, even if none has yet.
        count = max(int(withdrew.sum()), int(pool.setting.deadline_kind == "hidden"))
        overall = count / (stays @ factors + step)
        beyond, span = stays - self._ages[:, None], max(step, _SPAN * stays.mean())
        withdrawals = ((beyond >= 0) & (beyond < span))[:, withdrew].sum(axis=1)
        expected = overall * beyond.clip(0, span) @ factors
        self._rates = overall * (withdrawals + _PRIOR) / (expected + _PRIOR)
        rates = np.maximum(self._rates * factors.mean(), 1 / LONGEST_WAIT)
        if len(self._withdrawals) > 1 and stays.max() < self._withdrawals[-2] + _ROUNDING:
            rates[-1] = 1 / _ROUNDING  # Nobody outlasts the age at which several withdrew.
        self._remaining = _remaining_stays(self._ages, rates)

    def odds(self, pool: Pool, rows: Ints | slice, ages: Floats, step: float) -> Floats:
        """The odds that some vertices of the past, at these ages, withdraw within a step."""
        scores = (_columns(pool, rows) - self._centre) @ self._slopes
        smooth = np.interp(ages, self._ages, self._rates) * _factors(scores) * step
        # Where many withdraw at one very age, as at a time-out, the plain count shows more.
        first, stop = ages - _ROUNDING, ages + step - _ROUNDING
        count = self._withdrawals.searchsorted(stop) - self._withdrawals.searchsorted(first)
        stayed = len(self._stays) - self._stays.searchsorted(stop)
        return np.maximum(smooth, (count - 1.5 * np.sqrt(count)) / (stayed + 1))

    def time_to_withdrawal(self, ages: Floats) -> Floats:
        """How much longer a vertex of each age is expected to stay, if it is never due."""
        return np.interp(ages, self._ages, self._remaining)


def _remaining_stays(ages: Floats, rates: Floats) -> Floats:
    """The time to expect from each age until withdrawal, if each rate holds until the next age."""
    remaining = 1 / rates
    for i in range(len(rates) - 2, -1, -1):
        staying = math.exp(-rates[i] * (ages[i + 1] - ages[i]))
        remaining[i] += staying * (remaining[i + 1] - remaining[i])
    return remaining


def _since_withdrawals_began(pool: Pool) -> slice:
    """The rows of the latest vertices, without a stretch at their start in which none withdrew."""
    withdrew = pool.past.timing["withdrawal"][-RISK_RECENT:] < math.inf
    count, since = int(withdrew.sum()), len(withdrew) - int(withdrew.argmax())
    kept = since + 4 * since // count if count > 1 else RISK_RECENT  # That is four usual gaps more.
    return slice(-min(kept, RISK_RECENT), None)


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
