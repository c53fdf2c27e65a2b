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
    """The moment by which a solver must stop, in seconds on this module's clock."""

    at: float

    @staticmethod
    def after(seconds: float | None) -> "Deadline":
        """The deadline that is `seconds` from now. With None there is no limit."""
        return NEVER if seconds is None else Deadline(_now() + seconds)

    @property
    def left(self) -> float:
        """The seconds that remain."""
        return max(self.at - _now(), 0.0)

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, which allows a positive `fraction` of the time that remains."""
        return Deadline(_now() + fraction * self.left)


NEVER = Deadline(math.inf)
