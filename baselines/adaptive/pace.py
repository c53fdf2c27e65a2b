"""How fast requests come, which turns costs and risks per second into those per arrival."""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env import Pool
from hypermatch_env.base.waiting import RECENT

INSTANT = 1e-3
"""A time in seconds that is too short to cost anything, and too long to be lost in rounding."""

_MOST_ARRIVALS = 1_000
_FIRST_LOOK = 1 / 16  # Before any gap is known, it looks again after this share of the wait.


class Pace(NamedTuple):
    """The recent gaps between arrivals, in the unit of `pool.now`."""

    step: float  # the time to expect until the next arrival
    look_again: float  # If nobody has come by this moment, `step` will have doubled.
    more_at_once: bool  # whether more are likely to arrive at this very moment

    @classmethod
    def of(cls, pool: Pool) -> "Pace":
        """Measure the pace over the last `RECENT` moments at which anybody came."""
        if not pool.setting.has_clock:
            return cls(1.0, math.inf, False)
        timing = pool.past.timing[-_MOST_ARRIVALS:]
        # After a longer gap than anyone waits, as overnight, the pool begins afresh.
        wait = float((timing["due"][-RECENT:] - timing["arrival"][-RECENT:]).max())
        gaps, silence = np.diff(timing["arrival"]), pool.now - float(timing["arrival"][-1])
        pauses = np.flatnonzero(gaps)[-RECENT:]
        count = len(gaps) - int(pauses[0]) if len(pauses) == RECENT else len(gaps)
        lengths = np.minimum(gaps[pauses], wait)
        longest = float(lengths.max()) if len(pauses) else _FIRST_LOOK * wait
        step = max(float(lengths.sum()) + silence, INSTANT) / max(count, 1)
        step *= max(silence / max(longest, INSTANT), 1.0)
        look_again = pool.now + max(2 * longest - silence, silence, INSTANT)
        return cls(step, look_again, silence == 0 and count > 1.25 * len(pauses))
