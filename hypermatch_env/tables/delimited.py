"""Find the separator and the header of delimited text, and read its rows in batches.

The `csv` module parses the records. Polars parses the blocks that are regular, as it is faster.
"""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.headers import find_header
from hypermatch_env.tables.unpacking import Text

_SEPARATORS = "\t|;, "  # of those that fit equally well, the first is taken
_HEAD_CHARS, _HEAD_ROWS = 1 << 20, 100
_WIDEST_REGULAR = 500  # the pattern of a regular row grows with its width


class Layout(NamedTuple):
    """How a text file is laid out."""

    text: Text
    separator: str
    skip: int  # counts the lines above the first row
    names: list[str]
    width: int  # counts the fields in a usual row


def find_layout(text: Text, is_name: Callable[[str], bool]) -> Layout:
    """Find the separator under which the first lines are most like a table, and its header.

    `is_name` knows the names that are likely. A file with no header gets the names 1, 2, ...
    """
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_LINE_CHARS))
    head = next(text.blocks(size=_HEAD_CHARS), "")
    if not re.search(r'[^\s",;|\x1a]', head):
        raise HyperMatchError(f"{text.path} is empty")
    lines, top = io.StringIO(head, newline="").readlines(), head.lstrip().splitlines()[0]
    separators = _SEPARATORS.rstrip(" ") if re.search("[\t|;,]", top) else _SEPARATORS

    def fit(separator: str) -> tuple[tuple[float, ...], Layout]:
        records = _records(lines, separator, len(top.split()) if separator == " " else len(head))
        found = list(islice((x for x in records if "".join(x[0]).strip()), _HEAD_ROWS))
        rows = [[" ".join(cell.split()) for cell in cells] for cells, _ in found]
        at, is_header, likeness = find_header(rows, is_name)
        widths = Counter(map(len, rows[at + is_header :] or rows[at:]))
        width = max(widths, key=lambda x: (widths[x], x == len(rows[at]), x))
        names = rows[at] if is_header else [str(i + 1) for i in range(width)]
        # The right separator cuts every row from the header on. A title has spaces, so they yield.
        share = sum(len(row) > 1 for row in rows[at:]) / len(rows[at:])
        is_marked = is_header and separator != " " and 2 * at < len(rows)
        skip = found[at + is_header - 1][1] if at + is_header else 0
        rank = likeness > 1, share, is_marked, -at, likeness, width
        return rank, Layout(text, separator, skip, names, width)

    return max(map(fit, separators), key=lambda x: x[0])[1]


def read_batches(
    layout: Layout, wanted: Sequence[int], is_sample: bool = False
) -> Iterator[pl.DataFrame]:
    """The wanted fields of every row, as text. Absent and cut fields are null.

    A sample comes in small batches, and its rows are not checked.
    """
    rest, schema = "", {str(i): pl.String for i in wanted}
    header = layout.separator.join(map(str, range(layout.width)))
    for block in chain(layout.text.blocks(layout.skip, _HEAD_CHARS * is_sample), [""]):
        is_last, block = not block.endswith(("\n", "\r")), rest + block
        data = f"{header}\n{block}".encode()
        if block and max(wanted) < layout.width and _is_regular(data, layout):
            frame = pl.scan_csv(data, separator=layout.separator, infer_schema=False)
            yield frame.select(*schema).collect()
            rest = ""
            continue
        lines, rows, done = io.StringIO(block, newline="").readlines(), [], 0
        for cells, end in _records(lines, layout.separator, layout.width, is_last):
            if "".join(cells).strip(" \t\r\n\x1a"):
                cells = cells if is_sample else _checked(cells, lines[end - 1], layout, wanted)
                rows.append([cells[i] if i < len(cells) else None for i in wanted])
            done = end
        rest = "".join(lines[done:])
        if rows or (is_sample and is_last):
            yield pl.DataFrame(rows, schema, orient="row")


def _is_regular(data: bytes, layout: Layout) -> bool:
    """Whether each line is a row of the usual width that is not blank and is quoted by the book."""
    mark, gaps = layout.separator.encode(), layout.width - 1
    if mark == b" " or layout.width > _WIDEST_REGULAR or not data.endswith(b"\n"):
        return False
    if re.search(rb'\n[\s"\x1a%s]*\n' % mark, data):
        return False
    if b'"' not in data:  # the lines are then all alike, but for their text
        marks = data.translate(None, bytes(set(range(256)) - set(b"\r\n" + mark)))
        return {*marks.splitlines(keepends=True)} <= {mark * gaps + b"\n", mark * gaps + b"\r\n"}
    field = rf'(?:"(?:[^"\r\n]|"")*"|[^"\r\n{layout.separator}]*)'
    rows = rf"\A(?:{field}(?:[{layout.separator}]{field}){{{gaps}}}\r?\n)+\z"
    return pl.Series([data.decode()]).str.contains(rows).item()


def _records(
    lines: list[str], separator: str, width: int, is_last: bool = True
) -> Iterator[tuple[list[str], int]]:
    """Each record's cells, and the number of lines up to its end.

    Unless these are the file's last lines, a record that they leave open is not given.
    """
    done, parse = 0, partial(csv.reader, delimiter=separator, skipinitialspace=separator != " ")
    while (start := done) < len(lines):
        reader = parse((lines[i] for i in range(start, len(lines))), strict=True)
        try:
            for cells in reader:
                done = start + reader.line_num
                yield _unpadded(cells, width) if separator == " " else cells, done
        except csv.Error:  # A stray quote must not swallow later rows, so its line is read alone.
            if start + reader.line_num == len(lines) and not is_last:
                return
            line, done = lines[done].rstrip("\r\n"), done + 1
            cells = next(parse([line]))
            is_swallowed = line.count('"') % 2 and len(cells) < width
            yield line.replace('"', "").split(separator) if is_swallowed else cells, done


def _unpadded(cells: list[str], width: int) -> list[str]:
    """Where spaces separate too many cells, some only pad, or stand within a date and its time."""
    if len(cells) > width:
        cells = list(filter(None, cells))
    if len(cells) > width:
        return re.sub(r"\0(?=\d\d?:\d\d|[AP]M\b)", " ", "\0".join(cells)).split("\0")
    return cells


def _checked(cells: list[str], line: str, layout: Layout, wanted: Sequence[int]) -> list[str]:
    """The cells of a record that ends on this line, without one that was cut."""
    width = max(layout.width, len(layout.names))
    if len(cells) > width and width - 1 in wanted and any(cells[width:]):
        raise HyperMatchError(
            f"{layout.text.path} has {len(cells)} cells, not {width}, in {brief(line.strip())}: "
            f"put quotes around a cell that holds {layout.separator!r}, or name the further column"
        )
    if not line.endswith(("\n", "\r")) and len(cells) - 1 in wanted and cells[-1]:
        is_open = re.fullmatch('"[^"]+', line.rpartition(layout.separator)[2])
        if is_open or len(cells) < layout.width:
            message = f"the last line looks cut at {brief(cells.pop())}: it is dropped"
            warnings.warn(message, stacklevel=2)
    return cells
