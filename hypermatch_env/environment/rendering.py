"""Choose how an environment draws itself. Matplotlib is imported only when a picture is asked."""

from typing import Any

from hypermatch_env.engine.episode import Episode
from hypermatch_env.validation import one_of

RENDER_MODES = ["ansi", "rgb_array", "human"]
RENDER_FPS = 4


class Renderer:
    """Draws episodes in one mode."""

    def __init__(self, mode: str | None, hide_patience: bool) -> None:
        self._mode = mode and one_of("render_mode", mode, RENDER_MODES)
        self._hide_patience = hide_patience

    def render(self, episode: Episode) -> Any:
        """Text, an array of pixels, or None after showing them in a window."""
        raise NotImplementedError

    def close(self) -> None:
        """Close the window, if there is one."""
