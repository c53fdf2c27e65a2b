"""Write the suite's stored figures into the manual: python -m benchmarks.leaderboard"""

import re
from pathlib import Path

from benchmarks.results.page import PICTURES, Rows, put
from hypermatch_env import compare
from hypermatch_env.base.storage import replacing, write_csv
from hypermatch_env.scoring.leaderboard import LEARNERS, ROWS, stored_names, stored_result
from hypermatch_env.scoring.suite_result import TaskResult
from hypermatch_env.scoring.suite_tasks import DEFAULT_SUITE, Task, tasks_of

PAGE, TASKS_PAGE, README = Path("docs/suite.md"), Path("docs/tasks.md"), Path("README.md")
EVERY_METHOD = Path("docs/leaderboard.csv")

_TASKS = tasks_of(DEFAULT_SUITE)
_IN_README = ("random", "ride", "lobby", "delivery")


def tables() -> dict[tuple[Path, str], Rows]:
    """Each table, keyed by its page and by the comment that marks its place."""
    comparison = compare(list(ROWS))
    ranked, scores = [x.name for x in comparison.methods], comparison.rows()
    board = [[_code(row[0]), *row[1:6], row[7]] for row in scores]
    by_task = [
        [x.name, *(f"{y.by_task[x.name].value:z.2f}" for y in comparison.methods)]
        for x in comparison.tasks
    ]
    worsts = [
        [x.name, *(f"{_row(name, x).worst_ratio:.2f}" for name in ranked)]
        for x in _TASKS
        if x.members
    ]
    shown = [x for x in _TASKS if x.name in _IN_README]
    ratios = [[f"{_row(name, x).mean_ratio:.3f}" for x in shown] for name in ranked]
    headline = [
        [*row[:2], row[4], *own] for row, own in zip(board, [_IN_README, *ratios], strict=True)
    ]
    return {
        (PAGE, "leaderboard"): iter(board),
        (PAGE, "by task"): iter([["task", *map(_code, ranked)], *by_task, *worsts]),
        (README, "leaderboard"): iter(headline),
    }


def facts(task: Task) -> str:
    """The line that opens a task's entry."""
    x, row, sign = task.scenario, _row("greedy", task), 1 if task.objective == "max" else -1
    planner, most = row.planner_ratio, abs((row.ceiling or 1) - row.planner_ratio)
    ratios = {name: _ratio(_row(name, task)) for name in ("pretrained", *LEARNERS)}
    least = max(sign * (ratio - planner) for ratio in ratios.values())
    limit = f"; **ceiling** {row.ceiling:.3f}" if row.ceiling else ""
    return (
        f"`{task.env_id}`: {task.objective}, n={x.n}, d={x.d}, k={x.k}; {task.count:,} instances. "
        f"**Greedy** {_ratio(row):.3f}; **best planner** `{row.planner}`, {planner:.3f}{limit}; "
        f"**room** {max(least, 0):.3f} to {most:.3f}."
    )


def _row(method: str, task: Task) -> TaskResult:
    return next(row for row in stored_result(method).tasks if row.task == task.name)


def _ratio(row: TaskResult) -> float | None:
    return row.worst_ratio if row.counts == "worst" else row.mean_ratio


def _code(name: str) -> str:
    return f"`{name}`" if name in ROWS else name


def _write_every_method() -> None:
    """Write each stored method's headline score, and its ratio on each task."""
    results = sorted(
        map(stored_result, stored_names()), key=lambda x: (x.score is None, -(x.score or 0))
    )
    figures = ([x.score, *map(_ratio, x.tasks)] for x in results)
    cells = (["" if x is None else round(x, 4) + 0.0 for x in own] for own in figures)
    rows = ([x.policy, *own] for x, own in zip(results, cells, strict=True))
    write_csv(EVERY_METHOD, ["method", "score", *(task.name for task in _TASKS)], rows)


if __name__ == "__main__":
    for (page, mark), rows in tables().items():
        put(mark, rows, page)
    text = TASKS_PAGE.read_text("utf-8")
    for task in _TASKS:
        text = re.sub(rf"(?m)^`{task.env_id}`: .*", facts(task), text)
    with replacing(TASKS_PAGE) as draft:
        draft.write_text(text, "utf-8")
    _write_every_method()
    compare(list(ROWS)).plot(PICTURES / "suite.png")
