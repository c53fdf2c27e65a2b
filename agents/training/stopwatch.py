"""Where a run's time goes."""

import time
from collections import defaultdict
from collections.abc import Mapping


class Stopwatch:
    """Adds up the seconds of each phase."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._last = time.perf_counter()

    def lap(self, phase: str) -> None:
        """Count the time since the last lap as a phase's."""
        now = time.perf_counter()
        self.seconds[phase], self._last = self.seconds[phase] + now - self._last, now

    def absorb(self, seconds: Mapping[str, float], share: float) -> None:
        """Count part of the present lap as a share of the phases that another process timed."""
        for phase, spent in seconds.items():
            self.seconds[phase] += share * spent
            self._last += share * spent
