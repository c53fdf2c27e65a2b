"""The results of an evaluation, and their summary."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.storage import PathLike, replacing
from hypermatch_env.errors import HyperMatchError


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
    """A policy that raised."""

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


@dataclass(frozen=True)
class Report:
    """What `evaluate` returns.

    Attributes:
        results: A row per instance and policy.
        failures: Where a policy raised. Such a policy keeps its other rows but has no summary.
        skipped: Default policies that gave up on some instance, with the reason.
        provenance: The versions, the seed and the parameters.
    """

    results: Sequence[Result]
    failures: Sequence[Failure] = ()
    skipped: dict[str, str] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def summary(self) -> list[Summary]:
        """A row per objective and policy."""
        failed = {failure.policy for failure in self.failures}
        groups: dict[tuple[str, str], list[Result]] = {}
        for row in self.results:
            if row.policy not in failed:
                groups.setdefault((row.objective, row.policy), []).append(row)
        return [_summarise(rows) for rows in groups.values()]

    def ranked(self) -> dict[str, list[Summary]]:
        """The summary by objective, best mean first."""
        groups: dict[str, list[Summary]] = {}
        for row in self.summary:
            groups.setdefault(row.objective, []).append(row)
        for objective, rows in groups.items():
            rows.sort(key=lambda row: row.mean_ratio, reverse=objective == "max")
        return groups

    def ratios(self, policy: str, objective: str | None = None) -> list[float]:
        """A policy's ratio on each instance."""
        rows = (row for row in self.results if row.policy == policy)
        return [row.ratio for row in rows if objective in (None, row.objective)]

    def difference(self, policy: str, other: str) -> tuple[float, tuple[float, float] | None]:
        """The mean of one policy's ratio less another's, and its paired 95% interval."""
        ours, theirs = (
            [r.instance for r in self.results if r.policy == p] for p in (policy, other)
        )
        if not ours or ours != theirs:
            raise HyperMatchError(f"{policy} and {other} have no results on the same instances")
        return mean_and_interval(np.subtract(self.ratios(policy), self.ratios(other)).tolist())

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON, in which an infinite ratio is null."""
        return {
            "results": [strict(row) for row in self.results],
            "summary": [strict(row) for row in self.summary],
            "failures": [row._asdict() for row in self.failures],
            "skipped": self.skipped,
            "provenance": self.provenance,
        }

    def save_csv(self, path: PathLike) -> None:
        """Write the results. Text that a spreadsheet would run as a formula gets an apostrophe."""
        stamp = self.provenance.get("seed"), self.provenance.get("versions", {}).get("hypermatch")
        with replacing(path) as draft, open(draft, "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow([*Result._fields, "seed", "version"])
            for row in self.results:
                writer.writerow(map(_inert, (*row[:-1], "; ".join(row.notes), *stamp)))


def mean_and_interval(values: Sequence[float]) -> tuple[float, tuple[float, float] | None]:
    """The mean, and its 95% interval by Student's t."""
    from scipy.special import stdtrit

    mean = math.fsum(values) / len(values)
    if len(values) < 2 or not math.isfinite(mean):
        return mean, None
    half = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / len(values) ** 0.5)
    return mean, (mean - half, mean + half)


def strict(row: Result | Summary) -> dict[str, Any]:
    """A row as strict JSON."""
    return {key: None if value == math.inf else value for key, value in row._asdict().items()}


def _summarise(rows: list[Result]) -> Summary:
    worst = min if rows[0].objective == "max" else max
    ratios = [row.ratio for row in rows]
    guarantees = [row.guarantee for row in rows if row.guarantee is not None]
    return Summary(
        rows[0].policy,
        *mean_and_interval(ratios),
        worst(ratios),
        worst(guarantees) if len(guarantees) == len(rows) else None,
        rows[0].objective,
        len(rows),
        math.fsum(row.value for row in rows) / len(rows),
        all(row.optimal for row in rows),
        tuple(sorted({note for row in rows for note in row.notes})),
    )


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = cell.encode(errors="backslashreplace").decode()
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
