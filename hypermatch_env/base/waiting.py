"""Convert requests' times, in seconds, to the engine's steps. There is one step per arrival."""

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints

SECOND = 1_000_000  # in microseconds
INSTANT = 1e-3  # the least delay of a wake-up, in seconds; no date is rounded by so much
LATEST = 2.5e11  # the latest time accepted, in seconds; from 1970 that is past the year 9000
LONGEST_WAIT = 1e9  # in seconds
MOST_WAIT_COST = 1e100  # per second or step; no total of such costs overflows
RECENT = 50  # the rate of arrivals is measured over this many of the latest ones


def micros(seconds: Floats) -> Ints:
    """Round seconds to whole microseconds, so that a gap of exactly the wait compares equal."""
    return np.rint(seconds * SECOND).astype(np.int64)


def patience_until(times: Floats, ends: Floats) -> Ints:
    """Count for each request the arrivals from itself up to its end time, both included."""
    return micros(times).searchsorted(micros(ends), "right") - np.arange(len(times))


def within_steps(times: Floats, steps: Ints, moments: Floats) -> Floats:
    """Keep each moment that falls within its step, and replace any other by that step's start."""
    starts, stops = times[steps], np.append(times, np.inf)[steps + 1]
    return np.where((starts <= moments) & (moments < stops), moments, starts)


def charge(wait_costs: Floats | float, grace: Floats | float, waited: Floats | float) -> Floats:
    """What it costs to have waited so long, at these costs per second or step beyond the grace."""
    return wait_costs * np.maximum(waited - grace, 0.0)


def arrival_rates(times: Floats) -> Floats:
    """Give at each arrival the recent arrivals per second, or 0 if those all came at once."""
    counts = np.minimum(np.arange(len(times)), RECENT)
    spans = times - times[np.arange(len(times)) - counts]
    return np.divide(counts, spans, out=np.zeros(len(times)), where=spans > 0)
