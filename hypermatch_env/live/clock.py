"""Turn callers' times, which may be late or wrong, into moments that never go back."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from hypermatch_env.base.waiting import SECOND
from hypermatch_env.live.records import Tally

_LATE = 1.0, 60.0  # A request is merely late by up to its own wait, kept between these seconds.
_STEP = 0.5  # The wall clock has stepped if it is off by more seconds than this.


class Reading(NamedTuple):
    """A call's time as a moment, and what the stream takes over if the call succeeds."""

    moment: float  # It is before the stream's latest if the call is late.
    offset: float
    other_offset: float
    undone: float = 0.0  # The clock's last move is now known to have been so many seconds too long.


def read(
    tally: Tally, stated: float, next_due: Callable[[], float], wait: float | None = None
) -> Reading:
    """Read the time of a call. `wait` is that of a new request, which alone can show a new clock.

    A time ahead of the stream is believed, as it may follow a quiet night. A request from far
    behind counts as arriving now, and shows a second clock. That is the right one if it fits the
    time before the last move, or if the next call is nearer to it.
    """
    latest, offset, other = tally.clock, tally.offset, tally.other_offset

    def gap(offset: float) -> float:
        return min(abs(stated + offset - moment) for moment in (latest, next_due()))

    # A clock that is behind is forgotten at once. One that is ahead stays known, or each of its
    # calls would end all waits.
    is_nearer = other != offset and gap(other) < gap(offset)
    offset, other = (other, offset) if is_nearer else (offset, min(offset, other))
    late = math.inf if wait is None else min(max(wait, _LATE[0]), _LATE[1])
    if stated + offset >= latest - late:
        return Reading(stated + offset, offset, other)
    if (moment := stated + tally.offset) >= tally.before - late:
        return Reading(latest, latest - stated, tally.offset, latest - max(moment, tally.before))
    return Reading(latest, tally.offset, latest - stated)


class WallClock:
    """The wall clock, without its steps: while the process runs, time passes on a steady clock."""

    def __init__(self) -> None:
        self._lead: float | None = None  # This is a moment less the steady clock.

    def read(self, tally: Tally) -> Reading:
        """Read the present. A step of the wall clock goes into the tally's offset."""
        wall, steady = time.time(), time.monotonic()
        expected = wall + tally.offset if self._lead is None else steady + self._lead
        if abs(wall + tally.offset - (expected := max(expected, tally.clock))) > _STEP:
            tally.offset = tally.other_offset = expected - wall
        self._lead = wall + tally.offset - steady
        return Reading(max(wall + tally.offset, tally.clock), tally.offset, tally.other_offset)


def rounding(moment: float) -> float:
    """The seconds within which two moments are the same: 4.02 + 30 is not quite 34.02."""
    return max(0.5 / SECOND, 2 * math.ulp(moment))
