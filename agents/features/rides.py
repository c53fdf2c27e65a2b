"""Where a ride lies among the rides so far, and how well it would have paired with them."""

import math

import numpy as np

from agents.features.pool import Rows, as_rows
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Records, record, widen
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.engine.pool import PerVertex

_MOMENTS = 6  # 0, 1 and 3 of the share that pairing would save: with any ride, then a nearby one
RIDE = record(
    savings=(np.float32, _MOMENTS),
    start=np.float32,  # from the centre, along the trip's direction
    end=np.float32,
    aside=np.float32,
    middle=np.float32,
    length=np.float32,
    pickup_radius=np.float32,
    dropoff_radius=np.float32,
    known=np.float32,
)
"""Distances are in standard deviations of all places so far. Turning the map changes none."""

UNITLESS = np.r_[:3, _MOMENTS : RIDE.itemsize // 4]
"""The columns that do not depend on how long a kilometre is."""

_RECALLED = 2000  # earlier trips that a new one is compared with
_NEAR_KM = 1.0


class RideFeatures:
    """Describes one episode's rides. Every column is 0 unless they are declared to be rides."""

    def __init__(self) -> None:
        self._savings, self._compared = PerVertex(_MOMENTS), 0
        self._places = np.zeros(4)  # the mean x and y, the squared distances from there, the count

    def columns(self, pool: Pool) -> Rows:
        """A row of `RIDE` for each vertex in the pool."""
        if pool.setting.feature_kind != "ride":
            return as_rows(np.zeros(len(pool.vertices), RIDE))
        return self.describe(pool, pool.rows, self.take_in(pool), pool.setting.d)

    def take_in(self, pool: Pool) -> Floats:
        """Compare the new rides with earlier ones. Returns a summary of all places so far."""
        known, self._compared = max(self._compared - pool.forgotten.vertices, 0), pool.arrived
        _add_trips(pool.past.features, known, self._savings.of(pool), self._places)
        return self._places.copy()

    def describe(self, pool: Pool, rows: Ints, places: Floats, d: int) -> Rows:
        """A row of `RIDE` for some rows of the past, which have been taken in."""
        found = np.zeros(len(rows), RIDE)
        _describe(pool.past.features, self._savings.of(pool), places, rows, d, found)
        return as_rows(found)


@lean_kernel
def _add_trips(trips: Floats, known: int, savings: Floats, places: Floats) -> None:
    """Compare each trip after the first `known` with earlier ones, and count its places in."""
    for new in range(known, len(trips)):
        (x, y, to_x, to_y), first = trip_at(trips, new), max(new - _RECALLED, 0)
        length = norm(x - to_x, y - to_y)
        for old in range(first, new if length > 0 else 0):
            u, v, to_u, to_v = trip_at(trips, old)
            other, pickups = norm(u - to_u, v - to_v), norm(x - u, y - v)
            across = min(norm(x - to_u, y - to_v), norm(u - to_x, v - to_y))
            shared, dropoffs = min(min(length, other), across), norm(to_x - to_u, to_y - to_v)
            saved = (length + other - pickups - shared - dropoffs) / length
            if saved > 0:
                for start in range(0, 6 if pickups < _NEAR_KM else 3, 3):
                    savings[new, start] += 1 / (new - first)
                    savings[new, start + 1] += saved / (new - first)
                    savings[new, start + 2] += saved**3 / (new - first)
        for column in range(trips.shape[1]):
            place, axis = trips[new, column], column & 1
            away = place - places[axis]
            places[3] += 1 - axis
            places[axis] += away / places[3]
            places[2] += away * (place - places[axis])


@lean_kernel
def _describe(
    trips: Floats, savings: Floats, places: Floats, pool: Ints, d: int, rows: Records
) -> None:
    spread = math.sqrt(places[2] / places[3])
    for i in range(len(pool)):
        (x, y, to_x, to_y), row = trip_at(trips, widen(pool[i])), rows[i]
        for j in range(_MOMENTS):
            row.savings[j] = math.log1p((1 + 3 * (j % 3)) * d * savings[pool[i], j]) / 2
        length = norm(x - to_x, y - to_y)
        if not (0 < spread < math.inf and 0 < length < math.inf):
            continue
        east, north = (to_x - x) / length, (to_y - y) / length
        x, y = (x - places[0]) / spread, (y - places[1]) / spread
        start, aside, span = x * east + y * north, abs(x * north - y * east), length / spread
        row.start, row.end = 2 * math.asinh(start), 2 * math.asinh(start + span)
        row.aside, row.middle = 2 * math.asinh(aside), 2 * math.asinh(abs(start + span / 2))
        row.length, row.known = 2 * math.asinh(span), 1.0
        row.pickup_radius = 2 * math.asinh(math.hypot(start, aside))
        row.dropoff_radius = 2 * math.asinh(math.hypot(start + span, aside))


@inline_kernel
def trip_at(trips: Floats, trip: int) -> tuple[float, float, float, float]:
    """A pickup's x and y, and a drop-off's."""
    return trips[trip, 0], trips[trip, 1], trips[trip, 2], trips[trip, 3]


@inline_kernel
def norm(x: float, y: float) -> float:
    """A vector's length."""
    return math.sqrt(x * x + y * y)
