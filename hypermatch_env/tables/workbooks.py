"""Read one sheet of an xlsx workbook."""

import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Callable
from contextlib import closing
from typing import Any

from hypermatch_env.base import limits
from hypermatch_env.base.storage import PathLike
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.delimited import find_header


def workbook_in(path: PathLike) -> tuple[str, str] | None:
    """The file and the sheet that `book.xlsx` or `book.xlsx#sheet` names, if it is a workbook."""
    file, sheet = os.fspath(path), ""
    if not os.path.exists(file):
        file, _, sheet = file.rpartition("#")
    if not (os.path.isfile(file) and zipfile.is_zipfile(file)):
        return None
    try:
        with zipfile.ZipFile(file) as archive:
            sizes = {part.filename: part.file_size for part in archive.infolist()}
    except zipfile.BadZipFile:
        return None
    if "xl/workbook.xml" not in sizes:
        return None
    if sum(sizes.values()) > limits.MAX_WORKBOOK_BYTES:
        raise HyperMatchError(
            f"{file} unpacks to more than {limits.MAX_WORKBOOK_BYTES:,} bytes: save it as CSV"
        )
    return file, sheet


def read_sheet(
    file: str, sheet: str, is_name: Callable[[str], bool]
) -> tuple[list[str], list[list[Any]]]:
    """The columns' names, and their cells. A formula gives the value that was saved with it."""
    try:
        rows = _filled_rows(file, sheet)
    except HyperMatchError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part causes
        raise HyperMatchError(f"cannot read {file}: {type(error).__name__}: {error}") from None
    head = [["" if cell is None else str(cell).strip() for cell in row] for row in rows[:100]]
    at, is_header = find_header(head, is_name)
    width = max(map(len, rows[at:]))
    if width * len(rows) > limits.MAX_CELLS:
        raise HyperMatchError(f"{file} has more than {limits.MAX_CELLS:,} cells: save it as CSV")
    names = (head[at] + [""] * width)[:width] if is_header else map(str, range(1, width + 1))
    body = [row + [None] * (width - len(row)) for row in rows[at + is_header :]]
    return list(names), [[row[i] for row in body] for i in range(width)]


def _filled_rows(file: str, sheet: str) -> list[list[Any]]:
    from openpyxl import load_workbook

    with open(file, "rb") as raw, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # it warns of styles and extensions
        with closing(load_workbook(raw, read_only=True, data_only=True)) as book:
            filled = {x.title: x for x in book.worksheets if next(_rows(x), None)}
            shown = [name for name, x in filled.items() if x.sheet_state == "visible"]
            if not filled:
                raise HyperMatchError(f"{file} is empty")
            if sheet in filled or (not sheet and len(shown) == 1):
                return list(_rows(filled[sheet or shown[0]]))
    raise HyperMatchError(
        f"{file} has the sheets {brief(list(filled))}: name one, as in {file}#{next(iter(filled))}"
    )


def _rows(sheet: Any) -> Any:
    """The rows that hold anything, without the empty cells at their ends."""
    sheet.reset_dimensions()  # some programs state a sheet's size wrongly
    for cells in sheet.iter_rows():
        values = [_value(cell) for cell in cells]
        if row := list(itertools.dropwhile(lambda x: x is None or x == "", reversed(values))):
            yield row[::-1]


def _value(cell: Any) -> Any:
    """A cell's value. A whole number that is shown with leading zeros keeps them, as text."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
