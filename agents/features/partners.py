"""What a ride may yet earn, if later rides are like earlier ones. Routes are taken as straight.

A pair's surplus is its gain, less a share of the partner's price. In the kernels, `trips` is the
array (vertices, 4) of features: the x and y of each pickup and of each drop-off.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.features.rides import norm, trip_at
from baselines.adaptive.recent import MOST_RECENT
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Members, Records, record, widen
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.offline.disjoint import size_of

_CHARGES = (0.3, 1.0)  # A partner is paid each of these shares of its price.
_HORIZONS = (1.0, 4.0)  # The arrivals that a ride will still see are multiplied by each of these.
SURPLUS_COLUMNS = len(_CHARGES) * len(_HORIZONS)

_KEPT = 48  # Each ride keeps this many of its best partners.
_WAITS = 16  # A ride is compared with the rides of this many usual waits.
_STRETCH = 1.5  # A shared ride may be at most this many times as long as the direct one.
RIDE_TOTALS = record(
    trips=np.int64,  # the number of rides that have been counted
    edges=np.int64,  # the number of edges that have been counted
    length=np.float64,  # the total length of those rides
    solo_cost=np.float64,  # their total solo cost
    reach=np.float64,  # the longest distance between the two pickups of a pair
    saved=np.float64,  # the total distance that the pairs save
    gained=np.float64,  # the total gain of those pairs
)


class BestPartners(NamedTuple):
    """The best partners that some rides would have had among earlier ones. Each has a slot."""

    surpluses: Floats  # (slots, charges, kept) the largest surpluses, in falling order
    met: Floats  # (slots,) the number of earlier rides that each was compared with

    @classmethod
    def empty(cls, slots: int) -> "BestPartners":
        """Make this many slots."""
        return cls(np.zeros((slots, len(_CHARGES), _KEPT)), np.zeros(slots))

    def find(
        self, pool: Pool, rows: Ints, slots: Ints, among: slice, prices: Floats, totals: Records
    ) -> None:
        """Fill these slots for these rows of the past, with partners from `among` its rows."""
        _compare(pool.past.features, prices, among.start, among.stop, rows, slots, totals, *self)

    def expected_surplus(self, slots: Ints, ahead: Ints) -> Floats:
        """An array (slots, `SURPLUS_COLUMNS`): the best surplus to expect in `ahead` arrivals."""
        _expect(slots, ahead, *self, found := np.zeros((len(slots), SURPLUS_COLUMNS)))
        return found


class Partners:
    """Compares one episode's rides with a stretch of earlier ones, which each `fit` moves on.

    Attributes:
        rate: The gain per unit of distance saved, over the pairs so far.
        mean_length: The mean length of the rides so far.
    """

    def __init__(self) -> None:
        self._totals, self._earlier = np.zeros(1, RIDE_TOTALS), (0, 0)
        self.rate = self.mean_length = 0.0

    def fit(self, pool: Pool, settled: int, wait: int) -> None:
        """From now on, compare rides with those just before the vertex `settled`."""
        past, totals = pool.past, self._totals[0]
        first = max(totals.edges - pool.forgotten.edges, 0)
        _add_savings(past.features, past.members[first:], past.gains[first:], self._totals)
        add_rides(pool, self._totals)
        self._earlier = settled - min(max(_WAITS * wait, 300), MOST_RECENT), settled
        if 0 < totals.saved < math.inf and totals.length < math.inf:
            self.rate, self.mean_length = totals.gained / totals.saved, totals.length / totals.trips
        totals.solo_cost = self.rate and self.rate * totals.length  # The real ones must not count.

    def surplus(self, pool: Pool, rows: Ints, prices: Floats, aheads: Sequence[int]) -> Floats:
        """For some rows of the past, `SURPLUS_COLUMNS` for each number of arrivals ahead."""
        slots, best = np.arange(len(rows)), BestPartners.empty(len(rows))
        among = slice(*(max(vertex - pool.forgotten.vertices, 0) for vertex in self._earlier))
        best.find(pool, rows, slots, among, prices, self._totals)
        return np.hstack([best.expected_surplus(slots, np.full(len(rows), x)) for x in aheads])


def add_rides(pool: Pool, totals: Records) -> None:
    """Bring one record of `RIDE_TOTALS` up to date, but for its `saved` and `gained`."""
    past = pool.past
    _add_rides(past.features, past.solo_costs, past.members, *pool.forgotten[:2], totals)


@lean_kernel
def _add_savings(trips: Floats, members: Members, gains: Floats, totals: Records) -> None:
    for edge in range(len(members)):
        if size_of(members, edge) == 2 and gains[edge] > 0:
            saved = _saving(trips, widen(members[edge, 0]), widen(members[edge, 1]), math.inf)
            if saved > 0:
                totals[0].saved += saved
                totals[0].gained += gains[edge]


@lean_kernel
def _add_rides(
    trips: Floats,
    solo_costs: Floats,
    members: Members,
    first: int,
    first_edge: int,
    totals: Records,
) -> None:
    total = totals[0]
    for trip in range(max(total.trips - first, 0), len(trips)):
        x, y, to_x, to_y = trip_at(trips, trip)
        total.length += norm(x - to_x, y - to_y)
        total.solo_cost += solo_costs[trip]
    for edge in range(max(total.edges - first_edge, 0), len(members)):
        if size_of(members, edge) == 2:
            a, b = members[edge, 0], members[edge, 1]
            pickups = norm(trips[a, 0] - trips[b, 0], trips[a, 1] - trips[b, 1])
            total.reach = max(total.reach, pickups)
    total.trips, total.edges = first + len(trips), first_edge + len(members)


@lean_kernel
def _compare(
    trips: Floats,
    prices: Floats,
    first: int,
    stop: int,
    new: Ints,
    slots: Ints,
    totals: Records,
    best: Floats,
    met: Floats,
) -> None:
    """Keep each new ride's largest surpluses with the rides from `first` to `stop`."""
    total = totals[0]
    rate = total.solo_cost / total.length if 0 < total.length < math.inf else 0.0
    for index in range(len(new)):
        trip, slot = widen(new[index]), slots[index]
        met[slot] = stop - first
        for charge in range(len(_CHARGES)):
            for rank in range(_KEPT):
                best[slot, charge, rank] = 0.0
        for old in range(first, stop):
            gain = rate * _saving(trips, trip, old, total.reach)
            for charge in range(len(_CHARGES) if gain > 0 else 0):
                row, surplus = best[slot, charge], gain - _CHARGES[charge] * prices[old]
                for rank in range(_KEPT if surplus > row[-1] else 0):
                    row[rank], surplus = max(row[rank], surplus), min(row[rank], surplus)


@inline_kernel
def _saving(trips: Floats, one: int, other: int, reach: float) -> float:
    """The distance that two rides save by their best shared route, or 0."""
    (x, y, to_x, to_y), (u, v, to_u, to_v) = trip_at(trips, one), trip_at(trips, other)
    pickups = norm(x - u, y - v)
    if pickups > reach:
        return 0.0
    a, b = norm(x - to_x, y - to_y), norm(u - to_u, v - to_v)
    dropoffs = norm(to_x - to_u, to_y - to_v)
    ends, shared = pickups + dropoffs, math.inf
    if ends + min(a, b) <= _STRETCH * max(a, b):  # The shorter ride lies within the longer.
        shared = min(a, b)
    across = norm(u - to_x, v - to_y)
    if pickups + across <= _STRETCH * a and across + dropoffs <= _STRETCH * b:
        shared = min(shared, across)
    across = norm(x - to_u, y - to_v)
    if pickups + across <= _STRETCH * b and across + dropoffs <= _STRETCH * a:
        shared = min(shared, across)
    return max(a + b - ends - shared, 0.0)


@lean_kernel
def _expect(slots: Ints, ahead: Ints, best: Floats, met: Floats, rows: Floats) -> None:
    """Set `rows` to the mean of the best surplus in random draws from the rides that were met."""
    for i in range(len(slots)):
        for column in range(SURPLUS_COLUMNS):
            draws = _HORIZONS[column % len(_HORIZONS)] * ahead[i]
            missed, chance = math.exp(-draws / max(met[slots[i]], 1.0)), 1.0
            for surplus in best[slots[i], column // len(_HORIZONS)]:
                rows[i, column] += chance * (1 - missed) * surplus
                chance *= missed
