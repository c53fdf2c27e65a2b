"""What a trip may yet earn, if later trips are like earlier ones. Routes are taken as straight."""

import math
from collections.abc import Sequence

import numpy as np

from agents.features.rides import norm, trip_at
from baselines.adaptive.recent import RECALLED
from hypermatch_env import Pool, Setting
from hypermatch_env.base.arrays import Floats, Ints, Members, Records, record, widen
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.offline.disjoint import size_of

_CHARGES = (0.3, 1.0)  # the shares of its price that a partner is paid
_HORIZONS = (1.0, 4.0)  # multiples of the arrivals that a trip will still see
SURPLUS_COLUMNS = len(_CHARGES) * len(_HORIZONS)

_KEPT = 48  # of a trip's best partners
_WINDOWS = 16  # of earlier trips, that it is compared with
_STRETCH = 1.5  # the longest ride, over the direct one
_SCALE = record(
    trips=np.int64,
    edges=np.int64,
    length=np.float64,
    solo_cost=np.float64,
    reach=np.float64,  # between the pickups of any pair so far
    saved=np.float64,  # the distance, by those pairs
    gained=np.float64,
)


class ExpectedSurplus:
    """Keeps each waiting ride's best possible partners. Other vertices have a surplus of 0."""

    def __init__(self, setting: Setting) -> None:
        self._rides = setting.has_solo_costs and setting.feature_kind == "ride"
        slots = setting.d * self._rides  # a vertex has the slot of its number's remainder
        self._best, self._met = np.zeros((slots, len(_CHARGES), _KEPT)), np.zeros(slots)
        self._scale = np.zeros(1, _SCALE)

    def of(self, pool: Pool, new: Ints, prices: Floats, earlier: slice) -> Floats:
        """For each vertex, the expected best surplus of a pair that is still to be revealed.

        The `new` rows of the past are first compared with `earlier` ones, at these prices.
        """
        rows, past = np.zeros((len(pool.vertices), SURPLUS_COLUMNS)), pool.past
        if self._rides:
            first = max(earlier.start, earlier.stop - max(_WINDOWS * pool.setting.d, 300))
            _measure(past.features, past.solo_costs, past.members, *pool.forgotten[:2], self._scale)
            among = prices, first, earlier.stop
            slots = (new + pool.forgotten.vertices) % len(self._met)
            _compare(past.features, *among, new, slots, self._scale, self._best, self._met)
            ahead = np.minimum(pool.time_left, pool.to_come)
            _expect(pool.vertices % len(self._met), ahead, self._best, self._met, rows)
        return rows


class Partners:
    """The same for any rides, against a past that is fixed at each call of `learn`.

    Attributes:
        rate: The gain of a unit of distance saved, by the pairs so far.
        mean_length: Of the trips so far.
    """

    def __init__(self) -> None:
        self._scale, self._earlier = np.zeros(1, _SCALE), (0, 0)
        self.rate = self.mean_length = 0.0

    def learn(self, pool: Pool, settled: int, wait: int) -> None:
        """From now on, compare rides with those just before the vertex `settled`."""
        past, scale = pool.past, self._scale[0]
        first = max(scale.edges - pool.forgotten.edges, 0)
        _calibrate(past.features, past.members[first:], past.gains[first:], self._scale)
        _measure(past.features, past.solo_costs, past.members, *pool.forgotten[:2], self._scale)
        self._earlier = settled - min(max(_WINDOWS * wait, 300), RECALLED), settled
        if 0 < scale.saved < math.inf and scale.length < math.inf:
            self.rate, self.mean_length = scale.gained / scale.saved, scale.length / scale.trips
        scale.solo_cost = self.rate and self.rate * scale.length  # so no solo cost is read

    def surplus(self, pool: Pool, rows: Ints, prices: Floats, aheads: Sequence[int]) -> Floats:
        """For some rows of the past, `SURPLUS_COLUMNS` for each number of arrivals ahead."""
        slots, met = np.arange(len(rows)), np.zeros(len(rows))
        best = np.empty((len(rows), len(_CHARGES), _KEPT))
        first, stop = (max(vertex - pool.forgotten.vertices, 0) for vertex in self._earlier)
        _compare(pool.past.features, prices, first, stop, rows, slots, self._scale, best, met)
        found = np.zeros((len(aheads), len(rows), SURPLUS_COLUMNS))
        for ahead, columns in zip(aheads, found, strict=True):
            _expect(slots, np.full(len(rows), ahead), best, met, columns)
        return np.hstack(list(found))


@lean_kernel
def _calibrate(trips: Floats, members: Members, gains: Floats, scales: Records) -> None:
    for edge in range(len(members)):
        if size_of(members, edge) == 2 and gains[edge] > 0:
            saved = _saving(trips, widen(members[edge, 0]), widen(members[edge, 1]), math.inf)
            if saved > 0:
                scales[0].saved += saved
                scales[0].gained += gains[edge]


@lean_kernel
def _measure(
    trips: Floats,
    solo_costs: Floats,
    members: Members,
    first: int,
    first_edge: int,
    scales: Records,
) -> None:
    scale = scales[0]
    for trip in range(max(scale.trips - first, 0), len(trips)):
        x, y, to_x, to_y = trip_at(trips, trip)
        scale.length += norm(x - to_x, y - to_y)
        scale.solo_cost += solo_costs[trip]
    for edge in range(max(scale.edges - first_edge, 0), len(members)):
        if size_of(members, edge) == 2:
            a, b = members[edge, 0], members[edge, 1]
            pickups = norm(trips[a, 0] - trips[b, 0], trips[a, 1] - trips[b, 1])
            scale.reach = max(scale.reach, pickups)
    scale.trips, scale.edges = first + len(trips), first_edge + len(members)


@lean_kernel
def _compare(
    trips: Floats,
    prices: Floats,
    first: int,
    stop: int,
    new: Ints,
    slots: Ints,
    scales: Records,
    best: Floats,
    met: Floats,
) -> None:
    """Keep each new trip's largest surpluses, in falling order."""
    scale = scales[0]
    rate = scale.solo_cost / scale.length if 0 < scale.length < math.inf else 0.0
    for index in range(len(new)):
        trip, slot = widen(new[index]), slots[index]
        met[slot] = stop - first
        for charge in range(len(_CHARGES)):
            for rank in range(_KEPT):
                best[slot, charge, rank] = 0.0
        for old in range(first, stop):
            gain = rate * _saving(trips, trip, old, scale.reach)
            for charge in range(len(_CHARGES) if gain > 0 else 0):
                row, surplus = best[slot, charge], gain - _CHARGES[charge] * prices[old]
                for rank in range(_KEPT if surplus > row[-1] else 0):
                    row[rank], surplus = max(row[rank], surplus), min(row[rank], surplus)


@inline_kernel
def _saving(trips: Floats, one: int, other: int, reach: float) -> float:
    """What two trips save by their best shared route, or 0."""
    (x, y, to_x, to_y), (u, v, to_u, to_v) = trip_at(trips, one), trip_at(trips, other)
    pickups = norm(x - u, y - v)
    if pickups > reach:
        return 0.0
    a, b = norm(x - to_x, y - to_y), norm(u - to_u, v - to_v)
    dropoffs = norm(to_x - to_u, to_y - to_v)
    ends, shared = pickups + dropoffs, math.inf
    if ends + min(a, b) <= _STRETCH * max(a, b):  # the shorter trip rides within the longer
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
    """The mean of the largest of so many draws from those that a trip has met."""
    for i in range(len(slots)):
        for column in range(SURPLUS_COLUMNS):
            draws = _HORIZONS[column % len(_HORIZONS)] * ahead[i]
            missed, chance = math.exp(-draws / max(met[slots[i]], 1.0)), 1.0
            for surplus in best[slots[i], column // len(_HORIZONS)]:
                rows[i, column] += chance * (1 - missed) * surplus
                chance *= missed
