"""The array types that cross module boundaries."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]

Members = NDArray[np.int32]
"""A row per edge: its vertices in ascending order, then -1 up to the row's length."""

Records = Any
"""A structured array, or one of its records. Kernels read fields as attributes."""

widen: Callable[[int], int] = np.int64  # type: ignore[assignment]
"""For kernels: passing a literal or an int32 would compile the callee a second time."""


def record(**fields: Any) -> Any:
    """The type of `Records` with these fields, which are attributes in plain Python too."""
    if hidden := [name for name in fields if hasattr(np.record, name)]:
        raise TypeError(f"NumPy's own attributes would hide the fields {hidden}")
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def copy_into(larger: Arrays, smaller: Arrays) -> Arrays:
    """Carry each array's contents over to the corner of a larger one."""
    for new, old in zip(larger, smaller, strict=True):
        new[tuple(map(slice, old.shape))] = old
    return larger
