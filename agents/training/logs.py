"""What a run reports: a row for each validation, and the time spent in each phase."""

import csv
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from hypermatch_env import HyperMatchError
from hypermatch_env.base.storage import PathLike, reason, replacing

_NAME = "progress.csv"


class _Row(NamedTuple):
    steps: int
    rounds: int
    seconds: float
    loss: float
    validation_ratio: float
    best_ratio: float


class Progress(_Row):
    """The state of a run at one validation. A step is one decision.

    `phases` holds the seconds that this call of `train` has spent in each phase. It is not stored.
    """

    phases: Mapping[str, float] = MappingProxyType({})


class Stopwatch:
    """Adds up the seconds that are spent in each phase."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._last = time.perf_counter()

    def lap(self, phase: str) -> None:
        """Add the time since the last lap to a phase."""
        now = time.perf_counter()
        self.seconds[phase], self._last = self.seconds[phase] + now - self._last, now

    def absorb(self, seconds: Mapping[str, float], share: float) -> None:
        """Add a share of the phases that another process timed, and take it off the present lap."""
        for phase, spent in seconds.items():
            self.seconds[phase] += share * spent
            self._last += share * spent


def write_log(folder: PathLike, rows: Sequence[Progress]) -> None:
    """Replace the CSV log."""
    with replacing(Path(folder, _NAME)) as draft, open(draft, "w", newline="") as file:
        csv.writer(file).writerows([Progress._fields, *rows])


def read_log(folder: PathLike) -> list[Progress]:
    """Read the CSV log."""
    path = Path(folder, _NAME)
    try:
        with open(path, newline="") as file:
            rows = list(csv.reader(file))[1:]
        return [Progress(int(a), int(b), *map(float, rest)) for a, b, *rest in rows]
    except OSError as error:
        raise HyperMatchError(f"cannot read {path}: {reason(error)}") from None
    except (ValueError, TypeError, csv.Error):
        raise HyperMatchError(f"{path} is damaged") from None
