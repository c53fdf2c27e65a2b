"""Render an episode as text, as pixels or in a window. Only pictures import Matplotlib."""

from typing import Any

from hypermatch_env.base.validation import one_of
from hypermatch_env.engine.game import Episode
from hypermatch_env.engine.pool import Pool
from hypermatch_env.environment.batch import Batch

RENDER_MODES: list[str] = ["ansi", "rgb_array", "human"]
RENDER_FPS = 4
_MOST_ITEMS = 20  # the most vertices, and the most edges, that the text lists


class Renderer:
    """Draws episodes in one mode."""

    def __init__(self, mode: str | None) -> None:
        self._mode = mode and one_of("render_mode", mode, RENDER_MODES)
        self._window: Any = None

    def render(self, batch: Batch, env: int) -> Any:
        """Return text or an array of pixels, or show the pixels in a window and return None."""
        episode, pool = batch.episode(env), batch.pool(env)
        if self._mode == "ansi":
            return _as_text(episode, pool)
        from hypermatch_env.environment.pictures import frame

        pixels = frame(episode, pool, _headline(episode))
        return pixels if self._mode == "rgb_array" else self._show(pixels)

    def _show(self, pixels: Any) -> None:
        from matplotlib import pyplot

        self._window = self._window or pyplot.figure("HyperMatch", figsize=(9.6, 4.8))
        self._window.clear()
        self._window.add_axes((0, 0, 1, 1), xticks=[], yticks=[], frame_on=False).imshow(pixels)
        if self._window.canvas.required_interactive_framework:
            pyplot.pause(1 / RENDER_FPS)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._window)
        self._window = None

    def __reduce__(self) -> tuple[type, tuple[str | None]]:
        return Renderer, (self._mode,)


def _headline(episode: Episode) -> str:
    """Give the time and the objective so far."""
    instance = episode.instance
    arrived = f"{min(episode.time + 1, instance.n):,} of {instance.n:,} arrived"
    noun = "value" if instance.objective == "max" else "cost"
    return f"time {episode.time:,}, {arrived}, {noun} {episode.value:,.6g}"


def _as_text(episode: Episode, pool: Pool) -> str:
    """List the pool with each vertex's time left, and the live edges with their actions."""
    vertices = zip(pool.vertices, pool.time_left, strict=True)
    waiting = [f"{vertex} ({left or 'critical'})" for vertex, left in vertices]
    edges = zip(pool.edges, pool.gains, pool.releases, strict=True)
    live = [
        f"{j:>4}: release {edge[0]}" if is_release else f"{j:>4}: {list(edge)} gains {gain:.6g}"
        for j, (edge, gain, is_release) in enumerate(edges, 1)
    ]
    lines = [_headline(episode), "pool (time left): " + ", ".join(_cut(waiting)), "   0: wait"]
    return "\n".join([*lines, *_cut(live)]) + "\n"


def _cut(items: list[str]) -> list[str]:
    more = len(items) - _MOST_ITEMS
    return [*items[:_MOST_ITEMS], f"and {more:,} more"] if more > 0 else items
