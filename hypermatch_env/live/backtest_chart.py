"""The chart of a backtest: what is gained against how long requests wait."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from hypermatch_env.base.storage import PathLike
from hypermatch_env.environment import canvas
from hypermatch_env.environment.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from hypermatch_env.errors import printable
from hypermatch_env.live.backtest_result import Pooled

_MOST_LABELS = 12  # Points get no labels if there would be more different ones.
_BASELINE = {"color": "black", "marker": "o", "markerfacecolor": "white", "linestyle": "--"}
_BAR: Any = {"alpha": 0.35, "linewidth": 3, "solid_capstyle": "butt", "zorder": 1}
_LEGEND_WIDTH = 100  # in characters
_SIDES = (-1, 1), (1, -1), (1, 1), (-1, -1), (-1, 0), (1, 0)  # where a label may be, right and up


def plot_backtest(rows: Sequence[Pooled], baseline: str | None, path: PathLike) -> None:
    """Draw a backtest's summary, in a panel for each unit of waiting."""
    units = list(dict.fromkeys(row.wait_unit for row in rows))
    looks = zip(itertools.cycle((BLUE, ORANGE, GREEN, RED, PURPLE, SKY)), itertools.cycle("os^Dv"))
    styles: dict[str, dict[str, Any]] = {
        policy: _BASELINE
        if policy == baseline
        else dict(zip(("color", "marker"), next(looks), strict=True))
        for policy in dict.fromkeys(row.policy for row in rows)
    }
    with canvas.drawing(7, 0.4 + 4 * len(units)) as figure:
        panels = figure.subplots(len(units), squeeze=False)[:, 0]
        parts = [[row for row in rows if row.wait_unit == unit] for unit in units]
        for axes, part in zip(panels, parts, strict=True):
            lines = _draw(axes, part, styles)
        names = [printable(x)[:60] + ", the baseline" * (x == baseline) for x in styles]
        widths = [len(name) + 8 for name in names]
        columns = len(names) if sum(widths) <= _LEGEND_WIDTH else _LEGEND_WIDTH // max(widths)
        figure.legend(lines, names, loc="outside lower center", ncols=columns)
        figure.draw_without_rendering()  # The labels are placed once the layout is known.
        for axes, part in zip(panels, parts, strict=True):
            _label(axes, part, styles)
        canvas.save(figure, path)


def _draw(axes: Axes, rows: Sequence[Pooled], styles: dict[str, dict[str, Any]]) -> list[Any]:
    """Draw and return a line for each policy. A bar is the interval of a point's saving."""
    lines = []
    for policy, style in styles.items():
        own = sorted(
            (x for x in rows if x.policy == policy), key=lambda x: (x.wait or 0, x.mean_wait)
        )
        lines += axes.plot([x.mean_wait for x in own], [x.net_gain for x in own], ms=5, **style)
        if style is _BASELINE and len(own) == 1:
            axes.axhline(own[0].net_gain, color="black", linestyle="--", linewidth=0.8, zorder=1)
        for row in own:
            if row.ci95:
                half = (row.ci95[1] - row.ci95[0]) / 2
                ends = row.net_gain - half, row.net_gain + half
                axes.plot([row.mean_wait] * 2, ends, color=style["color"], **_BAR)
    if min(row.net_gain for row in rows) < 0:
        axes.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    axes.update_datalim([(0, rows[0].net_gain)])
    axes.margins(0.1)
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
    gain = "gain less the cost of waiting" if any(row.wait_cost for row in rows) else "gain"
    tables, unit = max(len(row.instances) for row in rows), rows[0].wait_unit
    keys = [f"Means of {tables:,} tables."] * (tables > 1)
    if _differ_in_wait(rows):
        waits = set(_labels(rows))
        keys += [
            "Labels give the wait allowed." if len(waits) > 1 else f"The wait is {min(waits)}."
        ]
    keys += ["Bars are 95% intervals of the saving at that wait."] * any(row.ci95 for row in rows)
    axes.set_title(" ".join(keys), color="0.35", fontsize=8)
    gain += " (higher is better)" * (rows[0].objective == "min")
    axes.set(
        xlabel=f"mean wait, {'seconds' if unit == 's' else unit}",
        ylabel=gain,
        xlim=(-0.02 * axes.get_xlim()[1], None),
    )
    return lines


def _label(axes: Axes, rows: Sequence[Pooled], styles: dict[str, dict[str, Any]]) -> None:
    """Label the points, highest first. A label that would hide another or a point is left out."""
    texts = _labels(rows)
    if not 1 < len(set(texts)) <= _MOST_LABELS:
        return
    points = axes.transData.transform([(row.mean_wait, row.net_gain) for row in rows])
    lines = [line.get_transform().transform_path(line.get_path()) for line in axes.lines]
    taken: list[Any] = []
    for row, text in sorted(zip(rows, texts, strict=True), key=lambda x: -x[0].net_gain):
        for most_crossed, (right, up) in itertools.product((0, len(lines)), _SIDES):
            label = axes.annotate(
                text,
                (row.mean_wait, row.net_gain),
                (5 * right, 4 * up),
                textcoords="offset points",
                ha="left" if right > 0 else "right",
                va=("top", "center", "bottom")[up + 1],
                color=styles[row.policy]["color"],
                fontsize=8,
                in_layout=False,
            )
            box = label.get_window_extent().padded(2)
            crossed = sum(line.intersects_bbox(box, filled=False) for line in lines)
            is_clear = not (box.count_overlaps(taken) or box.count_contains(points))
            if (
                is_clear
                and crossed <= most_crossed
                and axes.bbox.x0 < box.x0 < box.x1 < axes.bbox.x1
            ):
                taken.append(box)
                break
            label.remove()


def _labels(rows: Sequence[Pooled]) -> list[str]:
    """What tells each point from the others of its line: its wait, or else its first instance."""
    if _differ_in_wait(rows):
        return [f"{row.wait:,g} s" for row in rows]
    return [printable(Path(x.instances[0]).name.removesuffix(".json"))[:30] for x in rows]


def _differ_in_wait(rows: Sequence[Pooled]) -> bool:
    """Whether each of a policy's points has a wait of its own."""
    return len({(row.policy, row.wait) for row in rows if row.wait is not None}) == len(rows)
