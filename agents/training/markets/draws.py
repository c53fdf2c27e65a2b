"""Random draws that all made-up markets share, including those of `worlds`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints


def draw_n(rng: np.random.Generator, d: int) -> int:
    """Draw a number of vertices, which is at least 6d."""
    return int(max(log_uniform(rng, 60, 400), d * rng.uniform(6, 12)))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number between `low` and `high` whose logarithm is uniform."""
    return low * (high / low) ** rng.random()


def pick(rng: np.random.Generator, options: Sequence[Any]) -> Any:
    """Draw one of the options. Listing an option twice doubles its chance."""
    return options[int(rng.integers(len(options)))]


def patience_on_clock(times: Floats, waits: Floats | float) -> Ints:
    """Each vertex's patience in steps, given its arrival time and its wait in seconds."""
    return (times.searchsorted(times + waits, "right") - np.arange(len(times))).astype(np.int32)
