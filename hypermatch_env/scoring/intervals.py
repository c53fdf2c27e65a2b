"""Means, with intervals that allow for instances that are not independent."""

import math
from collections.abc import Sequence

import numpy as np


def mean_and_interval(
    values: Sequence[float], samples: Sequence[str], best_of: int = 1
) -> tuple[float, tuple[float, float] | None]:
    """The mean, and its 95% interval by Student's t, with errors clustered by sample.

    `samples[i]` labels `values[i]`. The error is the jackknife's, which leaves out each sample in
    turn, and so allows for samples of unequal size. Where they are equal, it is the usual one.

    The values may be the lead of the best of several candidates, picked on these very samples.
    Luck raises that by at most sqrt(ln `best_of`) standard errors on average, which are added.
    """
    if not np.isfinite(values).all():
        return sum(values), None
    mean, numbers = math.fsum(values) / len(values), dict[str, int]()
    clusters = [numbers.setdefault(sample, len(numbers)) for sample in samples]
    if (count := len(numbers)) < 2:
        return mean, None
    sizes = np.bincount(clusters)
    shifts = np.bincount(clusters, np.subtract(values, mean)) / (len(values) - sizes)
    error = math.hypot(*shifts) * math.sqrt((count - 1) / count)
    effective = max(len(values) ** 2 / (sizes**2).sum(), 2)  # Unequal samples count as fewer.
    half = (critical_t(effective) + math.sqrt(math.log(best_of))) * error
    return mean, (mean - half, mean + half)


def critical_t(samples: float, choices: int = 1) -> float:
    """A 95% interval's half-width in standard errors.

    It holds for any pick among `choices` means, by Bonferroni's inequality.
    """
    from scipy.special import stdtrit

    return float(stdtrit(samples - 1, 1 - 0.025 / choices))
