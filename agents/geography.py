"""Where a trip lies among the trips so far. Four features are a pickup and a drop-off, in km."""

import math

from agents.graph import Rows
from hypermatch_env.base.arrays import Floats
from hypermatch_env.jit import inline_kernel

LIKENESS_COLUMNS, POSITION_COLUMNS = 6, 8

_RECALLED = 2000  # earlier trips that a new one is compared with
_NEAR_KM = 1.0


@inline_kernel
def compare(trips: Floats, new: int, likeness: Floats) -> None:
    """Moments of the share of a trip that pairing would save, over all and over nearby pickups."""
    length, first = _gap(trips, new, 0, new, 2), max(new - _RECALLED, 0)
    for old in range(first, new if length > 0 else 0):
        other, pickups = _gap(trips, old, 0, old, 2), _gap(trips, new, 0, old, 0)
        shared = min(length, other, _gap(trips, new, 0, old, 2), _gap(trips, old, 0, new, 2))
        saved = (length + other - pickups - shared - _gap(trips, new, 2, old, 2)) / length
        if saved > 0:
            for start in range(0, 6 if pickups < _NEAR_KM else 3, 3):
                likeness[start] += 1 / (new - first)
                likeness[start + 1] += saved / (new - first)
                likeness[start + 2] += saved**3 / (new - first)


@inline_kernel
def include(trips: Floats, new: int, cloud: Floats) -> None:
    """Add a trip's two places to a running (mean x, mean y, sum of squared distances from it)."""
    for end in range(2):
        for axis in range(2):
            away = trips[new, 2 * end + axis] - cloud[axis]
            cloud[axis] += away / (2 * new + end + 1)
            cloud[2] += away * (trips[new, 2 * end + axis] - cloud[axis])


@inline_kernel
def position(trips: Floats, trip: int, cloud: Floats, row: Rows) -> None:
    """A trip's length and offsets from the centre, in spreads. Turning the map keeps them."""
    spread, length = math.sqrt(cloud[2] / (2 * len(trips))), _gap(trips, trip, 0, trip, 2)
    if not (0 < spread < math.inf and 0 < length < math.inf):
        return
    east, north = (
        (trips[trip, 2] - trips[trip, 0]) / length,
        (trips[trip, 3] - trips[trip, 1]) / length,
    )
    x, y = (trips[trip, 0] - cloud[0]) / spread, (trips[trip, 1] - cloud[1]) / spread
    start, aside, span = x * east + y * north, abs(x * north - y * east), length / spread
    offsets = start, start + span, aside, abs(start + span / 2), span
    for i in range(len(offsets)):
        row[i] = 2 * math.asinh(offsets[i])
    row[5], row[6] = (
        2 * math.asinh(math.hypot(start, aside)),
        2 * math.asinh(math.hypot(start + span, aside)),
    )
    row[7] = 1.0


@inline_kernel
def _gap(trips: Floats, a: int, i: int, b: int, j: int) -> float:
    return math.sqrt((trips[a, i] - trips[b, j]) ** 2 + (trips[a, i + 1] - trips[b, j + 1]) ** 2)
