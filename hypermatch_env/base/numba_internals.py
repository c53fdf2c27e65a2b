"""Every use of Numba's private parts: lesser options, direct calls, and the hook for a disk cache.

Should a release of Numba change them, kernels lose speed or their cache, and stay correct.
"""

import hashlib
import importlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from hypermatch_env.base.compile_notice import announce_compiling
from hypermatch_env.base.fingerprint import is_our_type

F = TypeVar("F", bound=Callable[..., Any])


def _private(module: str, name: str) -> Any:
    """A class of Numba's, or `object` if it is gone."""
    try:
        return getattr(importlib.import_module(f"numba.core.{module}"), name, object)
    except ImportError:
        return object


_OPTIONS = _private("cpu", "CPUTargetOptions")
_FunctionCache = _private("caching", "FunctionCache")
_NullCache: Any = _private("caching", "NullCache")


def known_options(**options: bool) -> dict[str, bool]:
    """The options that this version of Numba takes. None of them changes a result."""
    return {name: value for name, value in options.items() if hasattr(_OPTIONS, name)}


def bind(kernel: F, *arguments: Any) -> F:
    """A kernel's machine code for arguments of exactly these types, which it does not check.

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
    """One of Numba's own caches for each signature, in files named by all that the code rests on.

    Whoever writes a file thus writes the same code: none goes stale, and processes need no lock.
    Any failure, from a damaged file to a full disk, only means compiling again.
    """

    def __init__(self, name: str, fingerprint: str) -> None:
        self._name, self._fingerprint = name, fingerprint

    def load_overload(self, signature: Any, context: Any, *rest: Any) -> Any:
        folder = None
        with suppress(Exception):
            if not _is_cacheable(signature):
                return None
            files = self._files(signature, context)
            folder = files.cache_path
            if (code := files.load_overload(signature, context, *rest)) is not None:
                return code
        announce_compiling(folder)
        return None

    def save_overload(self, signature: Any, code: Any, *rest: Any) -> None:
        with suppress(Exception):
            if _is_cacheable(signature):
                files = self._files(signature, code.target_context)
                files.flush()  # the index may be damaged
                files.save_overload(signature, code, *rest)

    def _files(self, signature: Any, context: Any) -> Any:
        def namesake() -> None:
            """Numba names the files after a function, and keeps them beside its module."""

        target = numba.__version__, bool(numba.config.BOUNDSCHECK), context.codegen().magic_tuple()
        key = hashlib.sha256(repr((self._fingerprint, signature, target)).encode())
        namesake.__qualname__ = f"{self._name}-{key.hexdigest()[:24]}"
        return _FunctionCache(namesake)


def _is_cacheable(signature: Any) -> bool:
    return all(map(is_our_type, signature))
