"""Every use of Numba's private parts: undocumented options, direct calls, and the disk cache.

Should a release of Numba change them, kernels lose speed or their cache, and stay correct.
"""

import hashlib
import importlib
import multiprocessing
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from hypermatch_env.base.fingerprint import is_our_type

F = TypeVar("F", bound=Callable[..., Any])

_ONCE = "hypermatch: compiling code for this task; that happens only once"
_EACH_TIME = "hypermatch: compiling code; set NUMBA_CACHE_DIR to a writable folder to keep it"
_announced = False


def _private(module: str, name: str) -> Any:
    """Find a private class of Numba's. Returns `object` if this version of Numba lacks it."""
    try:
        return getattr(importlib.import_module(f"numba.core.{module}"), name, object)
    except ImportError:
        return object


_OPTIONS = _private("cpu", "CPUTargetOptions")
_FunctionCache = _private("caching", "FunctionCache")
_NullCache: Any = _private("caching", "NullCache")


def known_options(**options: bool) -> dict[str, bool]:
    """Keep the options that this version of Numba takes. None of them changes a result."""
    return {name: value for name, value in options.items() if hasattr(_OPTIONS, name)}


def bind(kernel: F, *arguments: Any) -> F:
    """Return a kernel's machine code for arguments of exactly these types. It checks no types.

    Calling it skips Numba's dispatch on types, which for named tuples costs more than a step.
    """
    if not hasattr(kernel, "compile"):
        return kernel
    code: Any = kernel.compile(tuple(map(numba.typeof, arguments)))
    return cast(F, code) if callable(code) else kernel


def attach_cache(kernel: Any, fingerprint: str) -> None:
    """Keep a kernel's machine code on disk."""
    if isinstance(getattr(kernel, "_cache", None), _NullCache) and _NullCache is not object:
        kernel._cache = _Cache(kernel.__name__, fingerprint)


class _Cache(_NullCache):
    """A disk cache with files of its own for each signature and each version of the source.

    Every writer of a file writes the same code, so no file goes stale and processes need no lock.
    Any failure, from a damaged file to a full disk, only means compiling again.
    """

    def __init__(self, name: str, fingerprint: str) -> None:
        self._name, self._fingerprint = name, fingerprint

    def load_overload(self, signature: Any, context: Any, *rest: Any) -> Any:
        folder = None
        with suppress(Exception):
            if not all(map(is_our_type, signature)):
                return None
            files = self._files(signature, context)
            folder = files.cache_path
            if (code := files.load_overload(signature, context, *rest)) is not None:
                return code
        _announce_compiling(folder)
        return None

    def save_overload(self, signature: Any, code: Any, *rest: Any) -> None:
        with suppress(Exception):
            if all(map(is_our_type, signature)):
                files = self._files(signature, code.target_context)
                files.flush()  # the index may be damaged
                files.save_overload(signature, code, *rest)

    def _files(self, signature: Any, context: Any) -> Any:
        def placeholder() -> None:
            """Numba names the files after a function, and keeps them beside its module."""

        target = numba.__version__, bool(numba.config.BOUNDSCHECK), context.codegen().magic_tuple()
        key = hashlib.sha256(repr((self._fingerprint, signature, target)).encode())
        placeholder.__qualname__ = f"{self._name}-{key.hexdigest()[:24]}"
        return _FunctionCache(placeholder)


def _announce_compiling(cache_folder: str | None) -> None:
    """Say why the first run is slow, once for a process and all its workers together."""
    global _announced
    if not _announced and _is_first(cache_folder) and sys.stderr is not None:
        print(_ONCE if cache_folder else _EACH_TIME, file=sys.stderr, flush=True)
    _announced = True


def _is_first(cache_folder: str | None) -> bool:
    """Whether this process wins the race to make a file named after the workers' parent."""
    parent = multiprocessing.parent_process()
    if cache_folder is not None:
        with suppress(OSError):
            marker = Path(cache_folder, f"announced-{parent.pid if parent else os.getpid()}")
            marker.touch(exist_ok=False)
            return True
    return parent is None
