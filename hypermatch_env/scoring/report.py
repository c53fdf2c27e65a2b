"""The results of an evaluation, and their summary."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, NamedTuple

from hypermatch_env.base.storage import PathLike, write_csv
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.scoring.intervals import mean_and_interval
from hypermatch_env.scoring.printing import for_console, grouped, render

# A report can have these notes on a policy's figures.
SAMPLED = "its expectation is sampled"
UNREPEATABLE = (
    "it did not repeat itself from a seed, so it remembers episodes or has a generator that "
    "cannot be seeded: only its first episode on an instance counts"
)
UNCONFIRMED = "its worst is the extreme of noisy estimates, and may be too bad"
OVERFLOWED = "some live edges were hidden from it: raise max_edges"
MASKED = "masked actions, which counted as waiting: "  # A note adds their number to this.


class Result(NamedTuple):
    """One policy on one instance. The ratio is `value / bound`; `bound` is `opt` if `optimal`."""

    instance: str
    policy: str
    value: float
    opt: float
    bound: float
    ratio: float
    optimal: bool
    objective: str
    guarantee: float | None
    notes: tuple[str, ...]


class Failure(NamedTuple):
    """An error that a policy raised on an instance, after `step` decisions."""

    instance: str
    policy: str
    step: int
    message: str


class Summary(NamedTuple):
    """One policy over all instances of one objective. `ci95` is None for a single instance."""

    policy: str
    mean_ratio: float
    ci95: tuple[float, float] | None
    worst_ratio: float
    guarantee: float | None
    objective: str
    instances: int
    mean_value: float
    optimal: bool
    notes: tuple[str, ...]


class Origin(NamedTuple):
    """An instance's labels. Equal ones share a `digest`, and dependent ones a `sample`."""

    instance: str
    digest: str
    sample: str


class Worst(NamedTuple):
    """A sampled policy's ratio on its worst instance, from `draws` episodes played afresh."""

    policy: str
    objective: str
    instance: str
    ratio: float
    draws: int


@dataclass(frozen=True)
class Report:
    """The result of `evaluate`.

    Attributes:
        results: A row per instance and policy.
        failures: The errors that policies raised. Such a policy has its other rows, but no summary.
        skipped: Default policies that fit only some instances, or not wait costs, with the reason.
        provenance: The versions, the seed and the parameters.
        origins: For each instance, the labels that say which others it equals or depends on.
        worsts: The worst ratios that were confirmed.
    """

    results: Sequence[Result]
    failures: Sequence[Failure] = ()
    skipped: dict[str, str] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)
    origins: Sequence[Origin] = ()
    worsts: Sequence[Worst] = ()

    @property
    def summary(self) -> list[Summary]:
        """A row per objective and policy."""
        failed = {failure.policy for failure in self.failures}
        groups: dict[tuple[str, str], list[Result]] = {}
        for row in self.results:
            if row.policy not in failed:
                groups.setdefault((row.objective, row.policy), []).append(row)
        return [self._summarise(rows) for rows in groups.values()]

    def ranked(self) -> dict[str, list[Summary]]:
        """The summary by objective, best mean first."""
        groups: dict[str, list[Summary]] = {}
        for row in self.summary:
            groups.setdefault(row.objective, []).append(row)
        for objective, rows in groups.items():
            rows.sort(key=lambda row: row.mean_ratio, reverse=objective == "max")
        return groups

    def left_out(self, objective: str) -> dict[str, str]:
        """Why each shipped policy has no row under an objective, if no policy was named."""
        shown = {row.policy for row in self.results if row.objective == objective}
        reasons = self.skipped | self.provenance.get("left_out", {}).get(objective, {})
        return {name: reason for name, reason in reasons.items() if name not in shown}

    def ratios(self, policy: str, objective: str | None = None) -> list[float]:
        """A policy's ratio on each instance."""
        return [row.ratio for row in self._results_of(policy, objective)]

    def worst_first(self, policy: str, objective: str) -> list[Result]:
        """A policy's rows, worst first. Equal instances make one row, with their mean ratio."""
        digests, equals = {x.instance: x.digest for x in self.origins}, dict[Any, list[Result]]()
        for place, row in enumerate(self._results_of(policy, objective)):
            equals.setdefault(digests.get(row.instance, place), []).append(row)
        pooled = [x[0]._replace(ratio=fmean(row.ratio for row in x)) for x in equals.values()]
        return sorted(pooled, key=lambda row: row.ratio, reverse=objective == "min")

    def difference(self, policy: str, other: str) -> tuple[float, tuple[float, float] | None]:
        """The mean of one policy's ratio less another's, and its paired 95% interval."""
        ours, theirs = ([x.instance for x in self._results_of(name)] for name in (policy, other))
        if not ours or ours != theirs:
            raise HyperMatchError(f"{policy} and {other} have no results on the same instances")
        pairs = zip(self.ratios(policy), self.ratios(other), strict=True)
        return mean_and_interval([a - b for a, b in pairs], self._samples(ours))

    def rows(self, objective: str | None = None) -> list[list[str]]:
        """The headings, then a row of text per policy, best first, for one objective or each."""
        rows = [["policy", "mean ratio", "95% interval", "worst", "guarantee", "mean value"]]
        for name, summaries in self.ranked().items():
            if objective in (None, name):
                rows += [_cells(summary, _footnotes(summaries)) for summary in summaries]
        return rows

    def __str__(self) -> str:
        """A table for each objective, with its notes."""
        blocks = [
            render(self._title(summaries[0]), self.rows(objective), self._notes(summaries))
            for objective, summaries in self.ranked().items()
        ]
        if failed := dict.fromkeys(failure.policy for failure in self.failures):
            blocks.append(for_console(f"{', '.join(failed)} failed"))
        if "left_out" in self.provenance and not self.provenance.get("all_policies"):
            blocks.append("`all_policies=True` plays more policies.")
        return "\n\n".join(blocks)

    def to_dict(self) -> dict[str, Any]:
        """The report as strict JSON, in which an infinite ratio is null."""
        return {
            "results": [strict(row) for row in self.results],
            "summary": [strict(row) for row in self.summary],
            "failures": [row._asdict() for row in self.failures],
            "worsts": [strict(row) for row in self.worsts],
            "skipped": self.skipped,
            "provenance": self.provenance,
        }

    def save_csv(self, path: PathLike) -> None:
        """Write the results. Text that a spreadsheet would run as a formula gets an apostrophe."""
        stamp = self.provenance.get("seed"), self.provenance.get("versions", {}).get("hypermatch")
        rows = ((*row[:-1], "; ".join(row.notes), *stamp) for row in self.results)
        write_csv(path, [*Result._fields, "seed", "version"], rows)

    def _results_of(self, policy: str, objective: str | None = None) -> list[Result]:
        return [x for x in self.results if x.policy == policy and objective in (None, x.objective)]

    def _title(self, summary: Summary) -> str:
        sources = list(_sources(self._results_of(summary.policy, summary.objective)))
        shown = ", ".join(sources) if len(sources) <= 3 else f"{sources[0]} and others"
        count = f"{summary.instances:,} instance" + "s" * (summary.instances > 1)
        better = "higher" if summary.objective == "max" else "lower"
        return f"{shown}: {summary.objective}, {count} ({better} is better)"

    def _notes(self, summaries: list[Summary]) -> Iterator[str]:
        """The lines below one objective's table."""
        yield from (f"  {mark} {note}" for note, mark in _footnotes(summaries).items())
        rows = self._results_of(summaries[0].policy, objective := summaries[0].objective)
        if gaps := [abs(x.bound - x.opt) / max(x.bound, x.opt) for x in rows if not x.optimal]:
            yield (
                f"  * against the bound: the optimum is not proved on {len(gaps)} of {len(rows)} "
                f"(largest gap {max(gaps):.2%})"
            )
        needed, sizes = "two independent instances", self.provenance.get("families", {})
        for source, played in _sources(rows).items():
            if played < (size := sizes.get(source, 0)):
                yield f"  the worst is of only {played:,} of the {size:,} members of {source}"
            elif size:
                needed = "two rounds of a family"
                yield f"  all {size:,} members of {source} were played"
        if all(summary.ci95 is None for summary in summaries):
            yield f"  no interval: that needs finite ratios on {needed}"
        if self.provenance.get("delay_matters") and all(x.guarantee is None for x in summaries):
            yield "  no guarantee: the proofs need waiting to be free, and nobody to withdraw"
        is_full = self.provenance.get("all_policies")
        left_out = self.left_out(objective).items()
        yield from grouped(
            (x, f"left out, as {why}") for x, why in left_out if is_full or x in self.skipped
        )

    def _samples(self, instances: Sequence[str]) -> list[str]:
        """Each instance's `Origin.sample`, or its number where the report records no origins."""
        known = {origin.instance: origin.sample for origin in self.origins}
        return [known.get(name) or re.sub(r"(?s).*(#\d+)$", r"\1", name) for name in instances]

    def _summarise(self, rows: list[Result]) -> Summary:
        """Summarise one policy's rows under one objective. A confirmed worst ratio is preferred."""
        policy, objective, ratios = rows[0].policy, rows[0].objective, [row.ratio for row in rows]
        worse = min if objective == "max" else max
        mean, interval = mean_and_interval(ratios, self._samples([row.instance for row in rows]))
        notes, worst = merged_notes(note for row in rows for note in row.notes), worse(ratios)
        if confirmed := [x.ratio for x in self.worsts if x[:2] == (policy, objective)]:
            worst = worse(*confirmed, mean)
        elif SAMPLED in notes:
            first, *others = self.worst_first(policy, objective)
            worst, notes = first.ratio, (*notes, UNCONFIRMED) if others else notes
        guarantees = [row.guarantee for row in rows if row.guarantee is not None]
        guarantee = worse(guarantees) if len(guarantees) == len(rows) else None
        about = len(rows), fmean(row.value for row in rows), all(row.optimal for row in rows), notes
        return Summary(policy, mean, interval, worst, guarantee, objective, *about)


def merged_notes(notes: Iterable[str]) -> tuple[str, ...]:
    """The distinct notes of several rows, with their numbers of masked actions added up."""
    texts, masked = set(), 0
    for note in notes:
        if note.startswith(MASKED) and note[len(MASKED) :].isdecimal():
            masked += int(note[len(MASKED) :])
        else:
            texts.add(note)
    return (*sorted(texts), *([f"{MASKED}{masked}"] if masked else []))


def _sources(rows: Iterable[Result]) -> Counter[str]:
    """How many of these rows each source has."""
    return Counter(row.instance.rpartition("#")[0] or row.instance for row in rows)


def _footnotes(summaries: list[Summary]) -> dict[str, str]:
    """Each distinct note of a table, with its mark: [1], [2] and so on."""
    notes = dict.fromkeys(note for summary in summaries for note in summary.notes)
    return {note: f"[{number}]" for number, note in enumerate(notes, 1)}


def _cells(row: Summary, footnotes: dict[str, str]) -> list[str]:
    mark = "" if row.optimal else "*"
    interval = "{:.3f} to {:.3f}" if row.ci95 and row.ci95[0] < 0 else "{:.3f}-{:.3f}"
    return [
        " ".join([row.policy, *(footnotes[note] for note in row.notes)]),
        f"{row.mean_ratio:.3f}{mark}",
        "-" if row.ci95 is None else interval.format(*row.ci95),
        f"{row.worst_ratio:.3f}{mark}",
        "-" if row.guarantee is None else f"{row.guarantee:.3g}",
        f"{row.mean_value:,.2f}" if 1 <= abs(row.mean_value) < 1e9 else f"{row.mean_value:.4g}",
    ]


def strict(row: NamedTuple) -> dict[str, Any]:
    """A row as a dictionary for strict JSON, in which infinity becomes null."""
    return {key: None if x in (math.inf, -math.inf) else x for key, x in row._asdict().items()}
