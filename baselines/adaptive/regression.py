"""Least squares for few and noisy labels. No result depends on a column's unit."""

import math
from collections.abc import Sequence

import numpy as np

from hypermatch_env.base.arrays import Floats

_RIDGE = 0.05


def inverse_spreads(columns: Floats) -> Floats:
    """One over each column's standard deviation, and 0 for a column that is constant."""
    spreads = columns.std(axis=0)
    varies = spreads > 1e-9 * np.abs(columns).max(axis=0, initial=0.0)
    return np.divide(1, spreads, out=np.zeros(len(spreads)), where=varies)


def shrunk_slopes(columns: Floats, labels: Floats, doubt: float) -> Floats:
    """Regress on the centred columns of variance 1 or 0 that stand out from noise, and shrink.

    To count at all, they must explain `doubt` times what noise would. The bar rises with the number
    of columns, so that any number of useless ones change little.
    """
    n, bar = len(labels), 2 * math.log(max(columns.any(axis=0).sum(), 1))
    slopes, products, total = np.zeros(columns.shape[1]), labels @ columns, float(labels @ labels)
    kept = np.flatnonzero(products**2 > bar * total)
    if not 0 < len(kept) < n - 3:
        return slopes
    gram = columns[:, kept].T @ columns[:, kept] + _RIDGE * n * np.eye(len(kept))
    fit = np.linalg.solve(gram, products[kept])
    explained = float(fit @ products[kept])
    by_chance = len(kept) * (total - explained) / (n - len(kept) - 1)
    slopes[kept] = fit * max(1 - max(doubt, bar + 1) * by_chance / explained, 0.0)
    return slopes


def stagewise_slopes(
    stages: Sequence[tuple[Floats, Floats]], explained: Floats, doubt: float
) -> Floats:
    """Fit each stage's columns to what is left of its centred labels by all that came before."""
    slopes = []
    for columns, labels in stages:
        scales = inverse_spreads(columns)
        standard = (columns - columns.mean(axis=0)) * scales
        own = shrunk_slopes(standard, labels - explained, doubt)
        explained = explained + standard @ own
        slopes.append(own * scales)
    return np.concatenate(slopes)
