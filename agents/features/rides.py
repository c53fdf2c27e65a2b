"""Where a ride lies among the rides so far, and how well it would have paired with them."""

import math

import numpy as np

from agents.features.pool import Rows, as_rows
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Records, record, widen
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.engine.pool import PerVertex

# Pairing with an earlier ride would save a share of a ride's length. That share has three moments
# (0, 1 and 3) over all earlier rides, and three more over those that start nearby.
_MOMENTS = 6
RIDE = record(
    savings=(np.float32, _MOMENTS),
    start=np.float32,  # how far the pickup is past the centre, in the ride's direction
    end=np.float32,  # how far the drop-off is past the centre
    aside=np.float32,  # the distance from the centre to the ride's line
    middle=np.float32,  # how far the ride's midpoint is from the centre, along that line
    length=np.float32,
    pickup_radius=np.float32,  # the distance from the centre to the pickup
    dropoff_radius=np.float32,
    known=np.float32,  # 1 if the ride has a direction, so that the distances are defined
)
"""A ride's columns. The centre is the mean of all places so far, and distances are in their
standard deviations, so turning or moving the map changes no column."""

UNITLESS = np.r_[:3, _MOMENTS : RIDE.itemsize // 4]
"""The columns that do not depend on how long a kilometre is."""

_MOST_RECENT = 2_000  # A new ride is compared with this many earlier ones.
_NEAR_KM = 1.0


class RideFeatures:
    """Describes the rides of one episode."""

    def __init__(self) -> None:
        self._savings, self._compared = PerVertex(_MOMENTS), 0
        self._spread = np.zeros(4)

    def take_in(self, pool: Pool) -> Floats:
        """Compare the new rides with earlier ones, and return the spread of all places so far.

        The spread is their mean x and y, the sum of squared distances from there, and their count.
        """
        known, self._compared = max(self._compared - pool.forgotten.vertices, 0), pool.arrived
        _add_trips(pool.past.features, known, self._savings.of(pool), self._spread)
        return self._spread.copy()

    def describe(self, pool: Pool, rows: Ints, spread: Floats, d: int) -> Rows:
        """The columns of `RIDE` for some rows of the past, which must have been taken in."""
        found = np.zeros(len(rows), RIDE)
        _describe(pool.past.features, self._savings.of(pool), spread, rows, d, found)
        return as_rows(found)


@lean_kernel
def _add_trips(trips: Floats, known: int, savings: Floats, spread: Floats) -> None:
    """Compare each ride after the first `known` with earlier ones, and add it to `spread`."""
    for new in range(known, len(trips)):
        (x, y, to_x, to_y), first = trip_at(trips, new), max(new - _MOST_RECENT, 0)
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
            away = place - spread[axis]
            spread[3] += 1 - axis
            spread[axis] += away / spread[3]
            spread[2] += away * (place - spread[axis])


@lean_kernel
def _describe(
    trips: Floats, savings: Floats, spread: Floats, vertices: Ints, d: int, rows: Records
) -> None:
    deviation = math.sqrt(spread[2] / spread[3])
    for i in range(len(vertices)):
        (x, y, to_x, to_y), row = trip_at(trips, widen(vertices[i])), rows[i]
        for j in range(_MOMENTS):
            row.savings[j] = math.log1p((1 + 3 * (j % 3)) * d * savings[vertices[i], j]) / 2
        length = norm(x - to_x, y - to_y)
        if not (0 < deviation < math.inf and 0 < length < math.inf):
            continue
        east, north = (to_x - x) / length, (to_y - y) / length
        x, y = (x - spread[0]) / deviation, (y - spread[1]) / deviation
        start, aside, span = x * east + y * north, abs(x * north - y * east), length / deviation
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
