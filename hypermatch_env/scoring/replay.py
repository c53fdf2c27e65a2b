"""Draw a policy's episode beside the optimum."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.base.storage import PathLike, replacing
from hypermatch_env.engine.game import Commit, Episode
from hypermatch_env.engine.player import Player
from hypermatch_env.environment import canvas, pictures
from hypermatch_env.environment.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from hypermatch_env.errors import MisfitError, printable
from hypermatch_env.instance import Instance
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT, ratio
from hypermatch_env.offline.solve import Solution, solve
from hypermatch_env.scenarios.sources import Source, parts_of
from hypermatch_env.scoring.cases import cases_of, misfit
from hypermatch_env.scoring.failures import check_fit
from hypermatch_env.scoring.lookup import named_policies
from hypermatch_env.scoring.observer import fit_observers
from hypermatch_env.scoring.playing import play

_FRAMES = 40


class _Comparison(NamedTuple):
    """What a replay shows. Each pair has the policy's entry, then the optimum's."""

    instance: Instance
    title: str
    names: tuple[str, str]
    commits: tuple[list[Commit], list[Commit]]
    ends: tuple[Ints, Ints]  # Their shape is (n,). Each vertex stops waiting at this time.
    withdrew: tuple[Flags, Flags]  # Their shape is (n,) too.
    lost: Floats  # Its shape is (n,). Entry i is the gain that the policy lost on vertices 0 to i.
    span: int  # This many vertices are in view at once.


def replay(
    source: Source,
    policy: Any,
    path: PathLike,
    *,
    seed: int = 0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    env_options: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> float:
    """Draw one episode on a source's first instance, and return its ratio.

    A `.gif` runs through the episode. A still picture shows the stretch in which most was lost.
    """
    suffix = canvas.check_suffix(path, (".gif", *canvas.STILLS))
    parts = parts_of(source)
    case, (name, chosen) = cases_of(parts, 1, seed)[0], next(iter(named_policies(policy).items()))
    fit_observers(chosen, parts, env_options or {})
    instance = case.draw()
    try:
        check_fit(chosen, case.setting())
        episode = play(chosen, Player(instance), case.rng(seed)).episode
    except MisfitError as error:
        raise misfit(name, case, error) from None
    best = solve(instance, time_limit)
    optimum = _as_episode(instance, best)
    lost = _by_vertex(optimum) - _by_vertex(episode)
    score = ratio(episode.value, best.bound)
    rival = "optimum" if best.optimal else "best matching found"
    both = _Comparison(
        instance,
        f"{printable(case.name)}: ratio {score:.4g}" + ("" if best.optimal else " to the bound"),
        (f"{printable(name)}: {episode.value:,.6g}", f"{rival}: {best.value:,.6g}"),
        (pictures.matches(episode), pictures.matches(optimum)),
        (_ends(episode), _ends(optimum)),
        (_withdrew(episode), _withdrew(optimum)),
        lost.cumsum(),
        min(max(min(4 * instance.d, 2 * instance.d + 40), 30), instance.n),
    )
    if suffix == ".gif":
        _animate(both, path, progress)
        return score
    with canvas.drawing(9.6, 5.6, layout=None) as figure:
        first = int(np.convolve(lost, np.ones(both.span), "valid").argmax())
        _draw(figure, both, first, instance.n + instance.d)
        canvas.save(figure, path)
    return score


def _as_episode(x: Instance, best: Solution) -> Episode:
    """The optimum, which commits at deadlines, or as early as it can where delay matters."""
    gains, commits, paid = dict(zip(x.edges, x.gains.tolist(), strict=True)), [], np.zeros(x.n)
    for edge in best.matching:
        members = np.array(edge)
        time = edge[-1] if x.delay_matters else int(x.deadlines[members].min())
        commits.append(Commit(edge, time, gains[edge]))
        paid[members] = x.cost_of_waiting(members, x.arrivals[members[-1:]])
    if x.has_wait_costs:
        others = set(range(x.n)).difference(*best.matching)
        commits += [Commit((vertex,), vertex, 0.0) for vertex in others]
    return Episode(x, x.n + x.d, best.value, tuple(commits), paid)


def _by_vertex(episode: Episode) -> Floats:
    """Each vertex's gain less its waiting, where an edge's is split evenly among its members."""
    shares = -episode.waiting_costs
    for edge, _, gain in episode.commits:
        shares[list(edge)] += gain / len(edge)
    return shares


def _ends(episode: Episode) -> Ints:
    """The time at which each vertex was served or released, or else its last in the pool."""
    ends = episode.instance.last_steps.copy()
    for edge, time, _ in episode.commits:
        ends[list(edge)] = time
    return ends


def _withdrew(episode: Episode) -> Flags:
    """Whether each vertex left unserved before it was due."""
    x = episode.instance
    withdrew = x.last_steps < x.deadlines
    if x.stays is not None and x.left is not None and x.due is not None:
        withdrew |= x.left < x.due
    withdrew[[vertex for commit in episode.commits for vertex in commit.edge]] = False
    return withdrew


def _animate(
    both: _Comparison, path: PathLike, progress: Callable[[int, int], None] | None
) -> None:
    n = both.instance.n
    end = max([commit.time for commit in both.commits[0] + both.commits[1]] + [n - 1])
    times, images = np.unique(np.linspace(0, end, _FRAMES).round().astype(int)).tolist(), []
    for time in times:
        with canvas.drawing(9.6, 5.6, layout=None) as figure:
            _draw(figure, both, max(min(time + 1, n) - both.span, 0), time)
            images.append(Image.fromarray(canvas.pixels(figure)))
        if progress:
            progress(len(images), len(times))
    pauses = [400] * (len(images) - 1) + [2500]
    with replacing(path) as draft:
        images[0].save(draft, save_all=True, append_images=images[1:], duration=pauses, loop=0)


def _draw(figure: Figure, both: _Comparison, first: int, time: int) -> None:
    """Draw the state at `time`, with the vertices from `first` on in view."""
    instance, stop = both.instance, first + both.span
    arrived, width = min(time + 1, instance.n), 0.65 if instance.feature_kind == "ride" else 0.89
    agreed = {c.edge for c in both.commits[0]} & {c.edge for c in both.commits[1]}
    for side, (bottom, colour) in enumerate(((0.65, RED), (0.35, ORANGE))):
        shown = [
            edge
            for edge, at, _ in both.commits[side]
            if at <= time and edge[-1] >= first and edge[0] < stop
        ]
        row = figure.add_axes((0.08, bottom, width, 0.22), title=both.names[side])
        pictures.timeline(row, first, stop, min(instance.d, instance.n))
        row.tick_params(labelbottom=bool(side))
        in_view = np.arange(first, min(stop, arrived))
        pictures.dots(row, in_view, GREY)
        pictures.dots(row, in_view[both.withdrew[side][in_view]], PURPLE)
        pictures.dots(row, in_view[both.ends[side][in_view] > time], BLUE)
        groups = (
            ([e for e in shown if e in agreed], GREEN, -1),
            ([e for e in shown if e not in agreed], colour, 1),
        )
        for edges, ink, direction in groups:
            pictures.arcs(row, edges, ink, direction)
            pictures.dots(row, [v for edge in edges for v in edge], ink)
        if instance.feature_kind == "ride":
            city = figure.add_axes((0.78, 0.51 - 0.43 * side, 0.2, 0.35))
            pictures.city(city, instance, instance.n)
            for edges, ink, _ in groups:
                pictures.routes(city, instance, edges, ink)
            city.set_xlabel("km" if side else "")
    _draw_loss(figure.add_axes((0.08, 0.09, width, 0.17)), both, first, arrived)
    half = 23 if np.any(both.withdrew) else 29  # A long title loses its middle.
    title = both.title
    title = f"{title[:half]}…{title[-half:]}" if len(title) > 2 * half + 1 else title
    figure.text(0.02, 0.95, title, size=10)
    key = pictures.key(both=GREEN, policy_only=RED, optimum_only=ORANGE, waiting=BLUE, alone=GREY)
    key += pictures.key(withdrew=PURPLE) if np.any(both.withdrew) else []
    figure.legend(handles=key, loc="upper right", ncols=6, handlelength=1, columnspacing=1)


def _draw_loss(axes: Axes, both: _Comparison, first: int, arrived: int) -> None:
    axes.plot(both.lost, color="none")  # This invisible line fixes the scale for all frames.
    axes.plot(both.lost[:arrived], color=RED)
    axes.axvspan(first - 0.5, first + both.span - 0.5, color=GREY, alpha=0.2, lw=0)
    axes.set(xlim=(-0.5, both.instance.n - 0.5), ylabel="gain lost")
    axes.set_xlabel("vertex, in order of arrival (shaded: shown above)")
