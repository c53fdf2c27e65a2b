"""Predict a vertex's LP price from those of earlier vertices.

Four guides are tried in turn, each on what the ones before leave unexplained: its solo cost, the
prices of its nearest neighbours, its features, and the edges that its own arrival revealed.
"""

import math

import numpy as np

from baselines.adaptive.recent import RECALLED, Recent, ceiling_for, first_revealed_by
from baselines.adaptive.regression import inverse_spreads, stagewise_slopes
from baselines.prices import nearest_rates, smooth_prices
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.engine.per_vertex import PerVertex

_TEMPERATURE = 0.1  # of the median gain per member
_NEIGHBOURS = np.array([4, 16, 48])
_OFFERS = 5  # columns
_WINDOWS, _LEAST_RECALLED = 20, 400
_PRIOR = 10  # vertices' worth of belief that prices are in proportion to solo costs
_DOUBT, _HIDDEN_DOUBT = 3.0, 5.0  # who happened to leave early makes prices noisier
_LARGEST = 1e100


class Worth:
    """The predictions of one episode.

    Attributes:
        recent: What it last learnt from; None until an edge has a gain.
        span: The longest that a member of those edges had waited.
        mean: The mean price.
    """

    def __init__(self) -> None:
        self.recent: Recent | None = None
        self.span, self.mean, self._window = 1, 0.0, 1
        self._prices, self._guides = PerVertex(), PerVertex(len(_NEIGHBOURS) + _OFFERS)
        self._learnt = self._described = self._settled = self._first = 0  # numbers of vertices

    def update(self, pool: Pool) -> bool:
        """Take in the new vertices, and learn anew if enough have come. Returns whether it did."""
        every = max(self._window / 2, min(self._learnt, _LEAST_RECALLED) / 16, 1)
        learns = (not self.recent or pool.arrived >= self._learnt + every) and self._learn(pool)
        if self.recent:
            self._describe(pool)
        return learns

    def of(self, pool: Pool, rows: Ints | slice) -> Floats:
        """The price to expect for some rows of the past."""
        columns = np.column_stack(self._columns(pool, rows))
        return ((columns - self._centre) @ self._slopes + self.mean).clip(0)

    def _learn(self, pool: Pool) -> bool:
        recent = Recent.of(pool, max(_WINDOWS * self._window, _LEAST_RECALLED))
        if not len(recent.gains):
            return False
        rows, self._first = slice(recent.first, None), recent.first + pool.forgotten.vertices
        self._most_gain = ceiling_for(recent.gains)
        self._most_cost = ceiling_for(pool.past.solo_costs[rows])
        self.recent = recent = recent._replace(gains=recent.gains.clip(max=self._most_gain))
        self.span = max(int(recent.spans.max()), 1)
        self._window = min(self.span, math.ceil(4 * recent.spans.mean()) or 1)
        prices, unit = self._prices.of(pool)[rows], np.median(recent.gains / recent.sizes)
        moving = max(self._learnt - 2 * self._window - self._first, 0)
        for _ in range(2):
            smooth_prices(recent.members, recent.gains, _TEMPERATURE * unit, moving, prices)
        settled = max(len(prices) - self._window // 2, (len(prices) + 1) // 2)
        self._learnt, self._settled = pool.arrived, self._first + settled
        self.mean, self._metric = prices[:settled].mean(), _metric(_features(pool, rows), recent)
        self._describe(pool)
        later = _later_prices(recent, prices)[:settled]
        self._fit(pool, slice(recent.first, recent.first + settled), prices[:settled], later)
        return True

    def _fit(self, pool: Pool, rows: slice, prices: Floats, later: Floats) -> None:
        """The edges of a vertex's arrival are in its price, so they are fitted to later ones."""
        costs, neighbours, features, offers = columns = self._columns(pool, rows)
        labels, centred = prices - self.mean, costs - costs.mean()
        later = (later / later.mean() - 1) * self.mean if later.any() else labels
        fitted = (centred @ labels) * inverse_spreads(costs[:, None])[0] ** 2 / len(costs)
        proportional = self.mean / costs.mean() if centred.any() else 0.0
        slope = (len(costs) * fitted + _PRIOR * proportional) / (len(costs) + _PRIOR)
        doubt = _HIDDEN_DOUBT if pool.setting.deadline_kind == "hidden" else _DOUBT
        stages = (neighbours, labels), (features, labels), (offers, later)
        self._slopes = np.append(slope, stagewise_slopes(stages, slope * centred, doubt))
        self._centre = np.column_stack(columns).mean(axis=0)

    def _columns(self, pool: Pool, rows: Ints | slice) -> tuple[Floats, ...]:
        guides = self._guides.of(pool)[rows]
        neighbours, offers = guides[:, :-_OFFERS], guides[:, -_OFFERS:]
        return self._costs(pool, rows), neighbours, _features(pool, rows), offers

    def _describe(self, pool: Pool) -> None:
        """Note what can be said of each new vertex from earlier ones. It is never revised."""
        forgotten, past = pool.forgotten.vertices, pool.past
        first = max(self._first, forgotten, pool.arrived - RECALLED) - forgotten
        new, self._described = max(self._described - forgotten, first), pool.arrived
        if not len(guides := self._guides.of(pool)[new:]):
            return
        rows, stop = slice(first, None), min(self._settled - forgotten, new) - first
        if len(self._metric) and stop > 0:
            places, costs = _features(pool, rows) * self._metric, self._costs(pool, rows)
            asked = np.arange(new - first, len(costs))
            among = places, self._prices.of(pool)[rows], costs
            rates = nearest_rates(*among, asked, slice(0, stop), _NEIGHBOURS[-1])
            guides[:, :-_OFFERS] = rates[:, _NEIGHBOURS - 1] * costs[asked, None]
        elif len(self._metric):
            guides[:, :-_OFFERS] = self.mean
        members = past.members[first_revealed_by(past.members, new) :]
        gains = past.gains[len(past.gains) - len(members) :].clip(0, self._most_gain)
        owners, sizes = members.max(axis=1) - new, (members >= 0).sum(axis=1)
        guides[:, -_OFFERS:] = _offers(owners, gains / sizes, len(guides))

    def _costs(self, pool: Pool, rows: Ints | slice) -> Floats:
        costs = pool.past.solo_costs[rows].clip(max=self._most_cost)
        return costs if pool.setting.has_solo_costs else np.ones(len(costs))


def _features(pool: Pool, rows: Ints | slice) -> Floats:
    return pool.past.features[rows].clip(-_LARGEST, _LARGEST)


def _metric(features: Floats, recent: Recent) -> Floats:
    """A weight for each feature. It matters if partners are nearer or farther in it than others."""
    scales, pairs = inverse_spreads(features), recent.members[recent.sizes > 1][-2_000:]
    if not (len(pairs) and scales.any()):
        return scales
    gaps = (((features[pairs[:, 0]] - features[pairs[:, 1]]) * scales) ** 2).mean(axis=0)
    evidence = np.abs(1 - gaps / 2) - 2 / math.sqrt(min(len(features), len(pairs)))
    return scales * np.sqrt(evidence.clip(0) + 0.08 / np.count_nonzero(scales))


def _later_prices(recent: Recent, prices: Floats) -> Floats:
    """The most that each vertex could earn in an edge revealed after it came, paying the others."""
    members, best = recent.members, np.zeros(len(prices))
    paid = np.append(prices, 0.0)[members]
    is_earlier = (members >= 0) & (members < recent.last[:, None])
    surplus = (recent.gains - paid.sum(axis=1))[:, None] + paid
    np.maximum.at(best, members[is_earlier], surplus[is_earlier])
    return best


def _offers(owners: Ints, gains: Floats, count: int) -> Floats:
    """For each arrival's edges: the root of their number, three gains, and whether it has any."""
    edges, best = np.bincount(owners, gains > 0, count), np.zeros(count)
    np.maximum.at(best, owners, gains)
    np.minimum.at(worst := best.copy(), owners, gains)
    mean = np.bincount(owners, gains, count) / edges.clip(1)
    return np.column_stack([np.sqrt(edges), worst, best, mean, edges > 0])
