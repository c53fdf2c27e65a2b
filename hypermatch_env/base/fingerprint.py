"""Tell our code from a user's, and identify a kernel by all the source that it is compiled from.

Numba's own cache watches only the kernel's file, though it compiles in callees and constants.
"""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import types

_PACKAGES = ("hypermatch_env", "baselines", "agents")
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rf"^from ((?:{'|'.join(_PACKAGES)})\.[\w.]+) import".encode(), re.MULTILINE)
_PLAIN_TYPES = (types.Array, types.Record, types.Number, types.Boolean)


def is_ours(definition: Any) -> bool:
    """Whether a function or a class is defined in this project."""
    return is_our_module(definition.__module__)


def is_our_module(name: str) -> bool:
    """Whether a module belongs to this project's libraries."""
    return name.partition(".")[0] in _PACKAGES


def is_our_type(kind: types.Type) -> bool:
    """Whether a type of Numba's is made of numbers, arrays and our own named tuples alone."""
    if isinstance(kind, types.BaseNamedTuple) and not is_ours(kind.instance_class):
        return False
    if isinstance(kind, types.BaseTuple):
        return all(map(is_our_type, kind.types))
    return isinstance(kind, _PLAIN_TYPES)


def fingerprint(function: Callable[..., Any]) -> str | None:
    """Return a text that changes with the source of a function and of the kernels in its closure.

    Returns None if any of them is a user's, because we cannot follow changes to those.
    """
    functions = [function, *(cell.cell_contents for cell in function.__closure__ or ())]
    if not all(map(is_ours, functions)):
        return None
    return " ".join(f"{x.__module__}.{x.__qualname__} {_digest(x.__module__)}" for x in functions)


@functools.cache
def _digest(module: str) -> str:
    """Hash a module and every module of this project that it imports from, directly or not."""
    modules, digest = [module], hashlib.sha256()
    for name in modules:
        digest.update(source := _source(name))
        imported = dict.fromkeys(map(bytes.decode, _IMPORT.findall(source)))
        modules += [other for other in imported if other not in modules]
    return digest.hexdigest()


@functools.cache
def _source(module: str) -> bytes:
    stem = _ROOT.joinpath(*module.split("."))
    files = (stem.with_suffix(".py"), stem / "__init__.py")
    return b"".join(file.read_bytes() for file in files if file.is_file())
