"""Open files for reading, replace them atomically, and name the file in every error."""

import codecs
import csv
import gzip
import io
import os
import re
import uuid
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hypermatch_env.base.limits import within_memory
from hypermatch_env.errors import HyperMatchError, printable

PathLike = str | os.PathLike[str]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def detect_encoding(head: bytes) -> str:
    """Name the encoding of a text from its first bytes; Windows-1252 if it is not Unicode."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:200]
    if start[1::2].count(0) > len(start) // 4:
        return "utf-16-le"
    if start[::2].count(0) > len(start) // 4:
        return "utf-16-be"
    try:
        if not head.isascii():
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
        raise HyperMatchError(f"cannot read {path}: {reason(error)}") from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary file with the same suffix, which replaces `path` once it is written."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f"{draft_prefix(target)}{uuid.uuid4().hex}{Path(path).suffix}")
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with open(draft, "rb+") as file:
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


def draft_prefix(target: Path) -> str:
    """The prefix of the temporary files for `target`. They are hidden, so readers skip them."""
    return f".draft-{zlib.crc32(os.fsencode(target.name)):08x}-"


def check_writable(path: PathLike, *inputs: PathLike | None) -> None:
    """Refuse, before long work is done, a file that cannot be written or is one of the inputs."""
    if any(is_same_file(path, other) for other in inputs if other):
        raise HyperMatchError(f"{path} is being read: choose another name to write to")
    if os.path.exists(path) and not os.path.isfile(path):
        raise HyperMatchError(f"cannot write {path}: it is not a regular file")
    folder = next(filter(os.path.exists, Path(os.path.realpath(path)).parents), "")
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise HyperMatchError(f"cannot write {path}: {folder} is not a writable folder")


def check_utf8(path: PathLike) -> None:
    """Refuse a name that is not UTF-8, which some libraries cannot open."""
    if re.search("[\ud800-\udfff]", name := os.path.abspath(path)):
        raise HyperMatchError(f"the name {name} is not UTF-8: rename it")


def is_same_file(one: PathLike, other: PathLike) -> bool:
    """Whether two names lead to one place, whether or not anything is there yet."""
    try:
        return os.path.samefile(one, other)
    except OSError:
        one, other = (os.path.normcase(os.path.realpath(path)) for path in (one, other))
        return one == other


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Report a failure to write as an error that names `path`."""
    try:
        yield
    except OSError as error:
        raise HyperMatchError(f"cannot write {path}: {reason(error)}") from None


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put a file's name at the start of any error about its content."""
    try:
        with within_memory("its content"):
            yield
    except HyperMatchError as error:
        raise HyperMatchError(f"{path}: {error}") from None
    except RecursionError:
        raise HyperMatchError(f"{path} is nested too deeply") from None


def reason(error: Exception) -> str:
    """Return an error's message without its errno."""
    return getattr(error, "strerror", None) or str(error)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe first."""
    with replacing(path) as draft, open(draft, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(map(_as_safe_cell, row) for row in rows)


def _as_safe_cell(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = re.sub("[\ud800-\udfff]", lambda found: printable(found[0]), cell)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
