"""Draws that the generators of training instances share."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def length(rng: np.random.Generator, d: int) -> int:
    """A number of vertices that is at least six windows."""
    return int(max(between(rng, 60, 400), d * rng.uniform(6, 12)))


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return low * (high / low) ** rng.random()


def one_of(rng: np.random.Generator, options: Sequence[Any]) -> Any:
    """One of some options, each as likely."""
    return options[int(rng.integers(len(options)))]
