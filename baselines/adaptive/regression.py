"""Least squares for few and noisy labels. No result depends on a column's unit."""

import math
from collections.abc import Sequence

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.jit import lean_kernel

_RIDGE = 0.05


def standardise(columns: Floats) -> tuple[Floats, Floats, Floats]:
    """Scale an array (rows, columns) to mean 0 and variance 1 in each column.

    Returns the result, each column's mean, and each column's factor, which is 0 if it is constant.
    """
    standard, (means, scales) = np.array(columns, order="C"), np.empty((2, columns.shape[1]))
    _standardise(standard, means, scales)
    return standard, means, scales


def shrunk_slopes(columns: Floats, labels: Floats, evidence: float) -> Floats:
    """Regress on those standardised columns that stand out from noise, and shrink the slopes.

    To count at all, they must explain `evidence` times what noise would. The bar rises with the
    number of columns, so that any number of useless ones change little.
    """
    n, bar = len(labels), 2 * math.log(max(int(np.count_nonzero(columns.any(axis=0))), 1))
    slopes, products, total = np.zeros(columns.shape[1]), labels @ columns, float(labels @ labels)
    kept = np.flatnonzero(products**2 > bar * total)
    if not 0 < len(kept) < n - 3:
        return slopes
    gram = columns[:, kept].T @ columns[:, kept] + _RIDGE * n * np.eye(len(kept))
    fit = np.linalg.solve(gram, products[kept])
    explained = float(fit @ products[kept])
    by_chance = len(kept) * (total - explained) / (n - len(kept) - 1)
    slopes[kept] = fit * max(1 - max(evidence, bar + 1) * by_chance / explained, 0.0)
    return slopes


def stagewise_slopes(
    stages: Sequence[tuple[Floats, Floats]], explained: Floats, evidence: float
) -> Floats:
    """Fit each stage's columns to the part of its labels that earlier stages do not explain."""
    slopes = []
    for columns, labels in stages:
        slopes.append(shrunk_slopes(columns, labels - explained, evidence))
        explained = explained + columns @ slopes[-1]
    return np.concatenate(slopes)


@lean_kernel
def _standardise(columns: Floats, means: Floats, scales: Floats) -> None:
    for j in range(columns.shape[1]):
        column, total, largest, squares = columns[:, j], 0.0, 0.0, 0.0
        for value in column:
            total, largest = total + value, max(largest, abs(value))
        means[j] = mean = total / len(column)
        for value in column:
            squares += (value - mean) ** 2
        spread = math.sqrt(squares / len(column))
        scales[j] = scale = 1 / spread if spread > 1e-9 * largest else 0.0
        for i in range(len(column)):
            column[i] = (column[i] - mean) * scale
