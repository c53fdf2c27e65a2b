"""Pickle work for another process together with the user's own code, as this process holds it.

A worker that imported that code would miss a change to a global, and see an edit that was not
reloaded. One on another machine would not find it.
"""

import functools
import os
import sys
import sysconfig
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from hypermatch_env.base.fingerprint import is_our_module

_IMPORTED = ("__main__", "gymnasium", "sb3_contrib", "stable_baselines3")  # even from a checkout
_registry = threading.Lock()  # cloudpickle has one for the whole process


def packer() -> Callable[[Any], bytes]:
    """A function that pickles, with the code of the modules that are not installed ones."""
    modules = _own_modules()

    def pack(content: Any) -> bytes:
        with _registry:
            registered = cloudpickle.list_registry_pickle_by_value()
            added = [x for x in modules if x.__name__ not in registered]
            try:
                for module in added:
                    cloudpickle.register_pickle_by_value(module)
                return cloudpickle.dumps(content)
            except Exception as error:  # such as a lock among a module's globals
                reason = error
            finally:
                for module in added:
                    cloudpickle.unregister_pickle_by_value(module)
            packed = cloudpickle.dumps(content)
        warnings.warn(
            f"workers import your code anew from its files, as it cannot be sent: {reason}",
            stacklevel=2,
        )
        return packed

    return pack


def perform(work: bytes, task: bytes) -> Any:
    """In a worker: do one task, with a copy of the work that no other task has touched."""
    return cloudpickle.loads(work)(cloudpickle.loads(task))


def _own_modules() -> list[ModuleType]:
    """The top-level modules and packages that are plain Python, and lie outside any library."""
    loaded = {k: x for k, x in list(sys.modules.items()) if isinstance(x, ModuleType)}
    files = {name: vars(module).get("__file__") or ".py" for name, module in loaded.items()}
    compiled = {name.partition(".")[0] for name, file in files.items() if not file.endswith(".py")}
    return [
        module
        for name, module in loaded.items()
        if "." not in name and name == module.__name__ and not is_our_module(name)
        if name not in (*_IMPORTED, *compiled) and any(map(_is_own, _places(module)))
    ]


def _places(module: ModuleType) -> list[Path]:
    places = vars(module).get("__path__") or [vars(module).get("__file__")]
    return [Path(place).parent for place in places if place and os.path.isabs(place)]


@functools.cache
def _is_own(folder: Path) -> bool:
    is_library = folder == Path(sysconfig.get_path("stdlib")) or any(folder.glob("*.dist-info"))
    return not is_library and not {"site-packages", "dist-packages"} & set(folder.parts)
