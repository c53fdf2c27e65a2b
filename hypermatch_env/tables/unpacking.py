"""Open files that are packed with gzip or zip, and name the formats that are not read."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hypermatch_env.base.storage import PathLike, reading
from hypermatch_env.errors import HyperMatchError, brief

_OTHER_FORMATS = {
    rb"PK\x03\x04": "an archive within an archive: unzip it",
    rb"\xd0\xcf\x11\xe0": "an old or locked workbook: save it as xlsx or CSV",
    rb"BZh\d1AY": "packed with bzip2: unpack it",
    rb"\xfd7zXZ": "packed with xz: unpack it",
    rb"\x28\xb5\x2f\xfd": "packed with Zstandard: unpack it",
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


def refuse_other_formats(path: PathLike, head: bytes) -> None:
    """Refuse a file whose first bytes show a format that is not read, and say what it is."""
    for mark, advice in _OTHER_FORMATS.items():
        if re.match(mark, head):
            raise HyperMatchError(f"{path} is {advice}")


@contextmanager
def unpacking(path: PathLike) -> Iterator[io.BufferedIOBase]:
    """Open a file, or the one table in a zip archive."""
    with reading(path) as file:
        is_zip = file.read(4) == b"PK\x03\x04"
        file.seek(0)
        if not is_zip:
            yield file
            return
        try:
            with zipfile.ZipFile(file) as archive, archive.open(_only(path, archive)) as member:
                table: Any = member
                yield table
        except (zipfile.BadZipFile, RuntimeError, zlib.error) as error:
            raise HyperMatchError(f"cannot unzip {path}: {error}") from None


def _only(path: PathLike, archive: zipfile.ZipFile) -> str:
    names = [x for x in archive.namelist() if not (x.endswith("/") or _NOTES.search(x))]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        raise HyperMatchError(f"{path} is a workbook or document, but not xlsx: save it as CSV")
    if len(names) != 1:
        raise HyperMatchError(f"{path} holds {brief(names)}, not one table: unzip it, and name one")
    return names[0]
