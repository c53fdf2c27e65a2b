"""From requests' times in seconds to steps, of which there is one for each arrival."""

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints

SECOND = 1_000_000
LATEST = 2.5e11  # seconds, which from 1970 is past the year 9000
LONGEST_WAIT = 1e9
RECENT = 50
"""The rate of arrivals is that of the last so many."""


def micros(seconds: Floats) -> Ints:
    """Whole microseconds, so that a gap of exactly the wait counts."""
    return np.rint(seconds * SECOND).astype(np.int64)


def patience_until(times: Floats, ends: Floats) -> Ints:
    """For each request, those from itself on that have come by its end, that moment included."""
    return micros(times).searchsorted(micros(ends), "right") - np.arange(len(times))


def arrival_rates(times: Floats) -> Floats:
    """At each arrival, the recent arrivals per second; 0 if they all came at once."""
    counts = np.minimum(np.arange(len(times)), RECENT)
    spans = times - times[np.arange(len(times)) - counts]
    return np.divide(counts, spans, out=np.zeros(len(times)), where=spans > 0)
