"""Draw a comparison of methods: interval estimates and performance profiles, as rliable does."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hypermatch_env.base.storage import PathLike
from hypermatch_env.environment import canvas
from hypermatch_env.environment.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from hypermatch_env.errors import printable
from hypermatch_env.scoring.suite_statistics import Scores, profile


def draw(
    methods: Sequence[Any],
    scores: Mapping[str, Scores],
    chosen: Sequence[str],
    against: str,
    path: PathLike,
) -> None:
    """Draw each `Method`, the best first. Those `chosen` have a colour, and the others are grey."""
    colours = dict(zip(chosen, cycle((BLUE, ORANGE, GREEN, RED, PURPLE, SKY, "black", "sienna"))))
    titles = {"mean": "mean", "iqm": "interquartile mean", "lead": f"lead over {_short(against)}"}
    top = 0.27 * len(methods) + 0.7
    with canvas.drawing(9, top + 3) as figure:
        upper, lower = figure.subfigures(2, squeeze=False, height_ratios=[top, 3])[:, 0]
        panels = upper.subplots(1, len(titles), sharey=True)
        for axes, (statistic, title) in zip(panels, titles.items(), strict=True):
            for place, method in enumerate(methods):
                (value, low, high), colour = getattr(method, statistic), colours.get(method.name)
                axes.barh(place, high - low, 0.6, low, color=colour or GREY, alpha=0.45)
                axes.plot(value, place, "o", color=colour or "dimgrey", ms=4)
            axes.use_sticky_edges = False
            axes.set(title=title, xlabel="score, with its 95% interval")
            axes.grid(alpha=0.25)
        panels[-1].axvline(0, color="black", lw=0.8)
        panels[0].set_yticks(range(len(methods)), [_short(method.name) for method in methods])
        panels[0].set_ylim(len(methods) - 0.5, -0.5)
        _profiles(lower.subplots(), {x.name: scores[x.name] for x in methods}, colours)
        canvas.save(figure, path)


def _profiles(axes: Axes, scores: Mapping[str, Scores], colours: Mapping[str, str]) -> None:
    lowest = min(x[0].min() for own in scores.values() for x in own.by_task)
    thresholds, lines = np.linspace(np.clip(lowest, -1, 0) - 0.02, 1, 1000), []
    dashes = cycle(("-", "--", ":", "-.", (0, (6, 2)), (0, (1, 3)), (0, (5, 1, 1, 1, 1, 1))))
    for name, own in scores.items():
        style: Any = {"color": GREY, "lw": 1, "ls": "-" if name in colours else next(dashes)}
        style |= {"color": colours[name], "lw": 2, "zorder": 3} if name in colours else {}
        lines += axes.plot(thresholds, profile(own, thresholds), **style)
    markets = len(next(iter(scores.values())).by_task)
    axes.set(
        title=f"performance profile on {markets} market" + "s" * (markets > 1),
        xlabel="score: the share of greedy's regret that is removed",
        ylabel="share of runs above that score",
    )
    axes.legend(lines, map(_short, scores), loc="center left", bbox_to_anchor=(1, 0.5))


def _short(name: str) -> str:
    text = printable(name)
    return text if len(text) <= 32 else "..." + text[-29:]
