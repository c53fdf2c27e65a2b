"""Predict a vertex's LP price from those of earlier vertices.

Four guides are tried in turn, each on what the ones before leave unexplained: its solo cost, the
prices of its nearest neighbours, its features, and the edges that its own arrival revealed.
"""

import math

import numpy as np

from baselines.adaptive.recent import RECALLED, Recent, ceiling_for, first_revealed_by, median
from baselines.adaptive.regression import stagewise_slopes, standardise
from baselines.prices import nearest_rates, smooth_prices
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.engine.pool import PerVertex
from hypermatch_env.offline.disjoint import size_of

_TEMPERATURE = 0.1  # of the median gain per member
_NEIGHBOURS = np.array([4, 16, 48])
_OFFERS = 5  # columns
_FEATURES = 1 + len(_NEIGHBOURS)  # their first column
_WINDOWS, _LEAST_RECALLED = 20, 400
_PRIOR = 10  # vertices' worth of belief that prices are in proportion to solo costs
_DOUBT, _HIDDEN_DOUBT = 3.0, 5.0  # who happened to leave early makes prices noisier
_LARGEST = 1e100


class Worth:
    """The predictions of one episode.

    Attributes:
        recent: What it last learnt from; None until an edge has a gain.
        span: The longest that a member of those edges had waited.
        window: The wait within which most edges are revealed.
        prices: The smoothed LP price of each vertex, as last learnt.
        settled: The first vertex whose price is not to be trusted, as it has edges to come.
        mean: The mean price.
    """

    def __init__(self) -> None:
        self.recent: Recent | None = None
        self.span, self.mean, self.window = 1, 0.0, 1
        self.prices, self._guides = PerVertex(), PerVertex(len(_NEIGHBOURS) + _OFFERS)
        self._learnt = self._described = self.settled = self._first = 0  # numbers of vertices

    def update(self, pool: Pool) -> bool:
        """Take in the new vertices, and learn anew if enough have come. Returns whether it did."""
        every = max(self.window / 2, min(self._learnt, _LEAST_RECALLED) / 16, 1)
        learns = (not self.recent or pool.arrived >= self._learnt + every) and self.learn(pool)
        if self.recent:
            self.describe(pool)
        return learns

    def of(self, pool: Pool, rows: Ints | slice) -> Floats:
        """The price to expect for some rows of the past."""
        columns = np.concatenate(self.columns(pool, rows), axis=1)
        return np.maximum((columns - self._centre) @ self._slopes + self.mean, 0)

    def learn(self, pool: Pool) -> bool:
        """Price the recent past and fit the guides to that, if it has an edge of some gain."""
        recent = Recent.of(pool, max(_WINDOWS * self.window, _LEAST_RECALLED))
        if not len(recent.gains):
            return False
        rows, self._first = slice(recent.first, None), recent.first + pool.forgotten.vertices
        self._most_gain = ceiling_for(recent.gains)
        self._most_cost = ceiling_for(pool.past.solo_costs[rows])
        self.recent = recent = recent._replace(gains=np.minimum(recent.gains, self._most_gain))
        self.span = max(int((spans := recent.spans).max()), 1)
        self.window = min(self.span, math.ceil(4 * spans.sum() / len(spans)) or 1)
        prices, unit = self.prices.of(pool)[rows], median(recent.gains / recent.sizes)
        moving = max(self._learnt - 2 * self.window - self._first, 0)
        for _ in range(2):
            smooth_prices(recent.members, recent.gains, _TEMPERATURE * unit, moving, prices)
        settled = max(len(prices) - self.window // 2, (len(prices) + 1) // 2)
        self._learnt, self.settled = pool.arrived, self._first + settled
        self.mean, self._metric = prices[:settled].mean(), _metric(_features(pool, rows), recent)
        self.describe(pool)
        _later_prices(recent.members, recent.gains, prices, later := np.zeros(len(prices)))
        rows = slice(recent.first, recent.first + settled)
        self._fit(pool, rows, prices[:settled], later[:settled])
        return True

    def _fit(self, pool: Pool, rows: slice, prices: Floats, later: Floats) -> None:
        """The edges of a vertex's arrival are in its price, so they are fitted to later ones."""
        standard, self._centre, scales = standardise(np.hstack(self.columns(pool, rows)))
        costs, count = standard[:, 0], len(prices)
        labels = (prices - self.mean) / (self.mean or 1.0)  # in mean prices, lest squares overflow
        later = later / later.sum() * count - 1 if later.any() else labels
        proportional = 1 / (self._centre[0] * scales[0]) if scales[0] else 0.0
        slope = (costs @ labels + _PRIOR * proportional) / (count + _PRIOR)
        doubt = _HIDDEN_DOUBT if pool.setting.deadline_kind == "hidden" else _DOUBT
        neighbours, features = standard[:, 1:_FEATURES], standard[:, _FEATURES:-_OFFERS]
        stages = (neighbours, labels), (features, labels), (standard[:, -_OFFERS:], later)
        slopes = np.append(slope, stagewise_slopes(stages, slope * costs, doubt))
        self._slopes = slopes * scales * self.mean

    def columns(self, pool: Pool, rows: Ints | slice) -> tuple[Floats, ...]:
        """The four guides for some rows of the past."""
        guides = self._guides.of(pool)[rows]
        neighbours, offers = guides[:, :-_OFFERS], guides[:, -_OFFERS:]
        return self._costs(pool, rows)[:, None], neighbours, _features(pool, rows), offers

    def describe(self, pool: Pool) -> None:
        """Note what can be said of each new vertex from earlier ones. It is never revised."""
        if self._described == pool.arrived:
            return
        forgotten, past = pool.forgotten.vertices, pool.past
        first = max(self._first, forgotten, pool.arrived - RECALLED) - forgotten
        new, self._described = max(self._described - forgotten, first), pool.arrived
        guides = self._guides.of(pool)[new:]
        rows, stop = slice(first, None), min(self.settled - forgotten, new) - first
        if len(self._metric) and stop > 0:
            places, costs = _features(pool, rows) * self._metric, self._costs(pool, rows)
            asked = np.arange(new - first, len(costs))
            among = places, self.prices.of(pool)[rows], costs
            rates = nearest_rates(*among, asked, slice(0, stop), _NEIGHBOURS[-1])
            guides[:, :-_OFFERS] = rates[:, _NEIGHBOURS - 1] * costs[asked, None]
        elif len(self._metric):
            guides[:, :-_OFFERS] = self.mean
        edges = slice(first_revealed_by(past.members, new), None)
        _offers(past.members[edges], past.gains[edges], self._most_gain, new, guides[:, -_OFFERS:])

    def _costs(self, pool: Pool, rows: Ints | slice) -> Floats:
        costs = np.minimum(pool.past.solo_costs[rows], self._most_cost)
        return costs if pool.setting.has_solo_costs else np.ones(len(costs))


def _features(pool: Pool, rows: Ints | slice) -> Floats:
    return np.minimum(np.maximum(pool.past.features[rows], -_LARGEST), _LARGEST)


def _metric(features: Floats, recent: Recent) -> Floats:
    """A weight for each feature. It matters if partners are nearer or farther in it than others."""
    (standard, _, scales), pairs = standardise(features), recent.members[recent.sizes > 1][-2_000:]
    if not (len(pairs) and scales.any()):
        return scales
    gaps = ((standard[pairs[:, 0]] - standard[pairs[:, 1]]) ** 2).sum(axis=0) / len(pairs)
    evidence = np.abs(1 - gaps / 2) - 2 / math.sqrt(min(len(features), len(pairs)))
    return scales * np.sqrt(np.maximum(evidence, 0) + 0.08 / np.count_nonzero(scales))


@lean_kernel
def _later_prices(members: Members, gains: Floats, prices: Floats, best: Floats) -> None:
    """The most that each vertex could earn in an edge revealed after it came, paying the others."""
    for edge in range(len(gains)):
        surplus, size = gains[edge], size_of(members, edge)
        for vertex in members[edge, :size]:
            surplus -= prices[vertex]
        for vertex in members[edge, : size - 1]:
            best[vertex] = max(best[vertex], surplus + prices[vertex])


@lean_kernel
def _offers(members: Members, gains: Floats, most: float, first: int, rows: Floats) -> None:
    """For each arrival's edges: the root of their number, three gains, and whether it has any.

    The gains are per member: the worst, the best and the mean. Rows begin at 0.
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
