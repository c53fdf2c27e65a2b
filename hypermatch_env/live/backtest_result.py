"""What a backtest found, as rows, text, JSON and CSV."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from hypermatch_env.base.storage import PathLike, write_csv
from hypermatch_env.scoring.printing import render
from hypermatch_env.scoring.report import strict


class BacktestRow(NamedTuple):
    """One policy on one table at one wait. Waits are those of all requests, however they ended."""

    instance: str
    policy: str
    value: float  # It includes the cost of waiting.
    opt: float | None  # It is None, as is the ratio, where the groups were too many to list.
    ratio: float | None  # It is taken against the bound, unless `optimal`.
    matched: float  # the share of the requests that were matched
    mean_wait: float
    p95_wait: float
    gain: float  # It leaves out the cost of waiting.
    objective: str
    optimal: bool
    wait_unit: str  # "s", or "steps" on an instance without a clock
    wait_cost: float
    wait: float | None  # the seconds that a request without a due time could wait


class RequestRow(NamedTuple):
    """How one request ended. `group` is the number that a match's members share."""

    instance: str
    policy: str
    id: str
    outcome: str
    group: int | None
    wait: float  # how long it waited
    allowed_wait: float | None  # the `wait` of its `BacktestRow`


class Pooled(NamedTuple):
    """The means of one policy's `BacktestRow`s at one wait, and its saving against the baseline."""

    instances: tuple[str, ...]
    policy: str
    wait: float | None
    value: float
    opt: float | None
    ratio: float | None
    matched: float
    mean_wait: float
    p95_wait: float
    gain: float
    wait_cost: float
    objective: str
    optimal: bool
    wait_unit: str
    saving: float | None = None  # It is per table, and positive is better under max and min.
    saving_share: float | None = None  # It is a share of the baseline's value, if that is positive.
    ci95: tuple[float, float] | None = None
    samples: int | None = None  # the tables that the interval is over, or a lone table's stretches
    baseline_wait: float | None = None  # the baseline's wait, against which the saving is taken

    @property
    def net_gain(self) -> float:
        """The gain less the cost of waiting. Higher is better under max and min."""
        return self.gain - self.wait_cost


class Comparison(NamedTuple):
    """Rows that can be set side by side, and the best of them but the baseline's.

    A row's saving is against the baseline at the same wait, and that of `best` against the baseline
    at its own best wait. The interval of `best` is widened, as luck may have got it picked.
    """

    rows: list[Pooled]
    best: Pooled | None


@dataclass(frozen=True, repr=False)
class Backtest:
    """`results` has a row for each table, wait and policy, and `groups` one for each request too.

    `summary` pools the results over the tables. `baseline` is the name of that policy, if any.
    `columns` has the column that was chosen for each role, by table.
    """

    results: list[BacktestRow]
    groups: list[RequestRow]
    _comparisons: list[Comparison]
    baseline: str | None
    columns: dict[str, dict[str, str]]

    @property
    def summary(self) -> list[Pooled]:
        """A row for each wait and policy, the baseline included."""
        return [row for comparison in self._comparisons for row in comparison.rows]

    @property
    def best(self) -> Pooled | None:
        """The best policy and wait, the baseline apart. None if the rows cannot all be compared."""
        return self._comparisons[0].best if len(self._comparisons) == 1 else None

    def to_dict(self) -> dict[str, Any]:
        """The results and the savings as strict JSON."""
        return {
            "results": [strict(row) for row in self.results],
            "baseline": self.baseline,
            "columns": self.columns,
            "summary": [strict(row) for row in self.summary],
            "best": self.best and strict(self.best),
        }

    def save_groups(self, path: PathLike) -> None:
        """Write `groups` as CSV. An id that a spreadsheet would run gets an apostrophe."""
        write_csv(path, RequestRow._fields, self.groups)

    def plot(self, path: PathLike) -> None:
        """Draw the gain against the mean wait, with a line for each policy through its waits."""
        from hypermatch_env.live.backtest_chart import plot_backtest

        plot_backtest(self.summary, self.baseline, path)

    def rows(self, instance: str | None = None) -> list[list[str]]:
        """The headings, then the text of each row of `summary`, or of those with this instance."""
        return self._cells([x for x in self.summary if instance in (None, *x.instances)])

    def __repr__(self) -> str:
        """A table for each comparison, with the answer below it."""
        return "\n\n".join(
            render(_title(x.rows), self._cells(x.rows), self._notes(x)) for x in self._comparisons
        )

    def _cells(self, rows: list[Pooled]) -> list[list[str]]:
        """The headings and the rows, without the columns that have nothing to say."""
        columns = {
            "policy": [x.policy for x in rows],
            "wait": ["-" if x.wait is None else f"{x.wait:,g} s" for x in rows],
            "value": [_amount(x.value, digits=4) for x in rows],
            "saving": ["baseline" if x.saving is None else _saving(x) for x in rows],
            "95% interval": [_interval(x) for x in rows],
            "wait cost": [_amount(x.wait_cost) for x in rows],
            "ratio": [
                "-" if x.ratio is None else f"{x.ratio:.3f}{'*' * (not x.optimal)}" for x in rows
            ],
            "matched": [f"{x.matched:.1%}" for x in rows],
            "mean wait": [f"{x.mean_wait:,.1f} {x.wait_unit}" for x in rows],
            "95% wait": [f"{x.p95_wait:,.1f} {x.wait_unit}" for x in rows],
        }
        if all(x.wait is None for x in rows):
            del columns["wait"]
        if self.baseline is None:
            del columns["saving"], columns["95% interval"]
        if not any(x.wait_cost for x in rows):
            del columns["wait cost"]
        return [list(columns), *map(list, zip(*columns.values(), strict=True))]

    def _notes(self, comparison: Comparison) -> list[str]:
        (rows, best), notes = comparison, []
        savers = [x for x in rows if x.saving is not None]
        chosen = (", ".join(map("=".join, x.items())) for x in self.columns.values())
        notes += [f"  columns: {text}" for text in dict.fromkeys(chosen)]
        if any(x.opt is not None and not x.optimal for x in rows):
            notes.append("  * against the bound: the optimum is not proved")
        if any(x.opt is None for x in rows):
            notes.append("  Where the groups are too many to list, there is no optimum or ratio.")
        if counts := {x.samples or 0 for x in savers if x.ci95 and len(x.instances) == 1}:
            count = " to ".join(map(str, sorted({min(counts), max(counts)})))
            notes.append(f"  Intervals are over {count} stretches of the one table.")
        if any(x.ci95 is None for x in savers):
            notes.append("  A table that is short against the wait gives no interval: add tables.")
        if best and (savers or len({x.wait for x in rows}) > 1):
            notes += ["", *self._answer(best, rows)]
        return notes

    def _answer(self, best: Pooled, rows: list[Pooled]) -> list[str]:
        """Say which row is best, what it saves, and how surely."""
        line = f"Best: {best.policy}" + (
            "" if best.wait is None else f" at a wait of {best.wait:,g} s"
        )
        if best.saving is None:
            return [f"{line}."]
        line += f", which {'loses' if best.saving < 0 else 'saves'} {_saving(best, signed=False)}"
        line += f" against {self.baseline}"
        if best.baseline_wait is not None and len({x.wait for x in rows}) > 1:
            line += f" at its own best wait, {best.baseline_wait:,g} s"
        if best.ci95 is None:
            return [f"{line}."]
        choices = sum(x.saving is not None for x in rows)
        picked = f", widened for picking the best of {choices}," * (choices > 1)
        doubt = ": it may be chance" * (best.ci95[0] < 0 < best.ci95[1])
        return [f"{line}.", f"The saving's 95% interval{picked} is {_interval(best)}{doubt}."]


def _title(rows: list[Pooled]) -> str:
    first, names = rows[0], list(dict.fromkeys(name for x in rows for name in x.instances))
    title = f"{names[0]}{f' and {len(names) - 1:,} more' * (len(names) > 1)}: {first.objective}"
    if first.opt is not None and len(names) == len({x.wait for x in rows}) == 1:
        best = "the optimum" if first.optimal else "the best found"
        return f"{title}, and {best} is {first.opt:,.6g}"
    means = ", means per table" * any(len(x.instances) > 1 for x in rows)
    return f"{title}{means} (a {'higher' if first.objective == 'max' else 'lower'} value is better)"


def _saving(row: Pooled, signed: bool = True) -> str:
    sign = -1 if not signed and (row.saving or 0) < 0 else 1
    share = "" if row.saving_share is None else f" ({sign * row.saving_share + 0.0:.1%})"
    return _amount(sign * (row.saving or 0)) + share


def _interval(row: Pooled) -> str:
    return "-" if row.ci95 is None else " to ".join(map(_amount, row.ci95))


def _amount(number: float, digits: int = 3) -> str:
    is_whole = 10 ** (digits - 1) - 1 <= abs(number) < 1e15
    return f"{number:,.0f}" if is_whole else f"{number + 0.0:.{digits}g}"
