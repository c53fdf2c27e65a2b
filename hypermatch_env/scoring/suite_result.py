"""One method's result on a suite, from one seed or from several, and its file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.json_files import check_format, read_json, validated, write_json
from hypermatch_env.base.storage import PathLike
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.scoring.printing import grouped, render
from hypermatch_env.scoring.report import merged_notes
from hypermatch_env.scoring.suite_scores import (
    Interval,
    difference,
    suite_score,
    task_ratio,
    task_score,
    worst_ratio,
)
from hypermatch_env.scoring.suite_statistics import estimate, mean, regret_removed, scores_of
from hypermatch_env.scoring.suite_tasks import Task, markets_of, tasks_of
from hypermatch_env.scoring.tracks import Training

_FORMAT, _VERSION = "hypermatch-suite-result", 2


class TaskResult(NamedTuple):
    """One task's row, averaged over the seeds. If it was skipped or failed, it has no figures.

    `difference` is its ratio less that of the `best` shipped policy, so under min less is better.
    It is of the ratio that `counts`: the "mean" or the "worst". `planner` is the best shipped
    policy that does not train, and no online policy's ratio is better than `ceiling`. In suite v2 a
    family has no `score`.
    """

    task: str
    mean_ratio: float | None
    worst_ratio: float | None
    best: str
    difference: float | None
    ci95: Interval | None
    score: float | None
    objective: str
    counts: str
    instances: int
    planner: str | None = None
    planner_ratio: float | None = None
    ceiling: float | None = None


class Run(NamedTuple):
    """What one seed's agent got on each instance of a task, and the hash of its weights."""

    seed: int
    weights: str | None
    ratios: list[float]


@dataclass(frozen=True)
class SuiteResult:
    """The result of `benchmark`.

    Attributes:
        suite: The suite's name.
        policy: The method's name.
        seed: The seed of the policy's random draws.
        score: The mean score on the markets, or None unless all were played. In suite v1 it is the
            mean over all tasks, and one that was not played counts as 0.
        ci95: The score's 95% interval.
        tasks: A row for each task that was asked for.
        ratios: By task played, the ratio on each instance, averaged over the seeds.
        skipped: By task, why the policy does not fit.
        failures: By task, what the policy raised.
        notes: By task, what a reader of its figures should know.
        provenance: The versions, and the policy's parameters and weights.
        training: The track, the steps, and whether each task had its own agent.
        runs: By task, each seed's own ratios, where there are several seeds.
    """

    suite: str
    policy: str
    seed: int
    score: float | None
    ci95: Interval | None
    tasks: Sequence[TaskResult]
    ratios: dict[str, list[float]]
    skipped: dict[str, str]
    failures: dict[str, str]
    notes: dict[str, list[str]]
    provenance: dict[str, Any]
    training: Training = field(default_factory=Training)
    runs: dict[str, list[Run]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, suite: str, name: str, runs: Mapping[Task, Sequence[Run]], **others: Any
    ) -> "SuiteResult":
        """Score the runs on each task that was asked for. `others` are further attributes."""
        played = {task: np.array([x.ratios for x in own]) for task, own in runs.items() if own}
        rows = [_row(suite, task, played.get(task)) for task in runs]
        ratios = {task.name: own.mean(axis=0).tolist() for task, own in played.items()}
        result = cls(suite, name, 0, None, None, rows, ratios, {}, {}, {}, {})
        several = {task.name: list(own) for task, own in runs.items() if len(own) > 1}
        result = replace(result, runs=several, **others)
        if suite == "v1":
            score, ci95 = suite_score(suite, {task.name: own for task, own in played.items()})
            return replace(result, score=score, ci95=ci95)
        if all(task in played for task in markets_of(suite)):
            markets = {task: played[task] for task in markets_of(suite)}
            score, low, high = estimate(mean, scores_of(markets, not result.training.per_task))
            return replace(result, score=score, ci95=(low, high))
        return result

    @classmethod
    def join(cls, results: Iterable["SuiteResult"]) -> "SuiteResult":
        """Make one result of a method's results on other tasks or from other seeds.

        A run that is given twice counts once. A task that any seed skipped or failed is lost.
        """
        if not (parts := list(results)):
            raise HyperMatchError("there are no results to join")
        if len({(x.suite, x.training.track) for x in parts}) > 1:
            raise HyperMatchError("results of different suites or tracks cannot be joined")
        first, asked = parts[0], [row.task for x in parts for row in x.tasks]
        skipped = {task: why for x in parts for task, why in x.skipped.items()}
        failures = {task: why for x in parts for task, why in x.failures.items()}
        runs, notes = {}, {}
        for task in tasks_of(first.suite, asked):
            found = (run for x in parts for run in x.runs_on(task.name))
            distinct = {(run.weights, *run.ratios): run for run in found}.values()
            is_lost = task.name in skipped or task.name in failures
            runs[task] = [] if is_lost else sorted(distinct, key=lambda run: run.seed)
            if noted := merged_notes(note for x in parts for note in x.notes.get(task.name, ())):
                notes[task.name] = list(noted)
        agents = {frozenset(run.weights for run in own) for own in runs.values() if own}
        training = Training.of_all([x.training for x in parts], per_task=len(agents) > 1)
        provenance = first.provenance | {
            key: {task: text for x in parts for task, text in x.provenance.get(key, {}).items()}
            for key in ("policies", "weights")
        }
        about = {"skipped": skipped, "failures": failures, "notes": notes, "provenance": provenance}
        return cls.of(first.suite, first.policy, runs, seed=first.seed, training=training, **about)

    def runs_on(self, task: str) -> list[Run]:
        """Each seed's run on a task. There are none if it was not played."""
        if task in self.runs or task not in self.ratios:
            return self.runs.get(task, [])
        return [Run(self.seed, self.provenance.get("weights", {}).get(task), self.ratios[task])]

    def rows(self) -> list[list[str]]:
        """The headings, then a row of text per task."""
        headings = "task", "ratio", "mean", "worst", "best planner", "ceiling", "best shipped"
        rows = [[*headings, "difference", "score"]]
        for row in self.tasks:
            figures = row.mean_ratio, row.worst_ratio, row.planner_ratio, row.ceiling, row.score
            *ratios, score = ("-" if x is None else f"{x:.3f}" for x in figures)
            lead = "failed" if row.task in self.failures else "skipped"
            if row.difference is not None and row.ci95:
                lead = f"{row.difference:+.3f} ± {(row.ci95[1] - row.ci95[0]) / 2:.3f}"
            kind = f"{row.counts}, {row.objective}"
            rows.append([row.task, kind, *ratios, row.best, lead, score])
        return rows

    def __str__(self) -> str:
        """The table of tasks, with its notes and the score."""
        notes = [(task, note) for task, own in self.notes.items() for note in own]
        notes += [(task, f"skipped, as {why}") for task, why in self.skipped.items()]
        notes += [(task, f"failed {why}") for task, why in self.failures.items()]
        seeds = min((len(self.runs_on(task)) for task in self.ratios), default=1)
        title = f"{self.policy} on suite {self.suite}: {self.training.text(seeds)}"
        return render(title, self.rows(), [*grouped(notes), self._headline()])

    def to_dict(self) -> dict[str, Any]:
        """The result as the JSON that `save` writes."""
        records = {
            "tasks": [row._asdict() for row in self.tasks],
            "training": self.training._asdict(),
            "runs": {task: [run._asdict() for run in own] for task, own in self.runs.items()},
        }
        return {"format": _FORMAT, "version": _VERSION, **vars(self), **records}

    def save(self, path: PathLike) -> None:
        """Write the result as JSON."""
        write_json(path, self.to_dict())

    @classmethod
    def load(cls, path: PathLike) -> "SuiteResult":
        """Read what `save` wrote, in this release or an earlier one."""
        content = read_json(path)
        try:
            check_format(content, _FORMAT, _VERSION)
            result: SuiteResult = validated(cls, content)
            for task in tasks_of(result.suite, [row.task for row in result.tasks]):
                for run in result.runs_on(task.name):
                    if len(run.ratios) != task.count or not np.isfinite(run.ratios).all():
                        raise HyperMatchError(f"{task.name} must have {task.count} finite ratios")
        except HyperMatchError as error:
            raise HyperMatchError(f"{path} is not a suite's result: {error}") from None
        return result

    def _headline(self) -> str:
        counted = tasks_of(self.suite) if self.suite == "v1" else markets_of(self.suite)
        played = sum(task.name in self.ratios for task in counted)
        if self.score is None or self.ci95 is None:
            return (
                f"no headline score: that needs all {len(counted)} markets, and it played {played}"
            )
        text = f"score {self.score:.3f}, 95% interval {self.ci95[0]:.3f} to {self.ci95[1]:.3f}"
        if played < len(counted):
            text += f": {played} of {len(counted)} tasks played, and the others count as 0"
        return text


def _row(suite: str, task: Task, ratios: Any) -> TaskResult:
    """Set the ratios, `[seeds, instances]` or None, beside the best shipped policy's."""
    stored = task.read_stored()
    shipped = stored.shipped_ratios()
    ranked = sorted(shipped, key=lambda name: -round(task_score(task, shipped[name]), 12))
    best, planner = ranked[0], next(name for name in ranked if name != "pretrained")
    rivals = planner, task_ratio(task, shipped[planner]), stored.ceiling
    about = task.objective, task.counts, task.count, *rivals
    score: float | None = 0.0 if suite == "v1" else None
    if ratios is None:
        return TaskResult(task.name, None, None, best, None, None, score, *about)
    if suite == "v1":
        score = task_score(task, ratios)
    elif not task.members:
        score = fmean(regret_removed(task, ratios)[0])
    gap, ci95 = difference(task, ratios, shipped[best])
    figures = fmean(ratios.flat), worst_ratio(task, ratios), best, gap, ci95, score
    return TaskResult(task.name, *figures, *about)
