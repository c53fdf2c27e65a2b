"""What one more arrival is likely to bring a waiting vertex, judged by what earlier ones got.

An arrival offers a vertex the most that it adds to that arrival's best edge, at the others' prices.
A vertex's *prospect* at a value is the mean amount by which an offer exceeds that value. As in
search theory, waiting pays while the prospect is above the step's cost plus its risk x the value.

All vertices share one curve of prospects, which each scales by its predicted LP price. So a few
dozen arrivals are enough to draw it.
"""

from typing import NamedTuple

import numpy as np

from baselines.adaptive.recent import Recent
from hypermatch_env.base.arrays import Flags, Floats, Ints

CURVE_POINTS = 256
# The curve has these multiples of a scale.
_VALUES = np.arange(CURVE_POINTS) / np.arange(CURVE_POINTS, 0, -1)
_LEAST_SCALE = 0.03  # Each vertex's scale is its predicted price plus this share of the mean one.
_UNSEEN = np.exp(-_VALUES / 2)  # This much is added for offers that have not been seen yet.
_SWEEPS = 4  # Prices and offers depend on each other, so they are found in turn this many times.
_MOST_EDGES = 60_000
_ROOM = 2.0  # No edge is expected to beat the best of m by more than a share of this over root m.
# Where all gains per member are alike, offers differ mostly by errors in the prices. So they count
# only this much, plus this much for each unit of the gains' relative spread, up to a full weight.
_LEAST_WEIGHT, _WEIGHT_PER_SPREAD = 0.3, 4.0
_WEIGHT_PER_SEAT = 0.3  # That is 1 for pairs, plus this for each further member of a group.
OPEN_SEAT = 0.7  # An edge of under k members may yet grow, so less of its surplus must be beaten.


class Waiting(NamedTuple):
    """What the next step of waiting means for some vertices. Each array is (vertices,)."""

    predicted: Floats  # the LP price to expect
    costs: Floats  # what the step costs
    risks: Floats  # the odds of withdrawing in it
    graces: Floats  # what the rest of its grace is worth


class Stays(NamedTuple):
    """How long some vertices in a row were there. Times are indices of those vertices."""

    seen: Ints  # the newest to arrive while it was in the pool
    released: Flags  # whether it was released
    last: Ints  # the newest to arrive by its due time


class Offers:
    """The curve of prospects.

    Args:
        recent: The vertices and edges to learn from.
        vertices: Those vertices as they were on arrival.
        ceilings: The price of each if waiting were free.
        stays: How long each was there.

    Attributes:
        curve: The prospect at each of some multiples of a scale, as a share of that scale.
    """

    def __init__(self, recent: Recent, vertices: Waiting, ceilings: Floats, stays: Stays) -> None:
        seen, released, last = stays
        rows = slice(-_MOST_EDGES, None)
        members, newest, gains = recent.members[rows], recent.last[rows], recent.gains[rows]
        self._least = _LEAST_SCALE * vertices.predicted.mean()
        scales, count = vertices.predicted + self._least, len(ceilings)
        # An edge is an offer to an older member if all its other members were really waiting. The
        # released count as waiting a little longer, or a pool once emptied would show no groups.
        is_older = (members >= 0) & (members < newest[:, None])
        is_live = ~(is_older & (seen[members] < newest[:, None])).any(axis=1)
        is_gone = is_older & ((seen + released * (members.shape[1] - 1))[members] < newest[:, None])
        edges, seats = np.nonzero(is_older & (is_gone.sum(axis=1, keepdims=True) == is_gone))
        # Of the edges in which one vertex meets one arrival, only the best counts.
        keys = members[edges, seats] * count + newest[edges]
        pairs, meetings = np.unique(keys, return_inverse=True)
        owners, arrivals = np.divmod(pairs, count)
        ages = (newest[:, None] - members)[is_older]
        spread = (shares := gains / recent.sizes[rows] / self._least).std() / shares.mean()
        full = 1 + _WEIGHT_PER_SEAT * (recent.sizes.max() - 2)
        weight = min(_LEAST_WEIGHT + _WEIGHT_PER_SPREAD * spread, full)
        met = _arrivals_met(ages, last, newest[0] if len(gains) == _MOST_EDGES else 0)
        self._most = gains.max() * (1 + _ROOM / np.sqrt(len(gains)))
        prices = np.minimum(vertices.predicted, ceilings)
        for _ in range(_SWEEPS):
            surplus = gains - np.append(prices, 0.0)[members].sum(axis=1)
            live = surplus * is_live
            best = _maxima(len(pairs), meetings, surplus[edges], -np.inf)
            rivals = _maxima(count, newest, live)[arrivals]
            rivals[_maxima(len(pairs), meetings, live[edges]) == rivals] = 0.0  # That is its own.
            offers = prices[owners] + best - rivals
            excess = _total_excess(offers, scales[owners])
            self.curve = weight * (excess + scales.mean() * _UNSEEN) / (met @ scales + self._least)
            self.curve[0] *= full / weight  # No error of a price makes an offer from nil.
            prices = (prices + np.minimum(self.reservation_prices(vertices), ceilings)) / 2

    def reservation_prices(self, vertices: Waiting) -> Floats:
        """The value at which each vertex's waiting just breaks even; 0 if it never pays."""
        scales = vertices.predicted + self._least
        prices = self._break_even(scales, vertices.costs, vertices.risks)
        if not vertices.graces.any():
            return prices
        at_no_cost = self._break_even(scales, 0.0, vertices.risks)
        return np.minimum(np.hypot(prices, vertices.graces), at_no_cost)

    def _break_even(self, scales: Floats, costs: Floats | float, risks: Floats) -> Floats:
        fixed = costs / scales + self._beyond(scales)
        margins = self.curve - fixed[:, None] - risks[:, None] * _VALUES
        rows = np.arange(len(scales))
        at = ((margins > 0).sum(axis=1) - 1).clip(0, len(_VALUES) - 2)
        above, below = margins[rows, at].clip(0), margins[rows, at + 1].clip(max=-1e-300)
        return scales * (_VALUES[at] + np.diff(_VALUES)[at] * above / (above - below))

    def reach(self, predicted: Floats) -> tuple[Floats, Floats]:
        """The scales of vertices with these predicted prices, and what is beyond their reach."""
        return (scales := predicted + self._least), self._beyond(scales)

    def _beyond(self, scales: Floats) -> Floats:
        """The part of the curve that is out of reach at these scales, as no edge gains so much."""
        return np.interp(self._most / scales, _VALUES, self.curve)

    def are_ripe(self, vertices: Waiting, prices: Floats, places: Ints, surplus: Floats) -> Flags:
        """Mark the edges of these members that would lose more by waiting than they might gain."""
        predicted, costs, risks = (array[places] for array in vertices[:3])
        to_beat = np.where(places[:, -1] < 0, OPEN_SEAT, 1.0) * surplus
        (scales, beyond), prices = self.reach(predicted), prices[places]
        prospects = np.interp((prices + to_beat[:, None]) / scales, _VALUES, self.curve)
        prospects = scales * (prospects - beyond).clip(0)
        losses = costs + risks * (prices + surplus[:, None]) - prospects
        return (losses * (places >= 0)).sum(axis=1) > 0


def _arrivals_met(ages: Ints, last: Ints, first: int) -> Floats:
    """For each vertex, how many arrivals from `first` to its `last` could reveal edges with it.

    A served vertex's withdrawal is never seen. So this goes by the ages of the edges' members: so
    few leave young that the youngest quarter shows how many edges each arrival would reveal.
    """
    younger = np.bincount(ages, minlength=1).cumsum()
    reach = 4 * np.interp(len(ages) / 4, younger, np.arange(len(younger)))
    vertices = np.arange(len(last))
    return (np.minimum(vertices + reach, last) - np.maximum(vertices, first - 1)).clip(0)


def _maxima(count: int, groups: Ints, values: Floats, least: float = 0.0) -> Floats:
    """The largest of the values in each of `count` groups."""
    maxima = np.full(count, least)
    np.maximum.at(maxima, groups, values)
    return maxima


def _total_excess(offers: Floats, scales: Floats) -> Floats:
    """For each of `_VALUES`, the sum by which the offers exceed that multiple of their scales."""
    exceeded = _VALUES.searchsorted(offers / scales)
    offered, scaled = (np.bincount(exceeded, x, len(_VALUES) + 1)[:0:-1] for x in (offers, scales))
    return np.maximum(offered.cumsum()[::-1] - _VALUES * scaled.cumsum()[::-1], 0.0)
