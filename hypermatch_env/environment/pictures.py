"""Draw an episode: the environment's frame, and the parts that replays share with it."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hypermatch_env.base.arrays import Ints
from hypermatch_env.engine.game import Commit, Episode
from hypermatch_env.engine.pool import Pool
from hypermatch_env.environment.canvas import (
    BLUE,
    GREEN,
    GREY,
    PURPLE,
    RED,
    SKY,
    Pixels,
    drawing,
    pixels,
)
from hypermatch_env.instance import Instance
from hypermatch_env.trips.roads.streets import streets_of

Edge = tuple[int, ...]

_HALF_TURN = np.linspace(0, np.pi, 17)


def frame(episode: Episode, pool: Pool, title: str) -> Pixels:
    """Draw what has arrived: the timeline, the pool's time left, and for rides a map."""
    instance, arrived = episode.instance, pool.arrived
    span = min(2 * instance.d + 2, instance.n)
    first = max(arrived - span, 0)
    committed = [x.edge for x in matches(episode) if x.edge[-1] >= first]
    withdrawn = np.flatnonzero(pool.past.timing["withdrawal"] < np.inf)
    withdrawn = withdrawn[(withdrawn >= first) & (pool.setting.deadline_kind != "hidden")]
    matched, critical = [v for edge in committed for v in edge], pool.vertices[pool.time_left == 0]
    with drawing(9.6, 4.8, layout=None) as figure:
        width = 0.53 if instance.feature_kind == "ride" else 0.9
        row = figure.add_axes((0.07, 0.42, width, 0.48))
        timeline(row, first, first + span, min(instance.d, instance.n))
        arcs(row, pool.edges, SKY, 1)
        arcs(row, committed, GREEN, -1)
        dots(row, range(first, arrived), GREY)
        dots(row, withdrawn, PURPLE)
        dots(row, matched, GREEN)
        dots(row, pool.vertices, BLUE)
        dots(row, critical, RED, scale=3)
        row.tick_params(labelbottom=False)
        _bars(figure.add_axes((0.07, 0.11, width, 0.26), xlim=row.get_xlim()), pool)
        if instance.feature_kind == "ride":
            streets = figure.add_axes((0.65, 0.11, 0.33, 0.76))
            city(streets, instance, arrived)
            for vertices, colour in ((matched, GREEN), (pool.vertices, BLUE), (critical, RED)):
                trips(streets, instance, vertices, colour)
        figure.text(0.02, 0.95, title, size=10)
        colours = key(waiting=BLUE, critical=RED, live=SKY, committed=GREEN, left_alone=GREY)
        colours += key(withdrew=PURPLE) if len(withdrawn) else []
        figure.legend(handles=colours, loc="upper right", ncols=6, handlelength=1, columnspacing=1)
        return pixels(figure)


def matches(episode: Episode) -> list[Commit]:
    """An episode's commits without the releases, whose vertices are drawn as having left alone."""
    has_releases = episode.instance.has_wait_costs
    return [x for x in episode.commits if x.gain or len(x.edge) > 1 or not has_releases]


def _bars(axes: Axes, pool: Pool) -> None:
    d, vertices, left = pool.setting.d, pool.vertices, pool.time_left
    bars = np.stack([vertices, 0 * left, vertices, left], axis=1).reshape(-1, 2, 2)
    width = min(max(220 / np.diff(axes.get_xlim())[0], 0.5), 10)
    axes.add_collection(LineCollection(list(bars), colors=BLUE, lw=width), False)
    dots(axes, vertices[left == 0], RED, scale=3)
    axes.set(ylim=(-0.08 * d, d), xlabel="vertex, in order of arrival", ylabel="time left")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def timeline(axes: Axes, first: int, stop: int, d: int) -> None:
    """Set up a row of vertices in order of arrival, with room for arcs above and below."""
    axes.set(xlim=(first - 0.7, stop - 0.3), ylim=(-1.1 * d**0.5, 1.1 * d**0.5), yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines["left"].set_visible(False)


def arcs(axes: Axes, edges: Sequence[Edge], colour: str, side: int) -> None:
    """Join each edge's members in turn, above the row for `side` 1 and below for -1."""
    hops = np.array([hop for edge in edges for hop in itertools.pairwise(edge)]).reshape(-1, 2)
    centre, radius = hops.mean(axis=1)[:, None], np.diff(hops) / 2
    curves = np.stack(
        [centre + radius * np.cos(_HALF_TURN), side * (2 * radius) ** 0.5 * np.sin(_HALF_TURN)], 2
    )
    alpha, width = _ink(len(hops))
    axes.add_collection(LineCollection(list(curves), colors=colour, alpha=alpha, lw=width), False)


def dots(axes: Axes, vertices: Sequence[int] | Ints, colour: str, scale: float = 1.0) -> None:
    """Mark vertices on the row."""
    size = min(max(2500 / np.diff(axes.get_xlim())[0], 4), 60) * scale
    axes.scatter(vertices, np.zeros(len(vertices)), size, colour, linewidths=0, zorder=3)


def city(axes: Axes, instance: Instance, known: int) -> None:
    """Set up a map around the first `known` trips, leaving out the farthest few places."""
    assert instance.features is not None
    places = instance.features[:known].reshape(-1, 2)
    low, high = np.quantile(places, [0.02, 0.98] if known > 250 else [0, 1], axis=0)
    (x, y), reach = (low + high) / 2, max(0.54 * (high - low).max(), 0.5)
    axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect="equal", xlabel="km")
    if streets := streets_of(instance):
        lines = np.insert(streets.segments, 2, np.nan, axis=1).reshape(-1, 2)
        axes.plot(*lines.T, color="#CCCCCC", lw=0.3, zorder=0)


def routes(axes: Axes, instance: Instance, edges: Sequence[Edge], colour: str) -> None:
    """Draw each group's route on the streets, from a dot. Without streets, draw its trips."""
    assert instance.features is not None
    if not (streets := streets_of(instance)):
        return trips(axes, instance, [vertex for edge in edges for vertex in edge], colour)
    paths = [path for edge in edges if len(path := streets.route(instance.features[list(edge)]))]
    alpha, width = _ink(3 * len(paths))
    axes.add_collection(LineCollection(paths, colors=colour, alpha=alpha, lw=width), False)
    east, north = np.reshape([path[0] for path in paths], (-1, 2)).T
    axes.scatter(east, north, 6 * width, colour, linewidths=0)


def trips(axes: Axes, instance: Instance, vertices: Sequence[int] | Ints, colour: str) -> None:
    """Draw each trip as an arrow from its pickup."""
    assert instance.features is not None
    rows = instance.features[np.asarray(vertices, int)]
    if len(rows):
        alpha, width = _ink(2 * len(rows))
        ways = *rows[:, :2].T, *(rows[:, 2:] - rows[:, :2]).T
        style: Any = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.004 * width}
        axes.quiver(*ways, color=colour, alpha=alpha, **style)


def key(**colours: str) -> list[Line2D]:
    """Make a legend entry for each name and its colour."""
    return [Line2D([], [], c=c, lw=3, label=name.replace("_", " ")) for name, c in colours.items()]


def _ink(count: int) -> tuple[float, float]:
    """Choose the opacity and width of `count` lines: the more there are, the lighter."""
    crowding = max(count / 30, 1.0)
    return max(crowding**-0.45, 0.08), max(1.6 * crowding**-0.25, 0.5)
