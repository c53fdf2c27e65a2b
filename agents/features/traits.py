"""What an episode's past says of each vertex, starting from `adaptive`'s prices.

The past is studied in lessons, at times that no commit changes. A vertex's traits depend only on
the last lesson and on its own arrival. So a trainer can find those of a whole instance in advance,
and they are the ones that the agent finds as it plays.
"""

import math

import numpy as np

from agents.features.partners import SURPLUS_COLUMNS, Partners
from agents.features.rides import UNITLESS, RideFeatures
from baselines.adaptive.recent import Recent, first_revealed_by
from baselines.adaptive.replay import best_factor
from baselines.adaptive.worth import Worth
from baselines.soft import NARROW
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Records, record
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.engine.pool import PerVertex

_GROWTH, _LONGEST_GAP = 0.45, 100  # of the past between lessons, and in arrivals
_DENSEST = 600  # edges revealed in a usual wait, up to which soft values are quick
_AHEADS = (0.2, 0.5)  # shares of the usual wait, for a ride's expected surplus
_MARKET_COLUMNS, _OWN_COLUMNS = 17, 11
_RIDE_COLUMNS = len(UNITLESS) + SURPLUS_COLUMNS * len(_AHEADS) + 2
TRAIT_COLUMNS = _MARKET_COLUMNS + _OWN_COLUMNS + _RIDE_COLUMNS

TRAIT = record(
    lesson=np.int64,  # the arrivals at the one that it is from
    unit=np.float64,  # of weight; 0 if nothing is known
    worth=np.float64,  # `adaptive`'s price, in units
    wait=np.float64,  # the usual one; the longest seen, where deadlines are hidden
    factor=np.float64,  # `adaptive`'s on prices, where they are hidden
    degree=np.float64,  # the edges that an arrival reveals
    life=np.float64,  # about how long a vertex stays
    narrow=np.bool_,
    columns=(np.float32, TRAIT_COLUMNS),
)


class Traits:
    """Those of one episode. Its first lesson is at its first decision.

    Attributes:
        next_lesson: The arrivals at which that is due.
    """

    def __init__(self) -> None:
        self.next_lesson = 0
        self._worth, self._known, self._market = Worth(), PerVertex(dtype=TRAIT), np.zeros(1, TRAIT)
        self._rides, self._partners = RideFeatures(), Partners()

    def market(self, pool: Pool) -> Records:
        """The traits that all vertices now share."""
        self.catch_up(pool)
        return self._market[0]

    def of(self, pool: Pool, rows: Ints) -> Records:
        """The traits of some rows of the past."""
        self.catch_up(pool)
        known = self._known.of(pool)
        if len(stale := rows[known["lesson"][rows] != self._market["lesson"]]):
            known[stale] = self._describe(pool, stale.astype(np.int64))
        return known[rows]

    def catch_up(self, pool: Pool) -> None:
        """Hold the lessons that have fallen due, each on the past as it then was."""
        while (due := self.next_lesson or pool.arrived) <= pool.arrived:
            due = min(max(due, pool.forgotten.vertices + 2), pool.arrived)
            if self._worth.recent:
                self._worth.describe(as_of(pool, due - 1))
            self._learn(as_of(pool, due))
            gap = max(self._worth.window / 2, min(_GROWTH * due, _LONGEST_GAP))
            self.next_lesson = due + math.ceil(gap)

    def _learn(self, pool: Pool) -> None:
        worth, market = self._worth, self._market[0]
        market.lesson = pool.arrived
        if not (worth.learn(pool) and (recent := worth.recent)):
            market.wait = market.wait or pool.setting.d
            return
        rows, shares = slice(recent.first, None), recent.gains / recent.sizes
        predicted, is_hidden = worth.of(pool, rows), pool.setting.deadline_kind == "hidden"
        (share, share_spread), (span, _) = _moments(shares), _moments(recent.spans.astype(float))
        market.unit = unit = (worth.mean + share) / 2
        market.wait = wait = worth.span if is_hidden else _usual_wait(pool, recent, span)
        market.factor = best_factor(recent, predicted, worth.span) if is_hidden else 0.0
        market.life = life = min(wait, 2 * span) if is_hidden else wait
        count = len(predicted)
        market.degree = degree = len(shares) / max(count - span, count / 2)
        market.narrow = life <= NARROW and degree * life <= _DENSEST
        prices = worth.prices.of(pool)[recent.first : worth.settled - pool.forgotten.vertices]
        cost, self._cost_spread = _moments(worth.columns(pool, rows)[0].ravel())
        self._mean_cost, sizes = cost or 1.0, np.bincount(recent.sizes) / len(shares)
        market.columns[:_MARKET_COLUMNS] = (
            worth.mean / unit - 1,
            math.log1p(_moments(prices)[1]),
            math.log1p(_moments(predicted)[1]),
            math.log1p(share_spread),
            min(self._cost_spread, 2.0),
            math.log1p(degree) / 2,
            min(float(sizes @ np.arange(len(sizes))), 5) - 2,
            sizes[-1],
            2 / math.sqrt(4 + len(shares)),
            min(wait / count, 1.0),
            math.log(min(max(life, 1), 300) / 10) / 2,
            min(span / wait, 1.0),
            market.factor,
            market.narrow,
            is_hidden,
            pool.setting.deadline_kind == "estimated",
            pool.setting.feature_width > 0,
        )
        if _has_rides(pool):
            self._places = self._rides.take_in(pool)
            self._partners.learn(pool, worth.settled, round(wait))

    def _describe(self, pool: Pool, rows: Ints) -> Records:
        worth, traits = self._worth, self._market.repeat(len(rows))
        if not (unit := self._market[0].unit):
            return traits
        worth.describe(pool)
        costs, neighbours, _, offers = worth.columns(pool, rows)
        traits["worth"] = np.minimum(worth.of(pool, rows) / unit, 1e3)
        excess = costs / self._mean_cost - 1
        met = np.minimum((rows + pool.forgotten.vertices) / traits["wait"], 1.0)  # of a whole wait
        amounts = excess / (self._cost_spread + 1e-6), neighbours / unit, offers[:, 1:4] / unit
        own = np.arcsinh(np.concatenate([excess, *amounts, offers[:, ::4], met[:, None]], axis=1))
        traits["columns"][:, _MARKET_COLUMNS:-_RIDE_COLUMNS] = own
        if _has_rides(pool):
            traits["columns"][:, -_RIDE_COLUMNS:] = self._ride_columns(pool, rows, unit)
        return traits

    def _ride_columns(self, pool: Pool, rows: Ints, unit: float) -> Floats:
        wait, partners = self._market[0].wait, self._partners
        self._rides.take_in(pool)
        where = self._rides.describe(pool, rows, self._places, round(wait))[:, UNITLESS]
        aheads = [math.ceil(share * wait) for share in _AHEADS]
        surplus = partners.surplus(pool, rows, self._worth.prices.of(pool), aheads)
        trips, lengths = pool.past.features[rows], np.full((len(rows), 2), partners.mean_length)
        lengths[:, 0] = np.hypot(*(trips[:, :2] - trips[:, 2:]).T) if partners.rate else 0.0
        amounts = np.concatenate([surplus, partners.rate / 4 * lengths], axis=1)
        return np.concatenate([where, np.arcsinh(amounts / unit)], axis=1)


def as_of(pool: Pool, arrived: int) -> Pool:
    """The past as it was when so many vertices had arrived, with nobody waiting."""
    if arrived == pool.arrived:
        return pool
    first, past = pool.forgotten, pool.past
    revealed = first.edges + first_revealed_by(past.members, arrived - first.vertices)
    nobody = NO_EDGES, NO_EDGES, np.empty(0, np.bool_)
    return Pool(pool.setting, arrived - 1, *nobody, past, revealed, first)


def _usual_wait(pool: Pool, recent: Recent, span: float) -> float:
    """The mean wait. An estimate is revised as time goes on, so it counts only once it is over."""
    patience = pool.past.patience[recent.first :]
    if pool.setting.deadline_kind == "estimated":
        patience = patience[np.arange(len(patience)) + patience <= len(patience)]
    return max(patience.sum() / max(len(patience), 1) - 1, span, 1.0)


@lean_kernel
def _moments(amounts: Floats) -> tuple[float, float]:
    """Their mean, and their standard deviation as a share of that."""
    mean = squares = 0.0
    for amount in amounts:
        mean += amount / len(amounts)
    for amount in amounts:
        squares += (amount / mean - 1) ** 2 if mean > 0 else 0.0
    return mean, math.sqrt(squares / max(len(amounts), 1))


def _has_rides(pool: Pool) -> bool:
    return pool.setting.feature_kind == "ride"
