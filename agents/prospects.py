"""What a trip may yet earn, if later trips are like earlier ones. Routes are taken as straight."""

import math

import numpy as np

from agents.geography import norm, trip_at
from agents.graph import size_of
from hypermatch_env.base.arrays import Floats, Ints, Members, Records, record, widen
from hypermatch_env.engine.pool import Pool, Setting
from hypermatch_env.jit import inline_kernel, lean_kernel

_CHARGES = (0.3, 1.0)  # the shares of its price that a partner is paid
_HORIZONS = (1.0, 4.0)  # multiples of the arrivals that a trip will still see
PROSPECT_COLUMNS = len(_CHARGES) * len(_HORIZONS)

_KEPT = 48  # of a trip's best partners
_WINDOWS = 16  # of earlier trips, that it is compared with
_STRETCH = 1.5  # the longest ride, over the direct one
_SCALE = record(
    trips=np.int64,
    edges=np.int64,
    length=np.float64,
    solo_cost=np.float64,
    reach=np.float64,  # between the pickups of any pair so far
)


class Prospects:
    """Follows one episode. Without solo costs and four features, all prospects are 0."""

    def __init__(self, setting: Setting) -> None:
        self._rides = setting.has_solo_costs and setting.feature_width == 4
        slots = min(setting.d, setting.n) * self._rides  # a vertex has the one of its remainder
        self._best, self._met = np.zeros((slots, len(_CHARGES), _KEPT)), np.zeros(slots)
        self._scale = np.zeros(1, _SCALE)

    def of(self, pool: Pool, new: Ints, prices: Floats, first: int, stop: int) -> Floats:
        """For each vertex, the expected best surplus of a pair that is still to be revealed.

        The `new` vertices are first compared with `first..stop-1`, which have these prices.
        """
        rows, past = np.zeros((len(pool.vertices), PROSPECT_COLUMNS)), pool.past
        if self._rides:
            first = max(first, stop - max(_WINDOWS * pool.setting.d, 300))
            _measure(past.features, past.solo_costs, past.members, self._scale)
            _compare(past.features, prices, first, stop, new, self._scale, self._best, self._met)
            ahead = np.minimum(pool.time_left, pool.to_come)
            _expect(pool.vertices % len(self._met), ahead, self._best, self._met, rows)
        return rows


@lean_kernel
def _measure(trips: Floats, solo_costs: Floats, members: Members, scales: Records) -> None:
    scale = scales[0]
    for trip in range(scale.trips, len(trips)):
        x, y, to_x, to_y = trip_at(trips, trip)
        scale.length += norm(x - to_x, y - to_y)
        scale.solo_cost += solo_costs[trip]
    for edge in range(scale.edges, len(members)):
        if size_of(members, edge) == 2:
            a, b = members[edge, 0], members[edge, 1]
            scale.reach = max(
                scale.reach, norm(trips[a, 0] - trips[b, 0], trips[a, 1] - trips[b, 1])
            )
    scale.trips, scale.edges = len(trips), len(members)


@lean_kernel
def _compare(
    trips: Floats,
    prices: Floats,
    first: int,
    stop: int,
    new: Ints,
    scales: Records,
    best: Floats,
    met: Floats,
) -> None:
    """Keep each new trip's largest surpluses, in falling order."""
    scale = scales[0]
    rate = scale.solo_cost / scale.length if 0 < scale.length < math.inf else 0.0
    for index in range(len(new)):
        trip = widen(new[index])
        slot = trip % len(met)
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
    a, b, dropoffs = (
        norm(x - to_x, y - to_y),
        norm(u - to_u, v - to_v),
        norm(to_x - to_u, to_y - to_v),
    )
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
        for column in range(PROSPECT_COLUMNS):
            draws = _HORIZONS[column % len(_HORIZONS)] * ahead[i]
            missed, chance = math.exp(-draws / max(met[slots[i]], 1.0)), 1.0
            for surplus in best[slots[i], column // len(_HORIZONS)]:
                rows[i, column] += chance * (1 - missed) * surplus
                chance *= missed
