"""Turn callers' times, which may be late or wrong, into moments that never go back."""

import math
import time
from typing import NamedTuple

from hypermatch_env.base.waiting import SECOND
from hypermatch_env.live.records import Tally

_LATE = 1.0, 60.0  # A request is merely late by up to its own wait, kept between these seconds.
_CERTAINLY_WRONG = 600.0  # A request that is more seconds behind may show at once a wrong clock.
_STEP = 0.5  # The wall clock has stepped if it is off by more seconds than this.


class Reading(NamedTuple):
    """A call's time as a moment, and what the stream takes over if the call succeeds."""

    moment: float  # It is before the stream's latest if the call is late.
    offset: float
    other_offset: float
    undone: float = 0.0  # The clock's last move is now known to have been so many seconds too long.


def read(tally: Tally, stated: float, wait: float | None = None, is_due: bool = False) -> Reading:
    """Read the time of a call.

    A time ahead of the stream is believed, as it may follow a quiet night. A new request from far
    behind counts as arriving now, and shows a second clock. That is the right one if the next call
    is nearer to it, or at once if it `shows_wrong_move`.

    Args:
        tally: The stream's clock.
        stated: The caller's time.
        wait: For a new request, the seconds that one waits.
        is_due: Whether the time is the `next_due` that the caller was told.
    """
    latest, offset, other = tally.clock, tally.offset, tally.other_offset
    is_nearer = abs(stated + other - latest) < abs(stated + offset - latest) and not is_due
    # A clock that is behind is soon forgotten. One that is ahead stays known, or each of its calls
    # would end all waits.
    offset, other = (other, offset) if is_nearer else (offset, min(offset, other))
    late = math.inf if wait is None else min(max(wait, _LATE[0]), _LATE[1])
    if stated + offset >= latest - late:
        return Reading(stated + offset, offset, other)
    if shows_wrong_move(tally, moment := stated + tally.offset, late):
        return Reading(latest, latest - stated, tally.offset, latest - max(moment, tally.before))
    return Reading(latest, tally.offset, latest - stated)


def shows_wrong_move(tally: Tally, moment: float, late: float = 0.0) -> bool:
    """Whether a call is very far behind, and fits the time before the clock's last move."""
    return tally.before - late <= moment < tally.clock - _CERTAINLY_WRONG


class WallClock:
    """The wall clock, without its steps: while the process runs, time passes on a steady clock."""

    def __init__(self) -> None:
        self._lead = time.time() - time.monotonic()

    def follow(self, tally: Tally) -> float:
        """Put any step of the wall clock into the tally's offsets, and return its time."""
        wall = time.time()
        step = wall - time.monotonic() - self._lead
        self._lead += step
        if abs(step) > _STEP and tally.on_wall_clock:
            tally.offset, tally.other_offset = tally.offset - step, tally.other_offset - step
        return wall

    def read(self, tally: Tally) -> Reading:
        """Read the present. If the stream is ahead of it, that is the stream's fault."""
        wall, latest = self.follow(tally), tally.clock
        if (moment := wall + tally.offset) >= latest - _STEP:
            return Reading(max(moment, latest), tally.offset, tally.other_offset)
        return Reading(
            latest, latest - wall, tally.offset, (latest - moment) * (moment >= tally.before)
        )


def rounding(moment: float) -> float:
    """The seconds within which two moments are the same: 4.02 + 30 is not quite 34.02."""
    return max(0.5 / SECOND, 2 * math.ulp(moment))
