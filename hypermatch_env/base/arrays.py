"""Names for the array types that cross module boundaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]

Members = NDArray[np.int32]
"""A row per edge: its vertices in ascending order, then -1 up to the row's length."""

Records = Any
"""A structured array, or one of its records. Kernels read fields as attributes."""
