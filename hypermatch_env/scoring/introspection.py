"""Look inside a user's policy: at its attributes, its code, and what that code refers to."""

import hashlib
import itertools
import os
import random
import sys
import sysconfig
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium
import numpy as np

from hypermatch_env.base.fingerprint import is_our_module

_PLAIN = (type(None), int, float, complex, str, bytes)
_SEARCHED = 100_000  # This many of the objects within a policy are searched for its weights.
_LIBRARIES = tuple(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib"))


def contents(root: Any, most: int | None = None) -> Iterator[Any]:
    """Yield all that an object holds or refers to, breadth first, or about the first `most`.

    The code of libraries is not looked into, nor are random generators.
    """
    seen: dict[int, Any] = {}
    waiting = deque([root])
    while waiting and (most is None or len(seen) < most):
        yield (item := waiting.popleft())
        if not isinstance(item, _PLAIN) and id(item) not in seen:
            seen[id(item)] = item  # This keeps it alive, so that no other object gets its id.
            with suppress(Exception):  # Locks, open files and the like cannot be looked into.
                waiting.extend(itertools.islice(_held_by(item), most and most // 10))


def digest_of(root: Any) -> str:
    """A hash of an object's contents that is the same in every process."""
    digest = hashlib.sha256()
    for item in contents(root):
        if isinstance(item, np.ndarray) and not item.dtype.hasobject:
            digest.update(f"{item.dtype}{item.shape}".encode() + item.tobytes())
        elif isinstance(item, _PLAIN):
            digest.update(ascii(item).encode())
        else:
            named = item if isinstance(item, type | FunctionType | np.ufunc) else type(item)
            size = len(item) if type(item) in (list, tuple, dict) else ""
            digest.update(ascii((named.__name__, size)).encode())
        digest.update(b",")
    return digest.hexdigest()[:16]


def weights_digest(root: Any) -> str | None:
    """A hash of the tensors that an object holds, or else of its arrays. None if it has neither."""
    found = list(contents(root, _SEARCHED))
    weights = [x for x in found if isinstance(x, _loaded("torch", "Tensor"))]
    weights = weights or [x for x in found if isinstance(x, np.ndarray) and x.dtype.kind == "f"]
    return digest_of(weights) if weights else None


def is_generator(item: Any) -> bool:
    """Whether it is a random generator of NumPy, Python or torch that can be seeded."""
    kinds = (
        np.random.Generator,
        np.random.RandomState,
        random.Random,
        *_loaded("torch", "Generator"),
    )
    return isinstance(item, kinds) and not isinstance(item, random.SystemRandom)


def is_model(item: Any) -> bool:
    """Whether it is a model of Stable-Baselines3, or such a model's policy."""
    model = _loaded("stable_baselines3.common.base_class", "BaseAlgorithm")
    return isinstance(item, model + _loaded("stable_baselines3.common.policies", "BasePolicy"))


def _held_by(item: Any) -> Iterable[Any]:
    """The objects that one object holds directly."""
    if isinstance(item, ModuleType) or is_generator(item):
        return ()
    if isinstance(item, np.ndarray):
        return item.flat if item.dtype.hasobject else ()
    if type(item) is dict:
        return itertools.chain.from_iterable(item.items())
    if type(item) in (list, tuple):
        return item
    if isinstance(item, set | frozenset):
        return sorted(item, key=repr)
    if isinstance(item, type | FunctionType | MethodType | CodeType):
        return _held_by_code(item)
    if is_model(item):
        normaliser = getattr(item, "get_vec_normalize_env", lambda: None)()
        return [getattr(item, "policy", item).state_dict(), getattr(normaliser, "obs_rms", None)]
    if isinstance(item, _loaded("torch", "Tensor")):
        return [item.detach().cpu().double().numpy()]
    if isinstance(item, gymnasium.Space):
        return [repr(item), item.np_random, getattr(item, "spaces", None)]
    if isinstance(item, property):
        return [item.fget]
    if hasattr(type(item), "__get__") and hasattr(item, "__wrapped__"):
        return [item.__wrapped__]  # It is a decorated function, such as a cached or compiled one.
    if isinstance(pieces := item.__reduce_ex__(4), str):  # This is how `pickle` takes it apart.
        return [pieces]
    return [type(item), *pieces[1:3], *(list(items or ()) for items in pieces[3:5])]


def _held_by_code(item: type | FunctionType | MethodType | CodeType) -> list[Any]:
    if isinstance(item, MethodType):
        return [item.__self__, item.__func__]
    if isinstance(item, CodeType):
        return [item.co_code, item.co_names, item.co_consts]
    if isinstance(item, type):
        members = [x for name, x in vars(item).items() if callable(x) or name[:2] != "__"]
        return [*item.__bases__, *members] if _is_users(item) else []
    cells = [cell.cell_contents for cell in item.__closure__ or ()]
    if not _is_users(item):
        return cells  # A library's decorator may wrap a user's function.
    used = _used(item.__globals__, names := _names(item.__code__))
    used += [_used(vars(x), names) for x in used if isinstance(x, ModuleType) and _is_users(x)]
    return [item.__code__, item.__defaults__, item.__kwdefaults__, *cells, *used]


def _names(code: CodeType) -> list[str]:
    inner = (_names(x) for x in code.co_consts if isinstance(x, CodeType))
    return [*code.co_names, *itertools.chain.from_iterable(inner)]


def _used(space: Mapping[str, Any], names: list[str]) -> list[Any]:
    return [space[name] for name in names if name in space and name[:2] != "__"]


def _is_users(definition: Any) -> bool:
    """Whether a module, class or function is neither Python's, a library's nor ours."""
    name = definition.__name__ if isinstance(definition, ModuleType) else definition.__module__
    if name and (name.partition(".")[0] in sys.stdlib_module_names or is_our_module(name)):
        return False
    return not (getattr(sys.modules.get(name), "__file__", None) or "").startswith(_LIBRARIES)


def _loaded(module: str, name: str) -> Any:
    """A tuple of an optional library's class, or an empty one if the library is not imported."""
    kind = getattr(sys.modules.get(module), name, None)
    return () if kind is None else (kind,)
