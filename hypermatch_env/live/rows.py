"""Copy a request's row, so that the market sees the same one with a journal and without.

JSON would turn a tuple into a list and a key of 1 into "1", and has no NaN. So such a value is
written as an object with one key that starts with "$", which names its type.
"""

import copy
import hashlib
import json
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.errors import HyperMatchError, brief, called
from hypermatch_env.markets.groups import one_line
from hypermatch_env.markets.model import Row

_READERS: dict[str, Callable[[Any], Any]] = {
    "$float": float,
    "$tuple": tuple,
    "$dict": dict,
    "$array": lambda x: np.array(x["values"], x["dtype"]).reshape(x["shape"]),
}


class Copy(NamedTuple):
    """A row that its caller can no longer change."""

    row: Row
    text: str  # the row as JSON
    digest: bytes  # a hash of it, whatever the order of its keys


def copy_of(name: str, row: Any, is_stored: bool) -> Copy:
    """Copy a row. One that is not stored may hold any object that can be pickled."""
    if not isinstance(row, Mapping):
        raise HyperMatchError(f"the row of {called([name])} must be a dict, not {brief(row)}")
    objects: dict[str, Any] = {}

    def other(value: Any) -> Any:
        if is_stored:
            raise HyperMatchError(
                f"a journal holds JSON, and {called([name])} has the {type(value).__name__} "
                f"{brief(value)}: write it as a number, text, a list or a dict"
            )
        import cloudpickle

        objects[key := _hash(cloudpickle.dumps(value)).hex()] = copy.deepcopy(value)
        return {"$object": key}

    try:
        text = json.dumps(plain := _plain(dict(row), other))
        digest = _hash(json.dumps(plain, sort_keys=True).encode())
        return Copy(row_of(text, objects), text, digest)
    except HyperMatchError:
        raise
    except Exception as error:
        raise HyperMatchError(f"{called([name])} cannot be copied: {one_line(error)}") from None


def row_of(text: str, objects: Mapping[str, Any] = {}) -> Row:
    """Read a `Copy`'s text."""
    readers = _READERS | {"$object": objects.__getitem__}

    def typed(found: dict[str, Any]) -> Any:
        tag = next(iter(found), "")
        return readers[tag](found[tag]) if tag in readers else found

    return json.loads(text, object_hook=typed)


def _plain(value: Any, other: Callable[[Any], Any]) -> Any:
    """A value as strict JSON. `other` deals with any type that is not known here."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if value is None or (kind := type(value)) in (str, int, bool):
        return value
    if kind is float:
        return value if math.isfinite(value) else {"$float": repr(value)}
    if kind in (list, tuple):
        items = [_plain(item, other) for item in value]
        return items if kind is list else {"$tuple": items}
    if isinstance(value, dict) and not hasattr(value, "__missing__"):
        if all(type(key) is str and not key.startswith("$") for key in value):
            return {key: _plain(item, other) for key, item in value.items()}
        return {"$dict": [_plain(list(pair), other) for pair in value.items()]}
    if kind is np.ndarray and value.dtype.kind in "biufU":
        values = _plain(value.ravel().tolist(), other)
        return {"$array": {"dtype": value.dtype.str, "shape": value.shape, "values": values}}
    return other(value)


def _hash(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()
