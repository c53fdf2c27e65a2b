"""One policy's result on a suite, and its file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from hypermatch_env.base.json_files import check_format, read_json, validated, write_json
from hypermatch_env.base.storage import PathLike
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.scoring.printing import grouped, render
from hypermatch_env.scoring.suite_scores import Interval
from hypermatch_env.scoring.suite_tasks import tasks_of

_FORMAT, _VERSION = "hypermatch-suite-result", 1


class TaskResult(NamedTuple):
    """One task's row. If the policy skipped it or failed, its figures are None and its score 0.

    `difference` is its ratio less that of the `best` shipped policy, so under min less is better.
    It and `score` are of the ratio that `counts`: the "mean" or the "worst".
    """

    task: str
    mean_ratio: float | None
    worst_ratio: float | None
    best: str
    difference: float | None
    ci95: Interval | None
    score: float
    objective: str
    counts: str
    instances: int


@dataclass(frozen=True)
class SuiteResult:
    """The result of `benchmark`.

    Attributes:
        suite: The suite's name.
        policy: The policy's name.
        seed: The seed of the policy's random draws.
        score: The mean over all of the suite's tasks. One that was not played counts as 0.
        ci95: The score's 95% interval.
        tasks: A row for each task that was asked for.
        ratios: By task played, the ratio on each instance.
        skipped: By task, why the policy does not fit.
        failures: By task, what the policy raised.
        notes: By task, what a reader of its figures should know.
        provenance: The versions, and the policy's parameters.
    """

    suite: str
    policy: str
    seed: int
    score: float
    ci95: Interval
    tasks: Sequence[TaskResult]
    ratios: dict[str, list[float]]
    skipped: dict[str, str]
    failures: dict[str, str]
    notes: dict[str, list[str]]
    provenance: dict[str, Any]

    def rows(self) -> list[list[str]]:
        """The headings, then a row of text per task."""
        rows = [["task", "ratio", "mean", "worst", "best shipped", "difference", "score"]]
        for row in self.tasks:
            ratios = ("-" if x is None else f"{x:.3f}" for x in (row.mean_ratio, row.worst_ratio))
            lead = "failed" if row.task in self.failures else "skipped"
            if row.difference is not None and row.ci95:
                lead = f"{row.difference:+.3f} ± {(row.ci95[1] - row.ci95[0]) / 2:.3f}"
            kind = f"{row.counts}, {row.objective}"
            rows.append([row.task, kind, *ratios, row.best, lead, f"{row.score:.3f}"])
        return rows

    def __str__(self) -> str:
        """The table of tasks, with its notes and the score."""
        notes = [(task, note) for task, own in self.notes.items() for note in own]
        notes += [(task, f"skipped, as {why}") for task, why in self.skipped.items()]
        notes += [(task, f"failed {why}") for task, why in self.failures.items()]
        total, (low, high) = len(tasks_of(self.suite)), self.ci95
        score = f"score {self.score:.3f}, 95% interval {low:.3f}-{high:.3f}"
        if len(self.ratios) < total:
            score += f": {len(self.ratios)} of {total} tasks played, and the others count as 0"
        return render(f"{self.policy} on suite {self.suite}", self.rows(), [*grouped(notes), score])

    def to_dict(self) -> dict[str, Any]:
        """The result as the JSON that `save` writes."""
        rows = [row._asdict() for row in self.tasks]
        return {"format": _FORMAT, "version": _VERSION, **vars(self), "tasks": rows}

    def save(self, path: PathLike) -> None:
        """Write the result as JSON."""
        write_json(path, self.to_dict())

    @classmethod
    def load(cls, path: PathLike) -> "SuiteResult":
        """Read what `save` wrote."""
        content = read_json(path)
        try:
            check_format(content, _FORMAT, _VERSION)
            return validated(cls, content)
        except HyperMatchError as error:
            raise HyperMatchError(f"{path} is not a suite's result: {error}") from None
