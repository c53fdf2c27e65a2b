"""The result of `compare`: its figures, and their tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hypermatch_env.base.storage import PathLike, replacing, write_csv
from hypermatch_env.scoring import suite_statistics as statistics
from hypermatch_env.scoring.leaderboard import ROWS, stored_result
from hypermatch_env.scoring.printing import grouped, latex_table, markdown_table, render
from hypermatch_env.scoring.suite_result import SuiteResult
from hypermatch_env.scoring.suite_statistics import Estimate, Scores, estimate
from hypermatch_env.scoring.suite_tasks import (
    DEFAULT_SUITE,
    PROTOCOL_SEEDS,
    PROTOCOL_STEPS,
    Task,
    markets_of,
)
from hypermatch_env.scoring.tracks import Training

_OVERSHOOT = 1.15  # A run ends with a whole rollout, so it may take this multiple of the budget.
_MOST_LISTED = 6
_AGGREGATES = ("mean", "iqm", "median", "lead", "chance")


class Method(NamedTuple):
    """One method's figures. A score is the share of `greedy`'s regret that is removed.

    Attributes:
        seeds: The fewest that it has on a task.
        mean: The mean score over the tasks, which on all the markets is the headline.
        iqm: The interquartile mean of all its runs' scores.
        median: The median score over the tasks.
        lead: Its mean less that of the method `against`, paired by instance.
        chance: The chance that a run of it beats a run of that method, on a random task.
        by_task: Its score on each task.
        leads: Its lead on each task.
    """

    name: str
    training: Training
    seeds: int
    mean: Estimate
    iqm: Estimate
    median: Estimate
    lead: Estimate
    chance: Estimate
    by_task: dict[str, Estimate]
    leads: dict[str, Estimate]


@dataclass(frozen=True)
class Comparison:
    """Some methods' figures on the same markets, the best method first."""

    methods: Sequence[Method]
    against: str
    tasks: Sequence[Task]
    results: Mapping[str, SuiteResult]  # Each method's results are joined into one.
    scores: Mapping[str, Scores] = field(repr=False, compare=False)
    files: Mapping[str, Sequence[str]] = field(default_factory=dict)  # These held the results.

    @classmethod
    def of(
        cls, results: Mapping[str, SuiteResult], against: str, tasks: Sequence[Task]
    ) -> "Comparison":
        """Compare methods that all have results on these markets."""
        scores = {name: _scores(result, tasks) for name, result in results.items()}
        methods, rival = [], scores[against]
        for name, own in scores.items():
            alone = statistics.mean, statistics.interquartile_mean, statistics.median
            paired = statistics.lead, statistics.chance_of_improvement
            places = {task.name: place for place, task in enumerate(tasks)}
            figures: list[Any] = [
                *(estimate(statistic, own) for statistic in alone),
                *(estimate(statistic, own, rival) for statistic in paired),
                {x: estimate(statistics.mean, own.on(i)) for x, i in places.items()},
                {x: estimate(statistics.lead, own.on(i), rival.on(i)) for x, i in places.items()},
            ]
            seeds = min(x.shape[1] for x in own.by_task)
            methods.append(Method(name, results[name].training, seeds, *figures))
        return cls(sorted(methods, key=lambda x: -x.mean.value), against, tasks, results, scores)

    def rows(self) -> list[list[str]]:
        """The headings, then a row of text per method."""
        lead = f"lead over {self.against}"
        rows = [["method", "track", "agents", "seeds", "score", "IQM", "median", lead, "P(better)"]]
        for x in self.methods:
            track, is_trained = x.training.track or "not stated", x.training.track != "untrained"
            agents = "per task" if x.training.per_task else "one"
            paired = [_cell(x.lead, "+"), f"{x.chance.value:.2f}"]
            rows.append(
                [
                    *(x.name, track, agents, str(x.seeds) if is_trained or x.seeds > 1 else "-"),
                    *map(_cell, (x.mean, x.iqm, x.median)),
                    *(paired if x.name != self.against else ["-", "-"]),
                ]
            )
        return rows

    def task_rows(self) -> list[list[str]]:
        """The headings, then for each market a row of the methods' scores."""
        rows = ([x.name, *(_cell(own.by_task[x.name]) for own in self.methods)] for x in self.tasks)
        return [["task", *(method.name for method in self.methods)], *rows]

    def notes(self) -> list[str]:
        """What a reader of the tables should know."""
        notes = [
            "A score is the share of greedy's regret that is removed. After ± is the half-width of "
            "its 95% interval, over seeds and instances."
        ]
        if len(self.tasks) < (total := len(markets_of(DEFAULT_SUITE))):
            notes.append(
                f"These are {len(self.tasks)} of {total} markets, so no score is a headline."
            )
        for name, files in self.files.items():
            if len(files) > 1:
                shown = files if len(files) <= _MOST_LISTED else [files[0], "...", files[-1]]
                notes.append(f"{name} is joined from {len(files)} files: {', '.join(shown)}.")
        departures = ((x.name, text) for x in self.methods for text in self._departures(x))
        return [*notes, *(line.strip() + "." for line in grouped(departures))]

    def __str__(self) -> str:
        """The table of methods and that of markets, with their notes."""
        by_task = render("By market", self.task_rows(), self.notes())
        return f"{render(f'Suite {DEFAULT_SUITE}', self.rows())}\n\n{by_task}"

    def to_dict(self) -> dict[str, Any]:
        """The comparison as JSON. A figure is a list of its value and its interval's two ends."""
        methods = [x._asdict() | {"training": x.training._asdict()} for x in self.methods]
        about = {"suite": DEFAULT_SUITE, "against": self.against, "notes": self.notes()}
        return about | {"tasks": [task.name for task in self.tasks], "methods": methods}

    def save_markdown(self, path: PathLike) -> None:
        """Write both tables and the notes as Markdown."""
        tables = markdown_table(self.rows()), markdown_table(self.task_rows(), self.notes())
        _write(path, "\n".join(tables))

    def save_latex(self, path: PathLike) -> None:
        """Write both tables as LaTeX `tabular`s, which need no package. The notes are comments."""
        _write(path, f"{latex_table(self.rows(), self.notes())}\n{latex_table(self.task_rows())}")

    def save_csv(self, path: PathLike) -> None:
        """Write a row for each figure. The task of those that are over all the tasks is "all"."""
        rows = []
        for x in self.methods:
            figures = [("all", name, getattr(x, name)) for name in _AGGREGATES]
            figures += [(task, "mean", figure) for task, figure in x.by_task.items()]
            figures += [(task, "lead", figure) for task, figure in x.leads.items()]
            about = x.name, *x.training, x.seeds, self.against
            rows += [(*about, task, statistic, *figure) for task, statistic, figure in figures]
        about_headings = "method", *Training._fields, "seeds", "against", "task", "statistic"
        write_csv(path, [*about_headings, *Estimate._fields], rows)

    def plot(self, path: PathLike) -> None:
        """Draw the methods' figures beside the leaderboard's, on the same markets."""
        from hypermatch_env.scoring.comparison_chart import draw

        given = [_runs(result, self.tasks) for result in self.results.values()]
        board = {
            f"{name} (leaderboard)" if name in self.results else name: stored_result(name)
            for name in ROWS
            if _runs(stored_result(name), self.tasks) not in given
        }
        whole = Comparison.of({**board, **self.results}, self.against, self.tasks)
        draw(whole.methods, whole.scores, [x.name for x in self.methods], self.against, path)

    def _departures(self, method: Method) -> Iterator[str]:
        """Say where a method does not follow the protocol."""
        track, steps, per_task = method.training
        if track == "untrained":
            return
        played = [
            x for x in markets_of(DEFAULT_SUITE) if x.name in self.results[method.name].ratios
        ]
        budget = PROTOCOL_STEPS * (1 if per_task else len(played))
        if method.seeds == 1:
            yield "one seed, so the interval leaves out the luck of training"
        elif method.seeds < PROTOCOL_SEEDS:
            yield f"{method.seeds} seeds, where the protocol has {PROTOCOL_SEEDS}"
        if steps is None:
            yield "the steps of training are not stated"
        elif steps > _OVERSHOOT * budget:
            yield f"{steps:,} steps, where the protocol has {budget:,}"


def _runs(result: SuiteResult, tasks: Sequence[Task]) -> dict[Task, list[list[float]]]:
    return {task: [run.ratios for run in result.runs_on(task.name)] for task in tasks}


def _scores(result: SuiteResult, tasks: Sequence[Task]) -> Scores:
    return statistics.scores_of(_runs(result, tasks), not result.training.per_task)


def _cell(figure: Estimate, sign: str = "") -> str:
    return f"{figure.value:{sign}z.3f} ± {(figure.high - figure.low) / 2:.3f}"


def _write(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
