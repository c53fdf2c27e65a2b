"""What the package stores of a task: digests, optima and the shipped policies' values."""

from pathlib import Path
from typing import NamedTuple

from hypermatch_env.base.json_files import read_json, write_json
from hypermatch_env.offline.ratio import ratio
from hypermatch_env.scoring.suite_tasks import Task


class Stored(NamedTuple):
    """Each list has an item for each instance. Every optimum is proved."""

    digests: list[str]
    optima: list[float]
    values: dict[str, list[float]]  # by policy, from seed 0
    misfits: dict[str, str]  # why each other shipped policy does not play

    def ratios(self, values: list[float]) -> list[float]:
        """The ratios of a policy with these values."""
        return [ratio(*pair) for pair in zip(values, self.optima, strict=True)]


def read_stored(task: Task) -> Stored:
    """What is stored of a task."""
    return Stored(**read_json(stored_path(task)))


def write_stored(task: Task, stored: Stored) -> None:
    """Replace what is stored of a task."""
    write_json(stored_path(task), stored._asdict())


def stored_path(task: Task) -> Path:
    """The file within the package."""
    return Path(__file__).parent / "suites" / task.suite / f"{task.name}.json.gz"
