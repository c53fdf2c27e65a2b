"""The array types that modules pass to each other. Their users give shapes: `[n]`, `[edges, k]`."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T", bound=tuple[Any, ...])

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]

Members = NDArray[np.int32]
"""An `[edges, k]` array. A row holds an edge's vertices in ascending order, padded with -1."""

Records = Any
"""A structured array, or one of its records. Kernels read fields as attributes."""

widen: Callable[[int], int] = np.int64  # type: ignore[assignment]
"""Converts to int64 in a kernel. A literal or an int32 argument would compile the callee again."""


def record(**fields: Any) -> Any:
    """Make the dtype of `Records` with these fields, which are attributes in plain Python too."""
    if hidden := [name for name in fields if hasattr(np.record, name)]:
        raise TypeError(f"NumPy's own attributes would hide the fields {hidden}")
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def copy_into(larger: T, smaller: T) -> T:
    """Copy each array of `smaller` into the first rows and columns of its match in `larger`."""
    for new, old in zip(larger, smaller, strict=True):
        new[tuple(map(slice, old.shape))] = old
    return larger
