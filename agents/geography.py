"""Where a trip lies among the trips so far. Four features are a pickup and a drop-off, in km."""

import math

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Records, record, widen
from hypermatch_env.jit import inline_kernel, lean_kernel

LIKENESS_COLUMNS = 6
"""Moments 0, 1 and 3 of the share that pairing would save: over all trips, then nearby pickups."""

POSITION = record(
    start=np.float32,  # from the centre, along the trip's direction
    end=np.float32,
    aside=np.float32,
    middle=np.float32,
    length=np.float32,
    pickup_radius=np.float32,
    dropoff_radius=np.float32,
    known=np.float32,
)
"""In spreads of all places so far. Turning the map changes none."""

_RECALLED = 2000  # earlier trips that a new one is compared with
_NEAR_KM = 1.0


@lean_kernel
def add_trips(trips: Floats, known: int, likeness: Floats, cloud: Floats) -> None:
    """Compare each trip after the first `known` with earlier ones, and add it to the cloud.

    That is a running (mean x, mean y, sum of squared distances from it) of all places.
    """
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
                    likeness[new, start] += 1 / (new - first)
                    likeness[new, start + 1] += saved / (new - first)
                    likeness[new, start + 2] += saved**3 / (new - first)
        for column in range(trips.shape[1]):
            place, axis = trips[new, column], column & 1
            away = place - cloud[axis]
            cloud[axis] += away / (2 * new + column // 2 + 1)
            cloud[2] += away * (place - cloud[axis])


@lean_kernel
def locate(trips: Floats, vertices: Ints, cloud: Floats, rows: Records) -> None:
    """Write these trips' positions."""
    spread = math.sqrt(cloud[2] / (2 * len(trips)))
    for i in range(len(vertices)):
        (x, y, to_x, to_y), row = trip_at(trips, widen(vertices[i])), rows[i]
        length = norm(x - to_x, y - to_y)
        if not (0 < spread < math.inf and 0 < length < math.inf):
            continue
        east, north = (to_x - x) / length, (to_y - y) / length
        x, y = (x - cloud[0]) / spread, (y - cloud[1]) / spread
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
