"""Open files for reading, replace them atomically, and name the file in every error."""

import csv
import math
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


def encoding_of(data: bytes) -> str | None:
    """Which of UTF-8, UTF-16 and Windows-1252 some text is in, or None if it is in none of them."""
    from charset_normalizer import from_bytes

    # UTF-16 with no byte-order mark is known by its NULs. Other bytes would read as Chinese in it.
    is_wide = 8 * data.count(0) > len(data)
    among = ["utf_8", "utf_16", "utf_32", "cp1252", *["utf_16_le", "utf_16_be"] * is_wide]
    fitting = from_bytes(data, cp_isolation=among, threshold=math.inf)
    # Bytes are never valid UTF-8 by chance, but the library ranks "€12" below its garbled reading.
    best = min(fitting, key=lambda x: is_wide or x.encoding != "utf_8", default=None)
    return None if best is None else best.encoding


def ascii_in(data: bytes) -> str:
    """The ASCII characters in some bytes, whatever their encoding. They tell what a file holds."""
    return data.replace(b"\0", b"").decode("ascii", "ignore")


@contextmanager
def reading(path: PathLike) -> Iterator[Any]:
    """Open a file's bytes, through gzip, bzip2, xz or Zstandard. Failures to read name the file."""
    from xopen import xopen

    try:
        # xopen gets a file with no name, so that the content decides and a wrong suffix does not.
        with open(path, "rb") as named, open(named.fileno(), "rb", closefd=False) as file:
            yield xopen(file, "rb", threads=0)
    except Exception as error:
        # Each decompressor has its own error class, and which are installed depends on the system.
        is_damage = re.search("igzip|zlib|lzma|zstd", type(error).__module__)
        if is_damage or isinstance(error, OSError | EOFError):
            raise HyperMatchError(f"cannot read {path}: {reason(error)}") from None
        raise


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
