"""Read and write JSON files within the same limits, in steps that Ctrl-C can interrupt."""

import gc
import gzip
import io
import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from hypermatch_env.base import limits
from hypermatch_env.base.limits import check_memory, within_memory
from hypermatch_env.base.progress import delayed_progress
from hypermatch_env.base.storage import PathLike, encoding_of, reading, replacing
from hypermatch_env.errors import HyperMatchError, brief

Dumps = Callable[[Any], str]

_PIECE = 1 << 22  # the bytes that are read or written at a time
_SAMPLE = 2_000  # the items of a long list from which its size is estimated

# Ctrl-C interrupts the parser only when it calls back into Python.
_CALLBACKS: dict[str, Any] = {"parse_int": lambda x: int(x), "parse_float": lambda x: float(x)}


def read_json(path: PathLike) -> Any:
    """Parse a file, after a first pass has checked that it fits the limits and the memory."""
    with within_memory(f"reading {path}"):
        text = _read_text(path)
        callbacks = _CALLBACKS if len(text) > 8 * _PIECE else {}
        collecting = gc.isenabled()
        gc.disable()  # the collector would walk the lists again and again, and JSON has no cycles
        try:
            return json.loads(text, object_pairs_hook=_unique_keys, **callbacks)
        except (ValueError, RecursionError) as error:
            raise HyperMatchError(f"{path} is not valid JSON: {error}") from None
        finally:
            if collecting:
                gc.enable()


def write_json(
    path: PathLike,
    content: Mapping[str, Any],
    indent: int | None = None,
    as_list: Callable[[Any], list[Any]] | None = None,
) -> None:
    """Write strict JSON, packed with gzip if the name ends in `.gz`. `as_list` converts arrays."""
    dumps = partial(json.dumps, allow_nan=False, indent=indent, default=as_list)
    item_bytes = {} if indent else {key: _bytes_per_item(x, dumps) for key, x in content.items()}
    size = sum(each * len(content[key]) for key, each in item_bytes.items() if each)
    subject = f"{os.path.basename(path)} could not be read back: it would be"
    _check_size(subject, 0.99 * size)  # the size is an estimate; the exact check comes below
    texts = _texts(content, item_bytes, dumps) if size else [dumps(content), "\n"]
    with replacing(path) as draft, open(draft, "wb") as raw, delayed_progress("writing") as advance:
        packed = os.fspath(path).lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 6, raw, mtime=0) if packed else raw as file:
            for piece in _within_limits(subject, map(str.encode, texts)):
                file.write(piece)
                advance(file.tell(), size)


def check_format(content: Any, name: str, newest: int) -> None:
    """Check the `format` and `version` keys that begin every file of this project."""
    if not isinstance(content, dict) or content.get("format") != name:
        raise HyperMatchError(f'"format" must be "{name}"')
    version: Any = content.get("version")
    if type(version) not in (int, float) or version % 1 or not version >= 1:
        raise HyperMatchError(f"version must be a whole number from 1, not {brief(version)}")
    if version > newest:
        raise HyperMatchError(
            f"version {version} is newer than this release reads ({newest}): upgrade HyperMatch"
        )


def validated(kind: Any, content: Any, strict: bool = False) -> Any:
    """Turn parsed JSON into the type `kind`, or name the first key that does not fit it."""
    from pydantic import ValidationError

    try:
        return _adapter(kind).validate_python(content, strict=strict)
    except ValidationError as error:
        first = error.errors()[0]
        key, problem = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
        raise HyperMatchError(f"{key}: {problem}" if key else problem) from None


@cache
def _adapter(kind: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(kind)


def _read_text(path: PathLike) -> str:
    with reading(path) as stream:
        file = stream if stream.seekable() else io.BytesIO(stream.read(limits.MAX_JSON_BYTES + 1))
        needed = 0  # a lower bound in bytes: the text, each container, and a pointer per value
        for piece in _within_limits(f"{path} is", iter(partial(file.read, _PIECE), b"")):
            containers = _count(piece, "[") + _count(piece, "{")
            needed += len(piece) + 56 * containers + 8 * _count(piece, ",")
            check_memory(f"reading {path}", needed)
        file.seek(0)
        data = file.read()
    encoding = encoding_of(data)
    if encoding == "cp1252":
        warnings.warn(f"{path} is not UTF-8: its text is read as Windows-1252", stacklevel=3)
    try:
        return data.decode(encoding or "utf-8").removeprefix("\ufeff")
    except ValueError as error:
        raise HyperMatchError(f"{path} is not valid JSON: {error}") from None


def _within_limits(subject: str, pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Pass on pieces of JSON. Strings and words in a list make no callback, so count as lists."""
    size = lists = objects = 0
    for piece in pieces:
        size += len(piece)
        lists += max(_count(piece, "["), _count(piece, ",") - _count(piece, "0", ":"))
        objects += _count(piece, "{")
        _check_size(subject, size)
        if lists > limits.MAX_JSON_LISTS or objects > limits.MAX_JSON_OBJECTS:
            raise HyperMatchError(
                f"{subject} past the limit of {limits.MAX_JSON_LISTS:,} lists, words or texts and "
                f"{limits.MAX_JSON_OBJECTS:,} objects"
            )
        yield piece


def _check_size(subject: str, size: float) -> None:
    if size > limits.MAX_JSON_BYTES:
        raise HyperMatchError(
            f"{subject} larger than the limit of {limits.MAX_JSON_BYTES:,} bytes, unpacked"
        )


def _count(piece: bytes, first: str, last: str = "") -> int:
    """Count the bytes that equal the character `first`, or lie from `first` to `last`."""
    codes = np.frombuffer(piece, np.uint8)
    found = codes - ord(first) <= ord(last) - ord(first) if last else codes == ord(first)
    return int(np.count_nonzero(found))


def _bytes_per_item(value: Any, dumps: Dumps) -> float:
    """Estimate the JSON bytes per item of a long list. Returns 0 for any other value."""
    if not isinstance(value, list | np.ndarray) or len(value) < 10 * _SAMPLE:
        return 0.0
    sample = value[:: len(value) // _SAMPLE | 1]
    return len(dumps(sample)) / len(sample)


def _texts(content: Mapping[str, Any], item_bytes: dict[str, float], dumps: Dumps) -> Iterator[str]:
    """Yield the text that `dumps(content)` would give, with each long list in several pieces."""
    for place, (key, value) in enumerate(content.items()):
        yield f"{', ' if place else '{'}{dumps(key)}: "
        if item_bytes[key]:
            step = int(_PIECE / item_bytes[key]) + 1
            for start in range(0, len(value), step):
                yield (", " if start else "[") + dumps(value[start : start + step])[1:-1]
        yield "]" if item_bytes[key] else dumps(value)
    yield "}\n"


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"the key {brief(key)} is repeated")
        content[key] = value
    return content
