"""Draw the charts of a report, of a training run and of a trade-off."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, FixedLocator

from hypermatch_env.base.storage import PathLike
from hypermatch_env.environment import canvas
from hypermatch_env.environment.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from hypermatch_env.errors import HyperMatchError, printable
from hypermatch_env.scoring.report import Report, Summary

_MOST_DOTS = 400
_Points = Sequence[tuple[float, float, float, float | None]]


def plot_ratios(report: Report, path: PathLike) -> None:
    """Draw each policy's ratios over the instances, with its mean, its worst and its guarantee."""
    groups = report.ranked()
    if not groups:
        raise HyperMatchError("there are no results to plot")
    heights = [0.34 * len(rows) + 1 for rows in groups.values()]
    with canvas.drawing(8, sum(heights) + 0.3) as figure:
        panels = figure.subplots(len(groups), squeeze=False, height_ratios=heights)[:, 0]
        for axes, rows in zip(panels, groups.values(), strict=True):
            _distributions(axes, report, rows)
        key = {
            x: mark
            for axes in panels
            for mark, x in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(key.values(), key, loc="outside lower center", ncols=5)
        canvas.save(figure, path)


def plot_curve(
    lines: Mapping[str, Sequence[tuple[int, float]]],
    levels: Mapping[str, float],
    path: PathLike,
    score: str = "mean",
) -> None:
    """Draw each run's (steps, validation ratio) points, and a line at each baseline's ratio."""
    with canvas.drawing(7, 4) as figure:
        axes = figure.subplots()
        for (name, points), marker in zip(lines.items(), cycle("os^vDPX")):
            style: Any = {"color": BLUE, "lw": 1, "marker": marker, "ms": 4, "label": name}
            axes.plot(*np.reshape(points, (-1, 2)).T, **style)
        for (label, level), colour in zip(
            levels.items(), (RED, ORANGE, GREEN, PURPLE), strict=False
        ):
            axes.axhline(level, color=colour, ls="--", label=f"{label}: {level:.3f}")
        axes.set(
            xlabel="decisions taken in training", ylabel=f"{score} ratio on validation instances"
        )
        axes.set_xscale("log" if score == "worst" else "linear")
        axes.xaxis.set_major_formatter(EngFormatter())
        figure.legend(loc="outside lower center", ncols=4)
        canvas.save(figure, path)


def plot_trade_off(title: str, hedged: _Points, path: PathLike, shielded: _Points = ()) -> None:
    """Draw the mean against the worst ratio. A point is (p or slack, mean, worst, guarantee)."""
    curves = ("hedged", "p", hedged, RED, -12), ("shielded", "slack", shielded, BLUE, 7)
    with canvas.drawing(7, 4) as figure:
        axes = figure.subplots()
        for name, parameter, points, colour, rise in (curve for curve in curves if curve[2]):
            parameters, means, worsts, guarantees = np.array(points, float).T
            axes.plot(guarantees, means, "D--", color=colour, ms=4, label=f"{name}: guarantee")
            axes.plot(worsts, means, "o", color=colour, mfc="none", ms=9, label="worst found")
            for value, *place in zip(parameters, guarantees, means, strict=True):
                style: Any = {"textcoords": "offset points", "color": colour, "size": 8}
                axes.annotate(f"{parameter}={value:g}", tuple(place), xytext=(2, rise), **style)
        axes.margins(0.12)
        axes.set(title=printable(title), xlabel="worst-case ratio", ylabel="mean ratio")
        axes.legend()
        canvas.save(figure, path)


def _power(x: Any, exponent: float) -> Any:
    return np.sign(x) * np.abs(x) ** exponent


def _mark_infinite(axes: Axes, report: Report, rows: Sequence[Summary]) -> None:
    """Count infinite ratios at the edge, as no axis reaches them. Under max they are negative."""
    edge, is_max = axes.get_yaxis_transform(), rows[0].objective == "max"
    side, marker, name = (0, "<", "minus infinity") if is_max else (1, ">", "infinite")
    for place, row in enumerate(rows):
        if count := sum(map(math.isinf, report.ratios(row.policy, row.objective))):
            axes.plot(side, place, marker, color=RED, transform=edge, clip_on=False, label=name)
            text = f"{name} on {count:,} of {row.instances:,}"
            axes.text(1.02, place, text, color=RED, transform=edge, va="center")


def _distributions(axes: Axes, report: Report, rows: Sequence[Summary]) -> None:
    places, rng = np.arange(len(rows)), np.random.default_rng(0)
    for place, row in zip(places, rows, strict=True):
        ratios = report.ratios(row.policy, row.objective)[:_MOST_DOTS]
        jitter = rng.uniform(-0.25, 0.25, len(ratios)) * (len(ratios) > 1)
        label = None if place else "one instance"
        axes.scatter(ratios, place + jitter, 8, SKY, alpha=0.5, linewidths=0, label=label)
    axes.scatter([row.mean_ratio for row in rows], places, 160, BLUE, marker="|", label="mean")
    axes.scatter(
        [row.worst_ratio for row in rows], places, 20, "k", marker="x", lw=1, label="worst"
    )
    guarantees = [math.nan if row.guarantee is None else row.guarantee for row in rows]
    if not np.isnan(guarantees).all():
        axes.scatter(guarantees, places, 28, RED, marker="D", label="guarantee")
    if rows[0].objective == "min":  # Ratios crowd near 1, and guarantees lie far from it.
        axes.set_xscale(
            "function", functions=(lambda x: _power(x - 1, 0.5), lambda y: 1 + _power(y, 2))
        )
        axes.xaxis.set_major_locator(FixedLocator([1, 1.02, 1.1, 1.25, 1.5, 2, 3, 5, 10, 30, 100]))
    axes.axvline(1, color=GREY, lw=1)
    _mark_infinite(axes, report, rows)
    names = [printable(row.policy) for row in rows]
    axes.set_yticks(places, [name if len(name) < 45 else "..." + name[-40:] for name in names])
    axes.grid(axis="y", alpha=0.25)
    against = "the optimum" if all(row.optimal for row in rows) else "the bound on the optimum"
    better = "higher" if rows[0].objective == "max" else "lower"
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=f"ratio to {against} ({better} is better)")
    axes.set_title(
        f"{rows[0].objective}, {rows[0].instances:,} instance" + "s" * (rows[0].instances > 1)
    )
