"""Compile hot loops with Numba, with a disk cache that cannot go stale."""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload

F = TypeVar("F", bound=Callable[..., Any])

_VECTORISE = numba.config.LOOP_VECTORIZE
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from ((?:hypermatch_env|baselines|agents)\.[\w.]+) import", re.MULTILINE)


def kernel(function: F) -> F:
    """Compile a function that may allocate arrays.

    Kernels release the GIL and check no bounds: validate before entering one.
    """
    return _compile(function, _nrt=True)


def lean_kernel(function: F) -> F:
    """Compile a function that neither allocates nor returns an array.

    It does no reference counting, which is most of the cost of passing tuples of arrays around.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: F) -> F:
    """A lean kernel that only kernels can call, and that is merged into them."""
    return _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def macro(function: F) -> F:
    """Paste a function into the kernels that call it: only so can one return a record."""
    return numba.njit(inline="always")(function)


def by_class(function: F) -> F:
    """Let kernels call a `functools.singledispatch` function on a named tuple.

    The implementations are kernels, and the choice among them is made at compile time.
    """

    @overload(function, strict=False, jit_options={"forceinline": True, "_nrt": False})
    def choose(first: Any, *rest: Any) -> Callable[..., Any]:
        chosen = cast(Any, function).dispatch(first.instance_class)
        return lambda first, *rest: chosen(first, *rest)

    return function


def bind(function: F, *arguments: Any) -> F:
    """The machine code of a kernel for arguments of exactly these types.

    Calling it skips Numba's dispatch on types, which costs as much as a step does.
    """
    if numba.config.DISABLE_JIT:
        return function
    return cast(Any, function).compile(tuple(numba.typeof(value) for value in arguments))


def _compile(function: F, **options: bool) -> F:
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(error_model="numpy", **options)(function)
    vectorise = _VECTORISE and "forceinline" not in options
    compiled.compile = functools.partial(_vectorising, vectorise, compiled.compile)
    try:
        cache = FunctionCache(function)
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return compiled
    # Numba stamps a cache with the function's own file, though callees and constants are baked in.
    source = Path(sys.modules[function.__module__].__file__ or "")
    cache._cache_file._source_stamp = (_digest(source), bool(numba.config.BOUNDSCHECK))
    compiled._cache = cache
    return compiled


def _vectorising(vectorise: bool, compile: Callable[[Any], Any], signature: Any) -> Any:
    """Compile with LLVM's loop vectoriser on or off, for which Numba has only a global switch.

    An inline kernel's loops are vectorised once, where it is merged. Doing so again at each level
    of nesting adds a third to the time of compiling, and no speed.
    """
    with global_compiler_lock:
        before, numba.config.LOOP_VECTORIZE = numba.config.LOOP_VECTORIZE, vectorise
        try:
            return compile(signature)
        finally:
            numba.config.LOOP_VECTORIZE = before


@functools.cache
def _digest(source: Path) -> str:
    """Hash a file and every file of this project that it imports from, directly or not."""
    texts: dict[Path, bytes] = {}
    queue = [source]
    for path in queue:
        if path in texts or not path.is_file():
            continue
        texts[path] = path.read_bytes()
        for module in _IMPORT.findall(texts[path]):
            stem = _ROOT.joinpath(*module.decode().split("."))
            queue += [stem.with_suffix(".py"), stem / "__init__.py"]
    return hashlib.sha256(b"".join(texts.values())).hexdigest()
