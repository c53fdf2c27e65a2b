"""Choose how an environment draws itself. Matplotlib is imported only when a picture is asked."""

from typing import Any

from hypermatch_env.base.validation import one_of
from hypermatch_env.engine.episode import Episode
from hypermatch_env.environment.frame_text import describe

RENDER_MODES = ["ansi", "rgb_array", "human"]
RENDER_FPS = 4


class Renderer:
    """Draws episodes in one mode."""

    def __init__(self, mode: str | None, hide_patience: bool) -> None:
        self._mode = mode and one_of("render_mode", mode, RENDER_MODES)
        self._hide_patience = hide_patience
        self._window: Any = None

    def render(self, episode: Episode) -> Any:
        """Text, an array of pixels, or None after showing them in a window."""
        if self._mode == "ansi":
            return describe(episode, self._hide_patience)
        from hypermatch_env.environment.frame import Screen, frame

        pixels = frame(episode, self._hide_patience)
        if self._mode == "rgb_array":
            return pixels
        self._window = self._window or Screen()
        return self._window.show(pixels, 1 / RENDER_FPS)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window:
            self._window.close()
        self._window = None

    def __reduce__(self) -> tuple[type, tuple[str | None, bool]]:
        return Renderer, (self._mode, self._hide_patience)
