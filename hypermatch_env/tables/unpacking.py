"""Get at the text in a file, which may be packed, and name the formats that are not read."""

import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from hypermatch_env.base import limits
from hypermatch_env.base.storage import PathLike, encoding_of, reading
from hypermatch_env.errors import HyperMatchError, brief

BLOCK_CHARS = 1 << 23
_ADVICE = 'name its encoding, as in `encoding="cp1250"`'
_OTHER_FORMATS = {
    rb"PK\x03\x04": "an archive within an archive: unzip it",
    rb"\xd0\xcf\x11\xe0": "an old or locked workbook: save it as xlsx or CSV",
    rb"7z\xbc\xaf|Rar!|(?s:.{257})ustar": "a 7z, rar or tar archive: unpack it",
    rb"version https://git-lfs": "a Git LFS pointer: fetch the file with git lfs pull",
    rb"SQLite format": "an SQLite database or a GeoPackage: export the table as CSV",
    rb"ARROW1|FEA1": "an Arrow or Feather file: save it as Parquet",
    rb"\x89HDF": "an HDF5 file: export the table as CSV",
    rb"\x00\x00\x27\x0a": "a shapefile: export the table as CSV",
    rb"\x80[\x02-\x05]": "a pickle, which is never opened: save it as Parquet",
    rb"%PDF": "a PDF, not a table",
    rb"(?s).{4,12}OSMHeader|(?:<\?xml[^>]*>\s*)?<(?:osm|graphml)": "a network: give it as `roads`",
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html)": "XML or HTML: export it as CSV",
    rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*[{\[]|\{\s*\n|\{[^\n]*"FeatureCollection")': (
        "one JSON document: write an object on each line, or save it as CSV"
    ),
}
_NOTES = re.compile(r"(?i)(^|/)(\.|__MACOSX|readme|licen[cs]e)")


class Text(NamedTuple):
    """The text in a file."""

    path: PathLike
    encoding: str

    def blocks(self, skip: int = 0, size: int = 0) -> Iterator[str]:
        """Whole lines, about `size` characters at a time, after the first `skip` lines."""
        most = limits.MAX_LINE_CHARS
        with unpacking(self.path) as file:
            try:
                text = io.TextIOWrapper(file, self.encoding, newline="")
                for _ in range(skip):
                    text.readline()
                while block := text.read(size or BLOCK_CHARS):
                    if len(rest := text.readline(most + 1)) > most:
                        raise HyperMatchError(f"{self.path} has a line past {most:,} characters")
                    _check_size(self.path, file.tell())
                    yield (block + rest).removeprefix("\ufeff").replace("\0", "")  # NUL is padding
            except (UnicodeError, LookupError) as error:
                raise HyperMatchError(f"cannot read {self.path} ({error}): {_ADVICE}") from None


def text_in(path: PathLike, encoding: str | None) -> Text:
    """A file's text. Unless its encoding is given, the first part that is not ASCII tells it."""
    if encoding:
        return Text(path, encoding)
    with unpacking(path) as file:
        while (part := file.read(1 << 20) + file.readline(1 << 20)) and part.isascii():
            _check_size(path, file.tell())
            if 0 in part:
                break
    encoding = encoding_of(part + bytes(-len(part) % 4))  # completes a wide line end
    if encoding is None:
        raise HyperMatchError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252: {_ADVICE}")
    if encoding == "cp1252" and re.search(rb"[\x80-\xff]{4}", part):  # accents do not come in runs
        warnings.warn(f"{path} looks garbled as Windows-1252: {_ADVICE}", stacklevel=2)
    return Text(path, encoding)


def refuse_other_formats(path: PathLike, head: bytes) -> None:
    """Refuse a file whose first bytes show a format that is not read, and say what it is."""
    for mark, advice in _OTHER_FORMATS.items():
        if re.match(mark, head):
            raise HyperMatchError(f"{path} is {advice}")


@contextmanager
def unpacking(path: PathLike) -> Iterator[Any]:
    """Open a file's bytes, or those of the one table in a zip archive."""
    with reading(path) as file:
        if not file.peek(4).startswith(b"PK\x03\x04"):
            _check_size(path, os.path.getsize(path))
            yield file
            return
        try:
            with zipfile.ZipFile(file) as archive, archive.open(_only(path, archive)) as member:
                yield member
        except (zipfile.BadZipFile, RuntimeError) as error:
            raise HyperMatchError(f"cannot unzip {path}: {error}") from None


def _check_size(path: PathLike, size: int) -> None:
    if size > (most := limits.MAX_TABLE_BYTES):
        raise HyperMatchError(f"{path} is larger than the limit of {most:,} bytes, unpacked")


def _only(path: PathLike, archive: zipfile.ZipFile) -> str:
    names = [x for x in archive.namelist() if not (x.endswith("/") or _NOTES.search(x))]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        raise HyperMatchError(f"{path} is a workbook or document, but not xlsx: save it as CSV")
    if len(names) != 1:
        raise HyperMatchError(f"{path} holds {brief(names)}, not one table: unzip it, and name one")
    return names[0]
