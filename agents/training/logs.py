"""A run's log: a row per validation."""

import csv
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
    """Training so far. A step is one decision.

    Attributes:
        phases: The seconds that this call has spent on each. They are no part of the tuple.
    """

    phases: Mapping[str, float] = MappingProxyType({})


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
