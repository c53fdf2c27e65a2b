"""Predict a vertex's LP price from those of earlier vertices.

Four groups of inputs are fitted in turn, each to what the ones before leave unexplained: the
vertex's solo cost, the prices of its nearest neighbours, its features, and its offers, which are
the edges that its own arrival revealed.
"""

import math

import numpy as np

from baselines.adaptive.recent import (
    MOST_RECENT,
    Recent,
    change_in_level,
    first_revealed_by,
    median,
    outlier_limit,
)
from baselines.adaptive.regression import stagewise_slopes, standardise
from baselines.prices import clipped_features, nearest_rates, smooth_prices
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.engine.pool import PerVertex
from hypermatch_env.offline.disjoint import size_of

MOST_WAITS = 2.5
"""A vertex's price stops rising once its time left is this many usual waits."""

_ALPHA, _GAMMA = 0.92, 0.9  # The share of its price that a vertex pays is alpha x waits ** gamma.
_TEMPERATURE = 0.1  # The LP is smoothed at this share of the median gain per member.
_NEIGHBOURS = np.array([4, 16, 48])
_OFFER_COLUMNS = 5
_FIRST_FEATURE = 1 + len(_NEIGHBOURS)  # The features follow the solo cost and the neighbours.
_WINDOWS, _LEAST_RECENT = 20, 400  # A fit covers 20 windows of arrivals, and at least 400 vertices.
_PRIOR = 10  # The belief that prices follow solo costs weighs as much as this many vertices.
_EVIDENCE, _HIDDEN_EVIDENCE = 3.0, 5.0  # Hidden deadlines make prices noisier, so a fit needs more.


class PricePredictor:
    """Predicts the prices of one episode's vertices. Times are in steps.

    Attributes:
        since: The first vertex that it learns from.
        recent: The vertices and edges of the last fit, or None until some edge has a gain.
        span: The longest that a member of those edges had waited when its edge was revealed.
        window: The wait within which most edges are revealed.
        prices: Each vertex's smoothed LP price, as of the last fit.
        settled: The first vertex whose LP price is not to be trusted, as it has edges to come.
        mean: The mean LP price of the recent vertices before that one.
    """

    def __init__(self, since: int = 0) -> None:
        self.since = since
        self.recent: Recent | None = None
        self.span, self.mean, self.window = 1, 0.0, 1
        self.prices, self._noted = PerVertex(), PerVertex(len(_NEIGHBOURS) + _OFFER_COLUMNS)
        self._fitted_at = self._described = self.settled = self._first = since  # in arrivals

    def update(self, pool: Pool, at_once: bool = False) -> bool:
        """Take in the new vertices, and fit again if enough have come. Returns whether it did."""
        every = max(self.window / 2, min(self._fitted_at - self.since, _LEAST_RECENT) / 16, 1)
        is_due = at_once or not self.recent or pool.arrived >= self._fitted_at + every
        has_fitted = is_due and self.fit(pool)
        if is_due and not has_fitted:  # No recent edge has a gain.
            self.mean = 0.0
        if self.recent:
            self.describe(pool)
        return has_fitted

    def change_point(self, pool: Pool, in_timing: bool) -> int:
        """The vertex from which on arrivals have revealed clearly other gains, or else 0.

        With `in_timing`, a change in the wait costs or in the gaps between arrivals counts too.
        """
        first = max(self._first, pool.forgotten.vertices, pool.arrived - _LEAST_RECENT)
        rows = slice(first - pool.forgotten.vertices, None)
        series, timing = [self._noted.of(pool)[rows, -2]], pool.past.timing[rows]  # mean offers
        series += [timing["wait_cost"], np.diff(timing["arrival"])] if in_timing else []
        place = max(change_in_level(amounts.copy()) for amounts in series)
        return place and first + place

    def predict(self, pool: Pool, rows: Ints | slice) -> Floats:
        """The price to expect for some rows of the past."""
        columns = np.concatenate(self.inputs(pool, rows), axis=1)
        return np.maximum((columns - self._centre) @ self._slopes + self.mean, 0)

    def fit(self, pool: Pool) -> bool:
        """Price the recent past, and fit the inputs to that. Returns False if no edge has gain."""
        recent = self.recent_in(pool)
        if not len(recent.gains):
            return False
        rows, self._first = slice(recent.first, None), recent.first + pool.forgotten.vertices
        self.recent, self._most_gain = recent, outlier_limit(recent.gains)
        self._most_cost = outlier_limit(pool.past.solo_costs[rows])
        self.span = max(int((spans := recent.spans).max()), 1)
        self.window = min(self.span, math.ceil(4 * spans.sum() / len(spans)) or 1)
        prices, unit = self.prices.of(pool)[rows], median(recent.gains / recent.sizes)
        moving = max(self._fitted_at - 2 * self.window - self._first, 0)
        for _ in range(2):
            smooth_prices(recent.members, recent.gains, _TEMPERATURE * unit, moving, prices)
        settled = max(len(prices) - self.window // 2, (len(prices) + 1) // 2)
        self._fitted_at, self.settled = pool.arrived, self._first + settled
        self.mean = prices[:settled].mean()
        self._metric = _metric(clipped_features(pool, rows), recent)
        self.describe(pool)
        _later_prices(recent.members, recent.gains, prices, later := np.zeros(len(prices)))
        rows = slice(recent.first, recent.first + settled)
        self._regress(pool, rows, prices[:settled], later[:settled])
        return True

    def recent_in(self, pool: Pool) -> Recent:
        """The vertices and edges to learn from, with any outlying gains cut down."""
        count = max(_WINDOWS * self.window, _LEAST_RECENT)
        recent = Recent.of(pool, min(count, pool.arrived - self.since))
        return recent._replace(gains=np.minimum(recent.gains, outlier_limit(recent.gains)))

    def _regress(self, pool: Pool, rows: slice, prices: Floats, later: Floats) -> None:
        """Find the slopes. A price includes the vertex's offers, so those are fitted to `later`."""
        standard, self._centre, scales = standardise(np.hstack(self.inputs(pool, rows)))
        costs, count = standard[:, 0], len(prices)
        labels = (prices - self.mean) / (self.mean or 1.0)  # In this unit no square overflows.
        later = later / later.sum() * count - 1 if later.any() else labels
        proportional = 1 / (self._centre[0] * scales[0]) if scales[0] else 0.0
        slope = (costs @ labels + _PRIOR * proportional) / (count + _PRIOR)
        evidence = _HIDDEN_EVIDENCE if pool.setting.deadline_kind == "hidden" else _EVIDENCE
        stages = (
            (standard[:, 1:_FIRST_FEATURE], labels),
            (standard[:, _FIRST_FEATURE:-_OFFER_COLUMNS], labels),
            (standard[:, -_OFFER_COLUMNS:], later),
        )
        slopes = np.append(slope, stagewise_slopes(stages, slope * costs, evidence))
        self._slopes = slopes * scales * self.mean

    def inputs(self, pool: Pool, rows: Ints | slice) -> tuple[Floats, ...]:
        """The four groups of inputs for some rows of the past, each as an array (rows, columns)."""
        noted = self._noted.of(pool)[rows]
        neighbours, offers = noted[:, :-_OFFER_COLUMNS], noted[:, -_OFFER_COLUMNS:]
        return self._costs(pool, rows)[:, None], neighbours, clipped_features(pool, rows), offers

    def describe(self, pool: Pool) -> None:
        """Note each new vertex's offers and its neighbours' prices. They are never revised."""
        if self._described == pool.arrived:
            return
        forgotten, past = pool.forgotten.vertices, pool.past
        first = max(self._first, forgotten, pool.arrived - MOST_RECENT) - forgotten
        new, self._described = max(self._described - forgotten, first), pool.arrived
        noted = self._noted.of(pool)[new:]
        neighbours, offers = noted[:, :-_OFFER_COLUMNS], noted[:, -_OFFER_COLUMNS:]
        rows, stop = slice(first, None), min(self.settled - forgotten, new) - first
        if len(self._metric) and stop > 0:
            points, costs = clipped_features(pool, rows) * self._metric, self._costs(pool, rows)
            asked, prices = np.arange(new - first, len(costs)), self.prices.of(pool)[rows]
            rates = nearest_rates(points, prices, costs, asked, slice(0, stop), _NEIGHBOURS[-1])
            neighbours[:] = rates[:, _NEIGHBOURS - 1] * costs[asked, None]
        elif len(self._metric):
            neighbours[:] = self.mean
        edges = slice(first_revealed_by(past.members, new), None)
        _describe_offers(past.members[edges], past.gains[edges], self._most_gain, new, offers)

    def _costs(self, pool: Pool, rows: Ints | slice) -> Floats:
        costs = np.minimum(pool.past.solo_costs[rows], self._most_cost)
        return costs if pool.setting.has_solo_costs else np.ones(len(costs))


def share_for(waits: Floats) -> Floats:
    """The multiple of its predicted price that a vertex pays, with so many usual waits left."""
    return _ALPHA * np.minimum(waits, MOST_WAITS) ** _GAMMA


def _metric(features: Floats, recent: Recent) -> Floats:
    """Each feature's weight in distances. It is high if partners are very near or far in it."""
    (standard, _, scales), pairs = standardise(features), recent.members[recent.sizes > 1][-2_000:]
    if not (len(pairs) and scales.any()):
        return scales
    gaps = ((standard[pairs[:, 0]] - standard[pairs[:, 1]]) ** 2).sum(axis=0) / len(pairs)
    evidence = np.abs(1 - gaps / 2) - 2 / math.sqrt(min(len(features), len(pairs)))
    return scales * np.sqrt(np.maximum(evidence, 0) + 0.08 / np.count_nonzero(scales))


@lean_kernel
def _later_prices(members: Members, gains: Floats, prices: Floats, best: Floats) -> None:
    """Set `best` to the most that each vertex could earn in a later arrival's edge, at `prices`."""
    for edge in range(len(gains)):
        surplus, size = gains[edge], size_of(members, edge)
        for vertex in members[edge, :size]:
            surplus -= prices[vertex]
        for vertex in members[edge, : size - 1]:
            best[vertex] = max(best[vertex], surplus + prices[vertex])


@lean_kernel
def _describe_offers(
    members: Members, gains: Floats, most: float, first: int, rows: Floats
) -> None:
    """Fill a row of zeros for each vertex from `first` on, from the edges that it revealed.

    The columns are the root of the number of those with a gain; the worst, the best and the mean
    gain per member; and whether any has a gain.
    """
    owner = -1
    for edge in range(len(gains)):
        size = size_of(members, edge)
        is_first, owner = members[edge, size - 1] != owner, members[edge, size - 1]
        row, gain = rows[owner - first], min(max(gains[edge], 0.0), most) / size
        row[0], row[3] = row[0] + (gain > 0), row[3] + gain
        row[1], row[2] = gain if is_first else min(row[1], gain), max(row[2], gain)
    for row in rows:
        row[0], row[3], row[4] = math.sqrt(row[0]), row[3] / max(row[0], 1), row[0] > 0
