"""Figures that need no screen and leave Matplotlib's global state alone."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hypermatch_env.base.storage import PathLike, replacing
from hypermatch_env.errors import HyperMatchError

Pixels = NDArray[np.uint8]

# Okabe and Ito's colours, which stay distinct to colour-blind readers.
BLUE, SKY, GREEN = "#0072B2", "#56B4E9", "#009E73"
ORANGE, RED, PURPLE = "#E69F00", "#D55E00", "#CC79A7"
GREY = "#A0A0A0"
STILLS = (".png", ".pdf", ".svg")

_STYLE: Any = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a user's name is not mathematics
    "text.usetex": False,
}


@contextmanager
def drawing(width: float, height: float, layout: Any = "constrained") -> Iterator[Figure]:
    """Make a figure of this size in inches, at 100 pixels each. Save it within the block."""
    with matplotlib.rc_context(_STYLE):
        yield Figure((width, height), dpi=100, layout=layout, facecolor="white")


def check_suffix(path: PathLike, allowed: Sequence[str] = STILLS) -> str:
    """Return a picture's suffix, which must be one of those allowed."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise HyperMatchError(f"{path}: the name must end in one of {', '.join(allowed)}")
    return suffix


def save(figure: Figure, path: PathLike) -> None:
    """Write a still picture."""
    check_suffix(path)
    with replacing(path) as draft:
        figure.savefig(draft)


def pixels(figure: Figure) -> Pixels:
    """Draw a figure as rows of RGB pixels."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()
