"""Read delimited text in batches, as people and spreadsheets save it."""

import csv
import inspect
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.base.storage import PathLike, detect_encoding
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.unpacking import unpacking

BLOCK_CHARS = 1 << 23
_HEAD_CHARS = 1 << 20
_SEPARATORS = ",;\t|"
_HEADER_LINES = 50  # the header is among this many first lines
_RECORD_LINES = 50  # a quoted field may span this many lines
_ANY_WIDTH: dict[str, Any] = {  # allows short and long rows; older Polars has no such options
    name: choice
    for name, choice in (("missing_columns", "insert"), ("extra_columns", "ignore"))
    if name in inspect.signature(pl.scan_csv).parameters
}
_VALUE = re.compile(r"[-+\u2212]?\.?\d[\d.,:/ TZ+-]*")


class Layout(NamedTuple):
    """How a text file is laid out."""

    encoding: str
    separator: str
    skip: int  # counts the lines above the first row
    names: list[str]
    width: int  # counts the fields in a usual row
    spaces: str = ""  # is the pattern of the spaces that separate fields, if spaces do


def find_layout(path: PathLike, is_name: Callable[[str], bool]) -> Layout:
    """Find the separator and the header, which is the line most like a row of column names.

    `is_name` knows the names that are likely. A file with no header gets the names 1, 2, ...
    """
    with unpacking(path) as file:
        head = file.read(_HEAD_CHARS)
    encoding = detect_encoding(head)
    text = head.decode(encoding, "replace")
    if re.search(r"[\x01-\x06]", text[:1000]) and "\0" in text:
        raise HyperMatchError(f"{path} is not CSV, TSV or Parquet")
    lines = re.split(r"\r\n|\r|\n", text.replace("\0", ""))[: 2 * _HEADER_LINES]
    spaces, breaks = _separating_spaces(lines), _join_broken_names(lines)
    lines = [_tabbed(line, spaces) for line in lines]
    tables = {mark: [_cells(line, mark) for line in lines] for mark in _SEPARATORS}
    if not any(map(any, tables[","])):
        raise HyperMatchError(f"{path} is empty")

    def best(mark: str) -> tuple[int, int]:
        return max(_likenesses(tables[mark], is_name)), _usual_width(tables[mark])

    separator = max(_SEPARATORS, key=best)
    at, is_header = find_header(rows := tables[separator], is_name)
    if not is_header:
        width = _usual_width(rows)
        return Layout(encoding, separator, at, [str(i + 1) for i in range(width)], width, spaces)
    width = _usual_width(rows[at + 1 :]) or len(rows[at])
    return Layout(
        encoding, separator, at + 1 + breaks[at], rows[at], min(width, len(rows[at])), spaces
    )


def find_header(rows: list[list[str]], is_name: Callable[[str], bool]) -> tuple[int, bool]:
    """Where the table begins among a file's first rows, and whether that row holds its names."""
    scores, width = _likenesses(rows, is_name), _usual_width(rows)
    if max(scores) > 1:
        return scores.index(max(scores)), True
    at = next((i for i, cells in enumerate(rows) if len(cells) >= width and any(cells)), 0)
    return at, not _holds_values(rows[at])


def read_sample(path: PathLike, layout: Layout) -> pl.DataFrame:
    """Every field of the first rows, as text."""
    block = next(blocks(path, layout, _HEAD_CHARS), "")
    return _fields(_records(block, layout), layout, range(len(layout.names)))


def read_batches(path: PathLike, layout: Layout, wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
    """The wanted fields of every row, as text. Absent and cut fields are null."""
    for block in blocks(path, layout, BLOCK_CHARS):
        batch = _fields(_records(block, layout), layout, wanted)
        last = block[block.rfind("\n") + 1 :]
        yield _without_cut_field(batch, last, layout) if last else batch


def _likenesses(rows: list[list[str]], is_name: Callable[[str], bool]) -> list[int]:
    """How like a header each of the first rows is, as its number of likely column names."""
    return [
        0 if len(cells) < 2 or _holds_values(cells) else sum(map(is_name, cells))
        for cells in rows[:_HEADER_LINES]
    ]


def _separating_spaces(lines: list[str]) -> str:
    """The pattern of the spaces between fields, or "" if a mark separates them."""
    filled = [line for line in lines if line.strip()]
    whole = filled[:-1] or filled  # the last line may be cut
    marked = sum(bool(re.search(r"[;\t|]|,\S*,|, ", re.sub('"[^"]*"', "", line))) for line in whole)
    if marked or not filled or "," in filled[0] or min(len(line.split()) for line in whole) < 3:
        return ""
    wider = len(filled) > 1 and len(filled[1].split()) > len(filled[0].split())
    return r"(?<! )(?! \d\d?:\d\d| [AP]M\b) +" if wider else " +"


def _tabbed(text: str, spaces: str) -> str:
    if not spaces:
        return text
    text = re.sub(r"(?m)^ +| +$", "", text)
    if '"' not in text:
        return re.sub(spaces, "\t", text)
    return re.sub(rf'("[^"\n]*")|{spaces}', lambda found: found[1] or "\t", text)


def _join_broken_names(lines: list[str]) -> Counter[int]:
    """Join a header whose quoted names hold line breaks. Returns the lines added to each line."""
    breaks, marks = Counter[int](), f"[{_SEPARATORS}]"
    whole = re.compile(rf'(?:(?:"[^"]*"|[^"{_SEPARATORS}]*)(?:{marks}|$))*')
    for at, line in enumerate(lines[:_HEADER_LINES]):
        if _holds_values(re.split(marks, line)):
            break
        if lines[at].count('"') % 2:
            joined = (" ".join(lines[at : at + 1 + more]) for more in range(1, 12))
            for more, text in enumerate(joined, 1):
                if text.count('"') % 2 == 0:
                    if whole.fullmatch(text) and not _holds_values(re.split(marks, text)):
                        lines[at : at + 1 + more], breaks[at] = [text] + [""] * more, more
                    break
    return breaks


def _cells(line: str, separator: str) -> list[str]:
    reader = csv.reader(
        [line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True
    )
    return [cell.strip() for cell in next(reader, [])]


def _holds_values(cells: list[str]) -> bool:
    return 4 * sum(bool(_VALUE.fullmatch(cell)) for cell in cells) > len(cells)


def _usual_width(rows: list[list[str]]) -> int:
    counts = Counter(len(cells) for cells in rows if any(cells))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def blocks(path: PathLike, layout: Layout, size: int) -> Iterator[str]:
    """Whole lines, about `size` characters at a time, ending outside quotes where they can."""
    with unpacking(path) as file:
        text = io.TextIOWrapper(file, layout.encoding, "replace")  # type: ignore[type-var]

        def line() -> str:
            found = text.readline(limits.MAX_LINE_CHARS + 1)
            if len(found) > limits.MAX_LINE_CHARS:
                raise HyperMatchError(
                    f"{path} has a line past the limit of {limits.MAX_LINE_CHARS:,} characters"
                )
            return found

        for _ in range(layout.skip):
            line()
        while block := text.read(size):
            if file.tell() > limits.MAX_TABLE_BYTES:
                raise HyperMatchError(
                    f"{path} is larger than the limit of {limits.MAX_TABLE_BYTES:,} bytes, unpacked"
                )
            yield _tabbed(_closed(block + line(), line).replace("\0", ""), layout.spaces)


def _closed(block: str, line: Callable[[], str]) -> str:
    quotes, more = block.count('"'), list[str]()
    while quotes % 2 and len(more) < _RECORD_LINES:
        more.append(line())
        quotes += more[-1].count('"')
    return block + "".join(more)


def _records(block: str, layout: Layout) -> pl.Series:
    """Cut a block into a string per row, quoted as Polars needs. Blank lines are not rows."""
    lines = pl.Series([block]).str.split("\n").explode()
    mark = rf"\x{ord(layout.separator):02x}"
    if '"' in block:
        field = rf'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
        irregular = ~lines.str.contains(rf"^{field}(?:{mark}{field})*$")
        if irregular.any():
            lines = pl.Series(_requote(lines.to_list(), irregular.arg_true().to_list(), layout))
    return lines.filter(lines.str.contains(rf'[^\s"\x1a{mark}]'))


def _requote(lines: list[str], irregular: list[int], layout: Layout) -> list[str]:
    """Rewrite rows with odd quoting. A stray quote never swallows the rows after it."""
    for at in irregular:
        cells, span = _cells(lines[at], layout.separator), 1
        if lines[at].count('"') % 2 and len(cells) <= layout.width:
            following = lines[at : at + _RECORD_LINES]
            cells, span = _spanning_record(following, layout) or (cells, 1)
            if span == 1 and len(cells) < layout.width:
                cells = lines[at].replace('"', "").split(layout.separator)
        row = layout.separator.join('"' + cell.replace('"', '""') + '"' for cell in cells)
        lines[at : at + span] = [row] + [""] * (span - 1)
    return lines


def _spanning_record(lines: list[str], layout: Layout) -> tuple[list[str], int] | None:
    """The row that starts on the first line, if it is well formed, and the lines that it takes."""
    reader = csv.reader(
        (line + " " * (not line) for line in lines),
        delimiter=layout.separator,
        skipinitialspace=True,
        strict=True,
    )
    try:
        cells = next(reader)
    except csv.Error:
        return None
    return (cells, reader.line_num) if len(cells) == layout.width else None


def _fields(records: pl.Series, layout: Layout, wanted: Sequence[int]) -> pl.DataFrame:
    schema = {str(i): pl.String for i in range(max(wanted) + 1)}
    if records.is_empty():
        return pl.DataFrame(schema={str(i): pl.String for i in wanted})
    return (
        pl.scan_csv(
            (records.str.join("\n").item() + "\n").encode(),
            has_header=False,
            separator=layout.separator,
            schema=schema,
            truncate_ragged_lines=True,
            **_ANY_WIDTH,
        )
        .select(str(i) for i in wanted)
        .collect()
    )


def _without_cut_field(batch: pl.DataFrame, last: str, layout: Layout) -> pl.DataFrame:
    """Blank the final field of a last line that has no line end, if that field looks cut."""
    cells = _cells(last, layout.separator)
    column = str(len(cells) - 1)
    if column not in batch.columns or not cells[-1] or last.rstrip() != last:
        return batch
    if '"' in last.rpartition(layout.separator)[2]:
        cut = last.count('"') % 2 == 1
    else:
        others = batch[column][:-1].drop_nulls().str.strip_chars().str.len_chars()
        stunted = len(others) >= 20 and (others > len(cells[-1]) + 1).all()
        cut = len(cells) < layout.width or stunted
    if not cut:
        return batch
    warnings.warn(f"the last line looks cut at {brief(cells[-1])}: it is dropped", stacklevel=2)
    return batch.with_columns(batch[column].scatter(len(batch) - 1, None))
