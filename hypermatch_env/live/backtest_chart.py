"""The chart of a backtest: what is saved against how long requests wait."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from hypermatch_env.base.storage import PathLike
from hypermatch_env.environment import canvas
from hypermatch_env.environment.canvas import BLUE, GREEN, ORANGE, PURPLE, RED, SKY
from hypermatch_env.errors import printable

_MOST_LABELS = 12


def plot_backtest(runs: Sequence[Any], path: PathLike) -> None:
    """Draw a backtest's results, in a panel for each unit of waiting."""
    units = list(dict.fromkeys(run.wait_unit for run in runs))
    looks = zip(itertools.cycle((BLUE, ORANGE, GREEN, RED, PURPLE, SKY)), itertools.cycle("os^Dv"))
    styles = dict(zip(dict.fromkeys(run.policy for run in runs), looks, strict=False))
    with canvas.drawing(7, 0.4 + 4 * len(units)) as figure:
        lines: dict[str, Any] = {}
        for axes, unit in zip(figure.subplots(len(units), squeeze=False)[:, 0], units, strict=True):
            lines |= _draw(axes, [run for run in runs if run.wait_unit == unit], styles)
            axes.set(xlabel=f"mean wait, {'seconds' if unit == 's' else unit}")
        figure.legend(lines.values(), map(printable, lines), loc="outside lower center", ncols=4)
        canvas.save(figure, path)


def _draw(axes: Axes, runs: Sequence[Any], styles: dict[str, tuple[str, str]]) -> dict[str, Any]:
    """Draw and return a line for each policy, and label each instance at its highest point."""
    lines, names = {}, list(dict.fromkeys(run.instance for run in runs))
    for policy, (colour, marker) in styles.items():
        points = sorted((run.mean_wait, run.gain) for run in runs if run.policy == policy)
        [lines[policy]] = axes.plot(*zip(*points, strict=True), color=colour, marker=marker, ms=5)
    for name in names if len(names) <= _MOST_LABELS else ():
        top = max((run.gain, run.mean_wait) for run in runs if run.instance == name)[::-1]
        label = printable(Path(name).name.removesuffix(".json"))
        axes.annotate(label[:30], top, (0, 7), textcoords="offset points", ha="center", fontsize=8)
    axes.update_datalim([(0, 0)])
    axes.margins(0.08)
    axes.set(ylabel="total saving", xlim=(0, None), ylim=(0, None))
    return lines
