"""Read and write whole files: any common encoding in, atomically out."""

import codecs
import gzip
import io
import json
import os
import uuid
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hypermatch_env.base.limits import MAX_INSTANCE_BYTES
from hypermatch_env.errors import HyperMatchError, brief

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def detect_encoding(head: bytes) -> str:
    """Name the encoding of a text from its first bytes; Windows-1252 if it is not Unicode."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:200]
    if start[1::2].count(0) > len(start) // 4:
        return "utf-16-le"
    if start[::2].count(0) > len(start) // 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


@contextmanager
def reading(path: PathLike) -> Iterator[io.BufferedIOBase]:
    """Open a file, unpacking it if it is gzip. Failures to read name the file."""
    try:
        with open(path, "rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except (OSError, EOFError, zlib.error) as error:
        raise HyperMatchError(f"cannot read {path}: {_reason(error)}") from None


def read_json(path: PathLike, limit: int = MAX_INSTANCE_BYTES) -> Any:
    """Parse a JSON file of at most `limit` bytes, unpacked."""
    with reading(path) as file:
        if _exceeds(file, limit):
            raise HyperMatchError(f"{path} is larger than the limit of {limit:,} bytes, unpacked")
        data = file.read(limit + 1)
    encoding = detect_encoding(data)
    if encoding == "cp1252":
        warnings.warn(f"{path} is not UTF-8: its text is read as Windows-1252", stacklevel=2)
    try:
        return json.loads(data.decode(encoding), object_pairs_hook=_unique_keys)
    except (ValueError, RecursionError) as error:
        raise HyperMatchError(f"{path} is not valid JSON: {error}") from None


def check_format(content: Any, name: str, newest: int) -> None:
    """Check the `format` and `version` keys that begin every file of this project."""
    if not isinstance(content, dict) or content.get("format") != name:
        raise HyperMatchError(f'"format" must be "{name}"')
    version = content.get("version")
    if type(version) is not int or version < 1:
        raise HyperMatchError(f"version must be a whole number from 1, not {brief(version)}")
    if version > newest:
        raise HyperMatchError(
            f"version {version} is newer than this release reads ({newest}): upgrade HyperMatch"
        )


def write_json(path: PathLike, content: Any, indent: int | None = None) -> None:
    """Write strict JSON, packed with gzip if the name ends in `.gz`."""
    data = (json.dumps(content, allow_nan=False, indent=indent) + "\n").encode()
    if os.fspath(path).lower().endswith(".gz"):
        data = gzip.compress(data, compresslevel=6, mtime=0)
    with replacing(path) as draft:
        draft.write_bytes(data)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a draft to write, with the same suffix, that replaces `path` only once it is whole."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}{Path(path).suffix}")
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with open(draft, "rb+") as file:
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


def check_writable(path: PathLike, *inputs: PathLike | None) -> None:
    """Refuse, before long work is done, a file that cannot be written or is one of the inputs."""
    if os.path.realpath(path) in map(os.path.realpath, filter(None, inputs)):
        raise HyperMatchError(f"{path} is being read: choose another name to write to")
    if os.path.exists(path) and not os.path.isfile(path):
        raise HyperMatchError(f"cannot write {path}: it is not a regular file")
    folder = next(filter(os.path.exists, Path(os.path.realpath(path)).parents), "")
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise HyperMatchError(f"cannot write {path}: {folder} is not a writable folder")


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Report a failure to write as an error that names `path`."""
    try:
        yield
    except OSError as error:
        raise HyperMatchError(f"cannot write {path}: {_reason(error)}") from None


def _exceeds(file: io.BufferedIOBase, limit: int) -> bool:
    """Measure a file without holding it in memory. A pipe cannot be measured."""
    if not file.seekable():
        return False
    file.seek(limit)
    beyond = file.read(1)
    file.seek(0)
    return bool(beyond)


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"the key {brief(key)} is repeated")
        content[key] = value
    return content


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
