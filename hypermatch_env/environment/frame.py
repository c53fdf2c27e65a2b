"""The environment's picture. It shows nothing that has not arrived."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from hypermatch_env.base.arrays import Ints
from hypermatch_env.engine.episode import Episode
from hypermatch_env.environment import panels
from hypermatch_env.environment.canvas import BLUE, GREEN, GREY, RED, SKY, Pixels, drawing, pixels
from hypermatch_env.environment.frame_text import headline, time_left
from hypermatch_env.instance import vertex_tuples


def frame(episode: Episode, hide_patience: bool) -> Pixels:
    """The timeline, the pool with its time left, and for rides a map."""
    instance, left = episode.instance, time_left(episode, hide_patience)
    arrived = min(episode.time + 1, instance.n)
    span = min(2 * instance.d + 2, instance.n)
    first = max(arrived - span, 0)
    committed = [commit.edge for commit in episode.commits if commit.edge[-1] >= first]
    matched, critical = [v for edge in committed for v in edge], episode.pool[left == 0]
    with drawing(9.6, 4.8, layout=None) as figure:
        width = 0.53 if instance.feature_kind == "ride" else 0.9
        row = figure.add_axes((0.07, 0.42, width, 0.48))
        panels.timeline(row, first, first + span, min(instance.d, instance.n))
        panels.arcs(row, vertex_tuples(episode.live), SKY, 1)
        panels.arcs(row, committed, GREEN, -1)
        for vertices, colour in (
            (range(first, arrived), GREY),
            (matched, GREEN),
            (episode.pool, BLUE),
        ):
            panels.dots(row, vertices, colour)
        panels.dots(row, critical, RED, scale=3)
        row.tick_params(labelbottom=False)
        _bars(figure.add_axes((0.07, 0.11, width, 0.26), xlim=row.get_xlim()), episode, left)
        if instance.feature_kind == "ride":
            city = figure.add_axes((0.65, 0.11, 0.33, 0.76))
            panels.city(city, instance, arrived)
            for vertices, colour in ((matched, GREEN), (episode.pool, BLUE), (critical, RED)):
                panels.trips(city, instance, vertices, colour)
        figure.text(0.02, 0.95, headline(episode), size=10)
        key = panels.key(waiting=BLUE, critical=RED, live=SKY, committed=GREEN, left_alone=GREY)
        figure.legend(handles=key, loc="upper right", ncols=5, handlelength=1, columnspacing=1)
        return pixels(figure)


def _bars(axes: Axes, episode: Episode, left: Ints) -> None:
    d, pool = episode.instance.d, episode.pool
    bars = np.stack([pool, 0 * left, pool, left], axis=1).reshape(-1, 2, 2)
    width = min(max(220 / np.diff(axes.get_xlim())[0], 0.5), 10)
    axes.add_collection(LineCollection(list(bars), colors=BLUE, lw=width), False)
    panels.dots(axes, pool[left == 0], RED, scale=3)
    axes.set(ylim=(-0.08 * d, d), xlabel="vertex, in order of arrival", ylabel="time left")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


class Screen:
    """Shows frames on the screen, through whichever backend Matplotlib finds."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        self._pyplot, self._figure = pyplot, pyplot.figure("HyperMatch", figsize=(9.6, 4.8))

    def show(self, picture: Pixels, seconds: float) -> None:
        """Replace the picture, and let the window draw it."""
        self._figure.clear()
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.imshow(picture)
        axes.set_axis_off()
        if self._figure.canvas.required_interactive_framework:
            self._pyplot.pause(seconds)

    def close(self) -> None:
        """Close the window."""
        self._pyplot.close(self._figure)
