"""How fast requests come, which turns costs and risks per second into those per arrival."""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env import Pool
from hypermatch_env.base.arrays import Flags, Floats
from hypermatch_env.base.waiting import INSTANT, LONGEST_WAIT, RECENT

_MOST_ARRIVALS = 1_000
_FIRST_LOOK = 1 / 16  # Before any gap is known, it looks again after this share of the wait.
_HORIZONS = np.append(0.0, 2.0 ** np.arange(-6, 5))  # These are multiples of the mean gap.
_PRIOR = 3.0  # The mean pace counts as much as this many earlier silences.
_CLEARLY = 2.0  # The pace after a silence counts only if it is this far from the mean pace.


class Pace(NamedTuple):
    """The time for each arrival, in the unit of `pool.now`."""

    mean: float = 1.0  # It is over the recent arrivals.
    step: float = 1.0  # It is what to expect now: less within a burst, and more after one.
    look_again: float = math.inf  # If nobody has come by this moment, `step` will have changed.

    @classmethod
    def of(cls, pool: Pool) -> "Pace":
        """Measure the pace over the last `RECENT` moments at which anybody came."""
        if not pool.setting.has_clock:
            return cls()
        timing = pool.past.timing[-_MOST_ARRIVALS:]
        wait = min(float((timing["due"] - timing["arrival"])[-RECENT:].max()), LONGEST_WAIT)
        times = timing["arrival"] - pool.now
        pauses = np.flatnonzero(np.diff(times))
        times = times[pauses[-RECENT] if len(pauses) >= RECENT else 0 :]
        # After a longer gap than anyone waits, as overnight, the pool begins afresh.
        gaps, silence = np.minimum(np.diff(times), wait), -float(times[-1])
        mean = max(float(gaps.sum()) + silence, INSTANT) / max(len(gaps), 1)
        longest = float(gaps.max(initial=0)) or _FIRST_LOOK * wait
        step = mean * max(silence / max(longest, INSTANT), 1.0)
        delay = max(2 * longest - silence, silence)
        horizons = np.minimum(_HORIZONS * mean, max(wait - silence, 0)).clip(INSTANT)
        rates = _rates_after(times, silence, horizons, 1 / step)
        if rates.max() > _CLEARLY / step:
            best = len(rates) - 1 - (rates[::-1] > rates.max() / 1.5).argmax()
            step, delay = 1 / rates[best], horizons[best]
        elif rates.max() < 1 / _CLEARLY / step:
            step = 1 / rates.max()
        return cls(mean, step, pool.now + max(delay, INSTANT))

    def next_look(self, pool: Pool) -> tuple[float, Flags]:
        """When the pace next changes or a grace ends, and which vertices cost until then."""
        ends, has_cost = pool.past.timing["arrival"][pool.rows] + pool.grace, pool.wait_costs > 0
        is_charged = has_cost & (ends <= pool.now + (0 if pool.setting.has_clock else 0.5))
        return float(ends[has_cost & ~is_charged].min(initial=self.look_again)), is_charged


def _rates_after(times: Floats, silence: float, horizons: Floats, usual: float) -> Floats:
    """The rate of arrivals within each horizon, at the earlier times that were as long silent.

    `times` count from the present. A rate is drawn towards the `usual` one, and lowered by its
    noise, so that the largest is not just luck.
    """
    is_silent = np.diff(times) >= silence
    starts, later = times[:-1][is_silent] + silence, np.flatnonzero(is_silent) + 1
    stops = np.minimum(starts[:, None] + horizons, 0.0)
    counts = (times.searchsorted(stops, "right") - later[:, None]).sum(axis=0)
    seconds = (stops - starts[:, None]).sum(axis=0) + _PRIOR * horizons
    return ((counts - 2 * np.sqrt(counts)).clip(0) + _PRIOR * horizons * usual) / seconds
