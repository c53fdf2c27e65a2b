"""Prices where delay matters: waiting has a cost, or vertices may withdraw."""

import numpy as np

from baselines.adaptive.offers import Offers, Stays, Waiting
from baselines.adaptive.pace import Pace
from baselines.adaptive.predictor import PricePredictor, share_for
from baselines.adaptive.recent import Recent
from baselines.adaptive.risk import Risk
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Records, record

LAST_SEEN = record(time=np.int64, waited=np.float64, released=np.bool_)
"""The last step at which a vertex was in the pool, its age then, and whether it was released."""

_MOST_STAYS = 5.0  # Where vertices are served early, the usual wait is at most so many mean stays.
_CAUTION = 1.15  # Costs are certain and prospects are estimates, so costs count this many times.
_UNSURE = 0.85  # Time that may end without notice counts this much of time until a deadline.


def note_waiting(last_seen: Records, pool: Pool) -> None:
    """Record in `last_seen` that the pool's vertices are still there."""
    last_seen["time"][pool.rows], last_seen["waited"][pool.rows] = pool.time, pool.waited


class Delay:
    """The cost, the risk and the prospects of waiting, as of one fit of the predictor.

    Args:
        pool: The pool at that fit.
        predictor: The predictor, which has just been fitted to `recent`.
        recent: The vertices and edges to learn from.
        last_seen: A `LAST_SEEN` for each vertex of the past.
        gap: The mean time from one arrival to the next.

    Attributes:
        usual_wait: The steps that a vertex can usually wait, until it is due or withdraws.
        risk: The hazard of withdrawal.
        offers: What further arrivals are likely to bring.
    """

    def __init__(
        self, pool: Pool, predictor: PricePredictor, recent: Recent, last_seen: Records, gap: float
    ) -> None:
        self.risk = risk = Risk(pool, last_seen["waited"], gap)
        rows = slice(recent.first, None)
        timing, seen, waits = pool.past.timing[rows], last_seen[rows], pool.past.patience[rows] - 1
        # Live, a withdrawal cuts a vertex's patience short, but leaves its due time.
        waits = np.where(timing["due"] < np.inf, (timing["due"] - timing["arrival"]) / gap, waits)
        ages = np.zeros(len(waits))
        stay = min(risk.time_to_withdrawal(ages)[0], _MOST_STAYS * seen["waited"].mean())
        self.usual_wait = max(min(waits.mean(), stay / gap), 1.0)
        predicted = predictor.predict(pool, rows)
        vertices = self.waiting(pool, rows, predicted, ages, Pace(gap, gap))
        ceilings = predicted * self._shares(waits.clip(0), ages, gap)
        times = seen["time"] - (pool.forgotten.vertices + recent.first)
        lasts = timing["arrival"].searchsorted(timing["due"], "right") - 1
        self.offers = Offers(recent, vertices, ceilings, Stays(times, seen["released"], lasts))

    def prices(self, pool: Pool, predicted: Floats, pace: Pace) -> tuple[Waiting, Floats]:
        """What the next step means for the pool's vertices, and what each is worth if it waits."""
        vertices = self.waiting(pool, pool.rows, predicted, pool.waited, pace)
        ceilings = predicted * self._shares(pool.time_left, pool.waited, pace.mean)
        return vertices, np.minimum(ceilings, self.offers.reservation_prices(vertices))

    def waiting(
        self, pool: Pool, rows: Ints | slice, predicted: Floats, waited: Floats, pace: Pace
    ) -> Waiting:
        """Describe some vertices of the past, at these ages."""
        timing = pool.past.timing[rows]
        waits = (timing["grace"] - waited).clip(0) / pace.mean / self.usual_wait
        costs = _CAUTION * timing["wait_cost"] * pace.step
        risks = self.risk.odds(pool, rows, waited, pace.step)
        return Waiting(predicted, costs, risks, predicted * share_for(waits))

    def _shares(self, time_left: Floats | Ints, waited: Floats, gap: float) -> Floats:
        """The multiple of its predicted price that each vertex pays for the steps that it has left.

        They end at its deadline, or when it is expected to withdraw.
        """
        return share_for(np.minimum(time_left, self.steps_to_stay(waited, gap)) / self.usual_wait)

    def steps_to_stay(self, waited: Floats, gap: float) -> Floats:
        """The steps that vertices of these ages can count on before they withdraw."""
        return _UNSURE * self.risk.time_to_withdrawal(waited) / gap
