"""Pool a backtest's results over its tables, and take each policy's saving against a baseline."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.live.backtest_result import BacktestRow, Comparison, Pooled
from hypermatch_env.scoring.intervals import mean_and_interval

# A lone table is cut into at most so many stretches. On average each has so many requests or more,
# and it lasts so many times the 95% wait, so that few decisions reach from one into the next.
_MOST_STRETCHES, _REQUESTS_IN_STRETCH, _WAITS_IN_STRETCH = 10, 20, 10


class Run(NamedTuple):
    """One policy's play of one table at one wait.

    Attributes:
        row: Its result.
        sample: A label that runs on the same requests share.
        times: (n,) when each request arrived.
        values: (n,) each request's part of the row's value.
    """

    row: BacktestRow
    sample: str
    times: Floats
    values: Floats


def comparisons(runs: Sequence[Run], baseline: str | None, is_pooled: bool) -> list[Comparison]:
    """Sort the runs into comparisons. Unless `is_pooled`, each instance has its own.

    Runs are averaged only if they have the same objective and unit, and are of different samples.
    So two variants of one table at one wait, such as k=2 and k=3, are in different comparisons.
    """
    parts, seen = dict[object, list[Run]](), Counter[object]()
    for run in runs:
        row = run.row
        kind = row.objective, row.wait_unit
        seen[place := (kind, row.wait, row.policy, run.sample)] += 1
        parts.setdefault((kind, seen[place]) if is_pooled else row.instance, []).append(run)
    return [_comparison(part, baseline) for part in parts.values()]


def _comparison(runs: list[Run], baseline: str | None) -> Comparison:
    cells: dict[tuple[float | None, str], list[Run]] = {}
    for run in sorted(runs, key=lambda run: run.row.wait or 0):
        cells.setdefault((run.row.wait, run.row.policy), []).append(run)

    def against(row: Pooled, wait: float | None, best_of: int = 1) -> Pooled:
        if baseline is None or row.policy == baseline:
            return row
        return _with_saving(row, cells[row.wait, row.policy], cells[wait, baseline], best_of)

    rows = [against(_means([x.row for x in cell]), wait) for (wait, _), cell in cells.items()]
    ranked = sorted(rows, key=lambda row: -row.net_gain)
    rivals = [row for row in ranked if row.policy != baseline]
    tables = {tuple((run.sample, len(run.times)) for run in cell) for cell in cells.values()}
    if not rivals or len(tables) > 1:  # Waits that were tried on different tables have no best.
        return Comparison(rows, None)
    its_best_wait = next((row.wait for row in ranked if row.policy == baseline), None)
    return Comparison(rows, against(rivals[0], its_best_wait, best_of=len(rivals)))


def _means(rows: list[BacktestRow]) -> Pooled:
    def mean(field: str) -> float | None:
        values = [getattr(row, field) for row in rows]
        return None if None in values else sum(values) / len(values)

    fields = "value", "opt", "ratio", "matched", "mean_wait", "p95_wait", "gain", "wait_cost"
    means: dict[str, Any] = rows[0]._asdict() | {field: mean(field) for field in fields}
    del means["instance"]
    means["optimal"] = all(row.optimal for row in rows)
    return Pooled(tuple(row.instance for row in rows), **means)


def _with_saving(means: Pooled, ours: list[Run], theirs: list[Run], best_of: int) -> Pooled:
    """Add the saving on each table, with its interval over the tables or over one's stretches."""
    sign = 1 if means.objective == "max" else -1
    savings = [sign * (a.row.value - b.row.value) for a, b in zip(ours, theirs, strict=True)]
    saving, interval = mean_and_interval(savings, [run.sample for run in ours], best_of)
    samples = len(ours)
    if samples == 1:
        [a], [b] = ours, theirs
        stretches = _stretches(a.times, max(a.row.p95_wait, b.row.p95_wait))
        scaled = sign * (a.values - b.values) * len(a.times)  # Their mean is the table's saving.
        interval = mean_and_interval(scaled.tolist(), stretches.astype(str).tolist(), best_of)[1]
        samples = len(np.unique(stretches))
    base = fmean(run.row.value for run in theirs)
    share = saving / base if base > 0 else None
    return means._replace(
        saving=saving,
        saving_share=share,
        ci95=interval,
        samples=samples,
        baseline_wait=theirs[0].row.wait,
    )


def _stretches(times: Floats, wait: float) -> Ints:
    """The number of each request's stretch. All stretches last equally long."""
    span, count = times[-1] - times[0], min(_MOST_STRETCHES, len(times) // _REQUESTS_IN_STRETCH)
    if wait:
        count = min(count, int(span / (_WAITS_IN_STRETCH * wait)))
    return np.linspace(times[0], times[-1], max(count, 1) + 1)[1:-1].searchsorted(times, "right")
