"""A policy's own memory of each vertex."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hypermatch_env.engine.pool import Pool


class PerVertex:
    """An array that grows and forgets as `pool.past` does. A new vertex's row is zeros."""

    def __init__(self, *shape: int, dtype: Any = float) -> None:
        self._array, self._first = np.zeros((0, *shape), dtype), 0

    def of(self, pool: Pool) -> NDArray[Any]:
        """A row for each vertex of `pool.past`, to read and to write."""
        first, size = pool.forgotten.vertices, len(pool.past.patience)
        if first != self._first or size > len(self._array):
            kept = self._array[first - self._first :][:size]
            self._array, self._first = np.zeros((2 * size, *kept.shape[1:]), kept.dtype), first
            self._array[: len(kept)] = kept
        return self._array[:size]
