"""Read one sheet of an xlsx workbook."""

import os
import re
import warnings
import zipfile
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import iterparse

from hypermatch_env.base import limits
from hypermatch_env.base.storage import PathLike
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.headers import find_header

Rows = dict[int, list[Any]]
"""The cells of a sheet's rows that hold anything, by the row's number from 1."""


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
    """The columns' names, and the rows. A formula gives the value that was saved with it."""
    try:
        with open(file, "rb") as raw, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # it warns of styles and the like
            rows = list(_filled_rows(raw, file, sheet).values())
    except HyperMatchError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part causes
        raise HyperMatchError(f"cannot read {file}: {type(error).__name__}: {error}") from None
    head = [["" if cell is None else str(cell).strip() for cell in row] for row in rows[:100]]
    at, is_header, _ = find_header(head, is_name)
    names = head[at] if is_header else [str(i + 1) for i in range(len(head[at]))]
    return names, rows[at + is_header :]


def _filled_rows(raw: Any, file: str, name: str) -> Rows:
    """A sheet's rows, all equally wide, with a merged cell's value in each of its places."""
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import range_boundaries

    (book := ExcelReader(raw, read_only=True, data_only=True)).read()
    filled = {x.title: x for x in book.wb.worksheets if next(_rows(x), None)}
    shown = [title for title, x in filled.items() if x.sheet_state == "visible"]
    if not filled:
        raise HyperMatchError(f"{file} is empty")
    if (name := name or (shown[0] if len(shown) == 1 else "")) not in filled:
        example = f"{file}#{next(iter(filled))}"
        raise HyperMatchError(
            f"{file} has the sheets {brief([*filled])}: name one, as in {example}"
        )
    merged, rows = _merged_ranges(book, file, name), dict(_rows(filled[name]))
    width = max(map(len, rows.values()))
    if width * len(rows) > limits.MAX_CELLS:
        raise HyperMatchError(f"{file} has more than {limits.MAX_CELLS:,} cells: save it as CSV")
    rows = {number: row + [None] * (width - len(row)) for number, row in rows.items()}
    for left, top, right, bottom in map(range_boundaries, merged):
        if top in rows and left <= width:
            cells = [rows[top][left - 1]] * (min(right, width) - left + 1)
            for number in rows.keys() & range(top, bottom + 1):
                rows[number][left - 1 : right] = cells
    return rows


def _merged_ranges(book: Any, file: str, name: str) -> list[str]:
    """Find a sheet's merged cells, and refuse formulas with no value. openpyxl streams neither."""
    part = next(link.target for sheet, link in book.parser.find_sheets() if sheet.name == name)
    # Some programs store 0 for each formula, and ask the spreadsheet to compute them on opening.
    is_stale = b'fullCalcOnLoad="1"' in book.archive.read("xl/workbook.xml")
    ranges = []
    for _, element in iterparse(book.archive.open(part)):
        if element.tag.endswith("}mergeCell"):
            ranges.append(element.attrib["ref"])
        elif element.tag.endswith("}row"):
            for cell in element.iterfind("{*}c[{*}f]"):
                value = cell.findtext("{*}v")
                if (is_stale and value == "0") or not (value or cell.get("t") == "str"):
                    raise HyperMatchError(
                        f"the formula in cell {cell.get('r')} of {file} was never computed: "
                        "open the workbook in a spreadsheet, recalculate it and save it"
                    )
            element.clear()
    return ranges


def _rows(sheet: Any) -> Any:
    """The number and the cells of each row that holds anything, up to its last filled cell."""
    sheet.reset_dimensions()  # some programs state a sheet's size wrongly
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if used := [i for i, cell in enumerate(cells, 1) if cell.value not in (None, "")]:
            yield number, [_value(cell) for cell in cells[: used[-1]]]


def _value(cell: Any) -> Any:
    """A cell's value. A whole number that is shown with leading zeros keeps them, as text."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
