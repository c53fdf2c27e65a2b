"""Find a request's edges within a budget of groups.

While all its groups fit the budget, all are tried. In a crowd, it tries the groups within a
*circle* of partners: the nearest by features, those of the best pairs, and a few by chance.
"""

import itertools
from collections.abc import Collection
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Records, record
from hypermatch_env.base.edges import Edges, padded_members
from hypermatch_env.markets.model import Arrival, Model, Row, Window

_BY_PAIRS, _BY_CHANCE = 0.4, 0.15  # These are shares of a circle. The nearest fill the rest.
_FOR_PAIRS = 0.25  # At most this share of the budget goes to pairs, if groups may be larger.
_CIRCLE_OF_PAIRS = 64  # If they may not, a circle has at most so many partners.
_MOST_PARTNERS = 500  # More are a crowd even at k=2, as planning among all their pairs is slow.
_KEPT_BEST, _KEPT_OTHERS = 4, 32  # So many edges of a circle are kept: the best, and some others.
_SAMPLE = 65  # The usual gap in a feature is the median of so many.
_MEMORY = 50  # The features' weights follow about this many searches.
_MOST_COLUMNS, _LARGEST_FEATURE = 8, 1e100


class Search:
    """Asks a market's window for edges.

    Attributes:
        faults: The window's `faults`.
    """

    def __init__(self, model: Model, window: Window, budget: int, rng: np.random.Generator) -> None:
        self._budget = budget
        self._window, self._rng, self.faults = window, rng, window.faults
        self._k, self._is_min = int(model.k), model.objective == "min"
        width, self._columns = model.feature_width or _MOST_COLUMNS, list[Any]()
        # Each vertex has the total gain of the pairs that were tried with it, and their number.
        fields = {"solo_cost": float, "gain": float, "pairs": float}
        kind = record(vertex=np.int32, features=(float, (width,)), **fields)
        self._known: Records = np.zeros(0, kind)
        # For each feature: the squared gap between partners, over the usual one between requests.
        self._closeness = np.ones(width)

    def add(self, vertex: int, name: str, row: Row, among: list[int]) -> Arrival:
        """Take in a request, as `Window.add` does."""
        arrival, known = self._window.add(vertex, name, row, among), self._known
        features = arrival.features if len(arrival.features) else self._numbers_in(row)
        features = np.clip(features, -_LARGEST_FEATURE, _LARGEST_FEATURE)
        new = np.array([(vertex, features, arrival.solo_cost, 0, 0)], known.dtype)
        self._known = np.append(known[: known["vertex"].searchsorted(vertex)], new)
        return arrival

    def keep(self, vertices: Collection[int]) -> None:
        """Allow all other vertices to be forgotten."""
        self._window.keep(vertices)
        if len(self._known) > 1.5 * len(vertices) + 8:
            self._known = self._known[np.isin(self._known["vertex"], list(vertices))]

    def edges(
        self, vertex: int, waiting: list[int], served: list[int], share: float = 1.0
    ) -> tuple[Edges, bool]:
        """Some edges of a vertex, and whether they are all that it has with those who wait.

        It spends this `share` of the budget. Groups with `served` members get only what is left.
        """
        window, budget = self._window, int(share * self._budget)
        waiting = window.partners(vertex, waiting)
        is_packed = len(waiting) > max(_MOST_PARTNERS, _FOR_PAIRS * self._budget)
        if window.reach(waiting, budget) < len(waiting) or (is_packed and not window.is_listed):
            return self._in_crowd(vertex, np.array(waiting), budget), False
        others = waiting + (served := window.partners(vertex, served))
        if not served or window.reach(others, budget) == len(others):
            return self._tried(vertex, others, self._k), True
        others = waiting + self._nearest_first(vertex, np.array(served))[0].tolist()
        edges = self._tried(vertex, others[: window.reach(others, budget)], self._k)
        is_live = ~np.isin(edges.members, served).any(axis=1)
        return edges.only(is_live | _promising(edges, vertex)), True

    def _numbers_in(self, row: Row) -> Floats:
        """The first columns of numbers, which stand in where a market names no features."""
        numbers, columns = np.zeros(_MOST_COLUMNS), self._columns
        for column, value in row.items():
            if type(value) in (int, float) and abs(value) < _LARGEST_FEATURE:
                columns += [column] * (column not in columns and len(columns) < _MOST_COLUMNS)
                if column in columns:
                    numbers[columns.index(column)] = value
        return numbers

    def _in_crowd(self, vertex: int, partners: Ints, budget: int) -> Edges:
        nearest, gaps = self._nearest_first(vertex, partners)
        size = min(-(-budget // 2), _CIRCLE_OF_PAIRS) if self._k == 2 else len(nearest)
        count = min(budget - size if self._k == 2 else int(_FOR_PAIRS * budget), len(nearest))
        best = self._best_partners(vertex, nearest[:count])
        # A partner's turn to join the circle is the earliest that any of the three orders gives it.
        # Chance waits until there are enough others for a whole group.
        places = np.arange(len(nearest))
        turns = 2 * self._k + self._rng.permutation(places) / _BY_CHANCE
        turns[best] = np.minimum(turns[best], places[: len(best)] / _BY_PAIRS)
        if gaps.any():
            turns = np.minimum(turns, places / (1 - _BY_CHANCE - _BY_PAIRS * bool(len(best))))
        ranking = nearest[turns.argsort()[:size]].tolist()
        edges = self._tried(vertex, ranking[: self._window.reach(ranking, budget - count)], self._k)
        chosen = edges.members[edges.gains.argmax()] if len(edges.gains) else []
        if (fit := np.isin(nearest, chosen)).any():
            self._closeness += (gaps[fit].clip(max=4).mean(axis=0) - self._closeness) / _MEMORY
        return edges.only(_promising(edges, vertex))

    def _nearest_first(self, vertex: int, others: Ints) -> tuple[Ints, Floats]:
        """Sort vertices by their distance from one, with ties in random order.

        Also returns their (others, features) squared gaps from it, in units of the usual gap. A
        feature counts the more, the closer in it the members of the best edges have been.
        """
        others = self._rng.permutation(others)
        features = self._known["features"].take(self._rows(np.append(others, vertex)), axis=0)
        gaps = np.abs(features[:-1] - features[-1])
        usual = np.sort(gaps[:_SAMPLE], axis=0)[min(len(gaps), _SAMPLE) // 2]
        usual = np.where(usual > 0, usual, gaps[:_SAMPLE].mean(axis=0))
        gaps = np.minimum(gaps / np.maximum(usual, 1 / _LARGEST_FEATURE), 1e6) ** 2
        weights = np.maximum(1 / np.maximum(self._closeness, 1e-4) - 1, 0.05)
        order = (gaps @ weights).argsort()
        return others[order], gaps.take(order, axis=0)

    def _best_partners(self, vertex: int, others: Ints) -> Ints:
        """The places in `others` of those whose pair with a vertex has a gain, best first.

        A pair is judged against its partner's mean pair. Otherwise all would choose the same few.
        """
        pairs, gains = self._tried(vertex, others.tolist(), 2), np.zeros(len(others))
        order, partners = others.argsort(), pairs.members[:, :2].sum(axis=1, dtype=int) - vertex
        is_pair = partners >= 0
        gains[order[others[order].searchsorted(partners[is_pair])]] = pairs.gains[is_pair]
        known, rows = self._known, self._rows(np.append(others, vertex))
        known["gain"][rows] += np.append(gains, gains.sum())
        known["pairs"][rows] += np.append(np.ones(len(others)), len(others))
        means = known["gain"][rows[:-1]] / known["pairs"][rows[:-1]]
        best = (means - gains).argsort(kind="stable")
        return best[gains[best] > 0]

    def _tried(self, vertex: int, others: list[int], largest: int) -> Edges:
        """The edges of a vertex with some others, in tuple order."""
        groups, found = self._window.edges(vertex, sorted(others), largest)
        flat = list(itertools.chain.from_iterable(groups))
        members = padded_members(list(map(len, groups)), flat, self._k)
        order = np.lexsort(members.T[::-1])
        members, weights = members[order], np.array(found, float)[order]
        if not self._is_min:
            return Edges(members, weights, weights)
        apart = (self._known["solo_cost"][self._rows(members)] * (members >= 0)).sum(axis=1)
        return Edges(members, weights, apart - weights)

    def _rows(self, vertices: Ints) -> Ints:
        return self._known["vertex"].searchsorted(vertices)


def _promising(edges: Edges, vertex: int) -> Flags:
    """Mark a few of a vertex's edges, so that a crowd's pool stays small enough to plan in.

    They are the best of all, and the best with each of several partners. There an edge is judged
    against what its members' edges gain on average, as a good matching uses weaker partners too.
    """
    members, _, gains = edges
    is_partner = (members >= 0) & (members != vertex)
    is_kept = ~is_partner.any(axis=1)
    if is_partner.any():
        rows, partners = is_partner.nonzero()[0], members[is_partner]
        places = np.unique(partners, return_inverse=True)[1]
        leads = np.bincount(places, gains[rows]) / np.bincount(places) - gains.mean()
        scores = gains - np.bincount(rows, leads[places], len(gains))
        order = np.lexsort((-scores[rows], places))
        best = np.unique(rows[order[np.flatnonzero(np.diff(places[order], prepend=-1))]])
        is_kept[best[scores[best].argsort()[-_KEPT_OTHERS:]]] = True
        is_kept[gains.argsort()[-_KEPT_BEST:]] = True
    return is_kept
