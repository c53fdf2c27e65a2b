"""Deadlines on a clock that stands still while Numba compiles.

Otherwise a first run would spend its time limit compiling, and report a worse matching than
every later run.
"""

import math
import time
from typing import NamedTuple

from numba.core import event

_compiling = event.TimingListener()
event.register("numba:compile", _compiling)


def _now() -> float:
    return time.perf_counter() - (_compiling.duration if _compiling.done else 0.0)


class Deadline(NamedTuple):
    """A time to stop by."""

    at: float

    @staticmethod
    def after(seconds: float | None) -> "Deadline":
        """So many seconds from now, or never."""
        return NEVER if seconds is None else Deadline(_now() + seconds)

    @property
    def left(self) -> float:
        """The seconds that remain."""
        return max(self.at - _now(), 0.0)

    def share(self, fraction: float) -> "Deadline":
        """The end of a positive fraction of the time that remains."""
        return Deadline(_now() + fraction * self.left)


NEVER = Deadline(math.inf)
