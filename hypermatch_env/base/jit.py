"""The decorators that compile kernels. A kernel releases the GIL and checks no array bounds.

So validate input before calling one. With `NUMBA_DISABLE_JIT=1` kernels stay plain Python.
"""

import numba
import numpy as np

from hypermatch_env.base.fingerprint import fingerprint
from hypermatch_env.base.numba_internals import F, attach_cache, known_options


def kernel(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _cached(function, _nrt=True)


def lean_kernel(function: F) -> F:
    """Compile a function that neither allocates nor returns an array.

    It does no reference counting, which is most of the cost of passing tuples of arrays around.
    """
    return _cached(function, _nrt=False)


def inline_kernel(function: F) -> F:
    """Compile a lean kernel that only other kernels can call, and that is inlined into them."""
    return _compiled(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def macro(function: F) -> F:
    """Paste a function's body into the kernels that call it, which lets it return a record."""
    return numba.njit(inline="always")(function)


def _cached(function: F, **options: bool) -> F:
    compiled = _compiled(function, **options)
    if not numba.config.DISABLE_JIT and (code := fingerprint(function)):
        attach_cache(compiled, code)
    return compiled


def _compiled(function: F, **options: bool) -> F:
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)  # compiled code does not warn of overflow
    options = known_options(no_cfunc_wrapper=True, **options)
    return numba.njit(nogil=True, error_model="numpy", **options)(function)
