"""Means, with intervals that allow for instances that are not independent."""

import math
from collections.abc import Sequence

import numpy as np


def mean_and_interval(
    values: Sequence[float], samples: Sequence[str]
) -> tuple[float, tuple[float, float] | None]:
    """The mean, and its 95% interval by Student's t, with errors clustered by sample.

    `samples[i]` labels `values[i]`. Where no two values share a label, this is the usual interval.
    """
    from scipy.special import stdtrit

    if not np.isfinite(values).all():
        return sum(values), None
    mean, numbers = math.fsum(values) / len(values), dict[str, int]()
    clusters = [numbers.setdefault(sample, len(numbers)) for sample in samples]
    if (count := len(numbers)) < 2:
        return mean, None
    errors = np.bincount(clusters, np.subtract(values, mean)) / len(values)
    half = float(stdtrit(count - 1, 0.975)) * math.hypot(*errors) * math.sqrt(count / (count - 1))
    return mean, (mean - half, mean + half)
