"""Write the tables and the picture of docs/suite.md: python -m benchmarks.leaderboard"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean

import numpy as np
from matplotlib.colors import BoundaryNorm

from benchmarks.results.page import PICTURES, Rows, put
from hypermatch_env import SUITES, SuiteResult
from hypermatch_env.environment import canvas
from hypermatch_env.scoring.suite_scores import difference, suite_score, task_ratio, task_score
from hypermatch_env.scoring.suite_tasks import Task

PAGE, STOCK_PPO_RESULT = Path("docs/suite.md"), Path("benchmarks/stock_ppo.json.gz")

_SUITE, _STOCK_PPO = "v1", "stock MaskablePPO"
_TASKS = list(SUITES[_SUITE].values())
_MARKETS, _FAMILIES = ([x for x in _TASKS if bool(x.members) is kind] for kind in (False, True))
_SHORTFALLS = 0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1  # The colour changes at these.

Board = Mapping[str, Mapping[str, Sequence[float]]]
"""A board holds the ratio on each instance, keyed by policy and then by task."""


def ranked() -> Board:
    """The ratios of the shipped policies and of the stock model, the best first."""
    board: dict[str, dict[str, list[float]]] = {}
    for task in _TASKS:
        for policy, ratios in task.read_stored().shipped_ratios().items():
            board.setdefault(policy, {})[task.name] = ratios
    board[_STOCK_PPO] = SuiteResult.load(STOCK_PPO_RESULT).ratios
    return dict(sorted(board.items(), key=lambda item: -_mean_score(item[1], _TASKS)))


def tables(board: Board) -> dict[str, Rows]:
    """Each table of the page, keyed by the comment that marks its place."""
    under_max = [task for task in _MARKETS if task.objective == "max"]
    return {
        "leaderboard": _scores(board),
        "max": _ratios(board, under_max),
        "min and families": _ratios(board, [task for task in _TASKS if task not in under_max]),
        "tasks": _about_tasks(),
    }


def draw(board: Board, path: Path) -> None:
    """Draw each policy's score on each task, coloured by how far it is from the best there."""
    scores = np.array(
        [
            [task_score(x, own[x.name]) if x.name in own else np.nan for x in _TASKS]
            for own in board.values()
        ]
    )
    shortfalls = (np.nanmax(scores, axis=0) - scores).round(4)
    with canvas.drawing(12.5, 0.26 * len(board) + 1.2) as figure:
        axes, norm = figure.subplots(), BoundaryNorm(_SHORTFALLS, 256)
        image = axes.imshow(shortfalls, cmap="viridis_r", norm=norm, aspect="auto")
        for (row, column), score in np.ndenumerate(scores):
            text = "" if np.isnan(score) else f"{score:.3f}"
            colour = "white" if shortfalls[row, column] >= 0.05 else "black"
            axes.text(column, row, text, ha="center", va="center", size=8, color=colour)
        names = [x.name.replace("-", "-\n") + f"\n{x.objective}" for x in _TASKS]
        axes.set_xticks(range(len(_TASKS)), names, size=8)
        axes.set_yticks(range(len(board)), list(board))
        axes.tick_params(length=0, labeltop=True, labelbottom=False)
        axes.spines[:].set_visible(False)
        axes.axvline(len(_MARKETS) - 0.5, color="white", linewidth=4)
        axes.set_xlabel("Left: markets, by the mean. Right: families, by the worst. Blank: no fit")
        label = "short of the best score on the task"
        figure.colorbar(image, label=label, format="%g", pad=0.015, aspect=40)
        canvas.save(figure, path)


def _scores(board: Board) -> Rows:
    yield ["policy", "score", "95% interval", "tasks played", "on markets", "on families"]
    for policy, own in board.items():
        score, (low, high) = suite_score(_SUITE, own)
        parts = (f"{_mean_score(own, tasks):.3f}" for tasks in (_MARKETS, _FAMILIES))
        yield [_label(policy), f"{score:.3f}", f"{low:.3f}-{high:.3f}", str(len(own)), *parts]


def _ratios(board: Board, tasks: Sequence[Task]) -> Rows:
    yield ["policy", *(task.name for task in tasks)]
    for policy, own in board.items():
        cells = [f"{task_ratio(x, own[x.name]):.3f}" if x.name in own else "" for x in tasks]
        if any(cells):
            yield [_label(policy), *cells]


def _about_tasks() -> Rows:
    yield ["task", "id", "source", "ratio", "instances", "resolves"]
    for task in _TASKS:
        ranks = sorted(
            task.read_stored().shipped_ratios().values(), key=lambda x: -task_score(task, x)
        )
        low, high = difference(task, *ranks[:2])[1]
        kind, resolves = f"{task.counts}, {task.objective}", f"{(high - low) / 2:.4f}"
        count = f"{task.members} x {task.count // task.members}" if task.members else task.count
        yield [task.name, f"`{task.env_id}`", f"`{task.source}`", kind, str(count), resolves]


def _mean_score(ratios: Mapping[str, Sequence[float]], tasks: Sequence[Task]) -> float:
    return fmean(task_score(x, ratios[x.name]) if x.name in ratios else 0 for x in tasks)


def _label(policy: str) -> str:
    return policy if policy == _STOCK_PPO else f"`{policy}`"


if __name__ == "__main__":
    board = ranked()
    for mark, rows in tables(board).items():
        put(mark, rows, PAGE)
    draw(board, PICTURES / "suite.png")
