"""Open text, Parquet, workbooks, frames and lists alike, as a sample and then batches of rows."""

import csv
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from hypermatch_env.base import misplaced_files
from hypermatch_env.base.arrays import Ints
from hypermatch_env.base.storage import PathLike, ascii_in, check_utf8
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables import delimited
from hypermatch_env.tables.objects import flattened, json_objects, survey
from hypermatch_env.tables.unpacking import refuse_other_formats, text_in, unpacking
from hypermatch_env.tables.workbooks import read_sheet, workbook_in

ABSENT = r"(?i)^(?:na|n/a|#n/a|nan|nat|null|none|\\N|-)$"
"""The words that stand for an empty cell."""

_SAMPLE_ROWS = 5_000
_BATCH_ROWS = 250_000
_GROUPED = {  # maps each pattern of numbers that surely group thousands to its mark between them
    r"^[-+]?\d{1,3}(?:(?:,\d{3})+\.\d+|(?:,\d{3}){2,})$": ",",
    r"^[-+]?\d{1,3}(?:(?:\.\d{3})+,\d+|(?:\.\d{3}){2,})$": r"\.",
    r"^[-+]?\d{1,3}(?:[ '\u2019]\d{3})+(?:[.,]\d+)?$": r"[ '\u2019]",
}


@dataclass(frozen=True)
class Table:
    """A source of rows, which can be read more than once."""

    label: str  # names the table in messages
    sample: pl.DataFrame  # holds the first rows, under distinct column names
    _read: Callable[[Sequence[int]], Iterable[pl.DataFrame]]  # gives batches of these columns
    _dicts: Callable[[Ints], Iterable[Any]] | None = None  # gives these rows, if it has types
    file: str | None = None  # is the file's name without its folder

    def batches(self, names: Iterable[str]) -> Iterator[pl.DataFrame]:
        """The named columns of every row, a batch at a time."""
        names = list(dict.fromkeys(names))
        with _readable(self.label):
            for batch in self._read([self.sample.columns.index(name) for name in names]):
                yield _named(batch, names)

    @property
    def is_text(self) -> bool:
        """Whether the source has no types, so that a cell's text must tell what it is."""
        return self._dicts is None

    def dicts(self, rows: Ints, only: Sequence[str] = ()) -> list[dict[str, Any]]:
        """The rows with these ascending numbers from 0, with the values that the source has.

        With `only`, they have just those columns.
        """
        with _readable(self.label):
            if self._dicts and not only:
                return [dict(row) for row in self._dicts(rows)]
            return _gathered(self.batches(only or self.sample.columns), rows)

    def only(self, role: str, candidates: Sequence[str]) -> str:
        """The one candidate for a role. Columns that hold the same values count as one."""
        first = self.sample[candidates[0]]
        if all(first.equals(self.sample[name]) and first.n_unique() > 1 for name in candidates[1:]):
            return candidates[0]
        raise HyperMatchError(
            f"{self.label}: the {role} column is ambiguous, among {listing(candidates)}: "
            f'choose with `columns="{role}=NAME"`'
        )

    def find(self, name: str) -> str:
        """The column that a user means: by its name, in any case, or by its number from 1."""
        names = self.sample.columns
        alike = [column for column in names if column.casefold() == name.casefold()]
        if name in names or len(alike) == 1:
            return name if name in names else alike[0]
        for number, column in enumerate(names, start=1):
            if name == str(number):
                return column
        raise HyperMatchError(f"{self.label} has no column {brief(name)}; it has {listing(names)}")


def open_table(source: Any, is_name: Callable[[str], bool], encoding: str | None = None) -> Table:
    """Open a path, a frame or a list of dicts. `is_name` knows likely names, to find a header."""
    if isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source):
        return _object_table("the list", lambda: iter(source))
    if isinstance(source, str | os.PathLike):
        with _readable(str(source)):
            return replace(_file_table(source, is_name, encoding), file=os.path.basename(source))
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        with _readable("the frame"):
            return _polars_table("the frame", source.lazy())
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return _pandas_table(source)
    raise HyperMatchError(
        f"expected a path, a pandas or polars frame, or a list of dicts, not {brief(source)}"
    )


def listing(names: Sequence[str], most: int = 30) -> str:
    """Quote column names in a message."""
    quoted = ", ".join(repr(name[:60]) for name in names[:most])
    return quoted + (f" and {len(names) - most} more" if len(names) > most else "")


def as_text(values: pl.Series) -> pl.Series:
    """Trimmed text, null where a value is blank or has no text form."""
    if values.dtype.is_nested() or values.dtype in (pl.Object, pl.Binary, pl.Duration):
        return pl.repeat(None, len(values), dtype=pl.String, eager=True)
    return values.cast(pl.String).str.strip_chars().replace("", None)


def as_numbers(values: pl.Series) -> pl.Series:
    """Float64, null where a value is not a finite number.

    A lone comma or point is the decimal mark: see `with_plain_numbers` for those that may not be.
    """
    if values.dtype.is_numeric() or values.dtype == pl.String:
        numbers = values.cast(pl.Float64, strict=False)
        if numbers.null_count() == values.null_count():
            return numbers.set(~numbers.is_finite(), None)
    text = as_text(values).str.normalize("NFKC").str.replace_many(["\u2212", "\u00b0"], ["-", ""])
    for pattern, mark in _GROUPED.items():
        text = text.str.replace_all(mark, "").zip_with(text.str.contains(pattern), text)
    text = text.str.replace(",", ".", literal=True)
    return as_numbers(text.cast(pl.Float64, strict=False))


def as_ids(values: pl.Series) -> pl.Series:
    """Text with each id spelled one way, so that 7, 007 and 7.0 match, as do names in any case."""
    text = as_text(values)
    spellings = text.drop_nulls().unique()
    keys = (
        spellings.str.to_lowercase()
        .str.replace(r"^(\d+)[.,](\d*?)0*$", "${1}.${2}")
        .str.replace(r"^(\d+)\.$", "${1}")
        .str.replace(r"^0+(\d+(?:\.\d+)?)$", "${1}")
    )
    return text.replace(spellings, keys)


def _file_table(path: PathLike, is_name: Callable[[str], bool], encoding: str | None) -> Table:
    if workbook := workbook_in(path):
        header, rows = read_sheet(*workbook, is_name)
        names = _distinct(header)
        cells = [dict(zip(names, row, strict=True)) for row in rows]
        return _object_table(str(path), lambda: iter(cells))
    if os.path.isdir(path):
        example = os.path.join(path, "*.csv")
        raise HyperMatchError(f"{path} is a folder, not a table: name its files, as in {example}")
    if os.path.exists(path) and not os.path.isfile(path):
        raise HyperMatchError(f"cannot read {path}: it is not a regular file")
    with unpacking(path) as file:
        head = file.read(1 << 16)
    if meant := misplaced_files.advice(path, "table"):
        raise HyperMatchError(meant)
    refuse_other_formats(path, head)
    if head.startswith(b"PAR1"):
        check_utf8(path)
        with open(path, "rb") as raw:
            if raw.read(4) != b"PAR1":
                raise HyperMatchError(f"{path} is packed Parquet: unpack it")
        return _polars_table(str(path), pl.scan_parquet(Path(path).absolute(), glob=False))
    text = text_in(path, encoding)
    if re.match(r'\s*\{\s*"', ascii_in(head)):
        return _object_table(str(path), lambda: json_objects(text))
    layout = delimited.find_layout(text, is_name)
    read = partial(delimited.read_batches, layout)
    sample = next(read(range(len(layout.names)), is_sample=True)).head(_SAMPLE_ROWS)
    return Table(str(path), _named(sample, layout.names), read)


def _object_table(label: str, rows: Callable[[], Iterator[Mapping[Any, Any]]]) -> Table:
    names, sample = survey(rows(), _SAMPLE_ROWS)

    def frame(batch: list[dict[str, Any]], wanted: Iterable[int]) -> pl.DataFrame:
        return pl.DataFrame(
            {str(i): _from_python([x.get(names[i]) for x in batch]) for i in wanted}
        )

    def read(wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
        flat = map(flattened, rows())
        while batch := list(islice(flat, _SAMPLE_ROWS)):
            yield frame(batch, wanted)

    def dicts(numbers: Ints) -> Iterator[Mapping[Any, Any]]:
        wanted = set(numbers.tolist())
        return (x for i, x in enumerate(islice(rows(), max(wanted) + 1)) if i in wanted)

    return Table(label, _named(frame(sample, range(len(names))), names), read, dicts)


def _polars_table(label: str, frame: pl.LazyFrame) -> Table:
    def batches(columns: pl.LazyFrame) -> Iterator[pl.DataFrame]:
        for first in range(0, frame.select(pl.len()).collect().item(), 4 * _BATCH_ROWS):
            yield from columns.slice(first, 4 * _BATCH_ROWS).collect().iter_slices(_BATCH_ROWS)

    flat = frame
    while structs := [x for x, kind in flat.collect_schema().items() if kind == pl.Struct]:
        flat = flat.unnest(structs, separator=".")
    sample = flat.head(_SAMPLE_ROWS).collect()
    return Table(
        label,
        _named(sample, sample.columns),
        lambda wanted: batches(flat.select(pl.nth(wanted))),
        lambda rows: _gathered(batches(frame), rows),
    )


def _gathered(batches: Iterable[pl.DataFrame], rows: Ints) -> list[dict[str, Any]]:
    """The rows with these ascending numbers. Decimals become Python's numbers, if none merge."""
    parts, first = [], 0
    for batch in batches:
        low, high = rows.searchsorted([first, first + len(batch)])
        parts.append(batch[rows[low:high] - first])
        first += len(batch)
        if high == len(rows):
            break
    columns = pl.concat(parts).get_columns()
    for at, column in enumerate(columns):
        if isinstance(column.dtype, pl.Decimal):
            numbers = column.cast(pl.Float64 if column.dtype.scale else pl.Int128)
            columns[at] = numbers if numbers.n_unique() == column.n_unique() else column
    return pl.DataFrame(columns).to_dicts()


def _pandas_table(frame: Any) -> Table:
    if any(frame.index.names) or frame.index.dtype.kind == "M":
        frame = frame.reset_index(
            allow_duplicates=True, names=None if any(frame.index.names) else "time"
        )

    def rows(first: int, count: int, wanted: Iterable[int]) -> pl.DataFrame:
        part = frame.iloc[first : first + count]
        return pl.DataFrame({str(i): _from_pandas(part.iloc[:, i]) for i in wanted})

    def read(wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
        return (rows(first, _BATCH_ROWS, wanted) for first in range(0, len(frame), _BATCH_ROWS))

    def dicts(numbers: Ints) -> Any:
        part = frame.iloc[numbers].set_axis(sample.columns, axis=1)
        return part.astype(object).where(part.notna(), None).to_dict("records")

    sample = _named(rows(0, _SAMPLE_ROWS, range(frame.shape[1])), list(map(str, frame.columns)))
    return Table("the frame", sample, read, dicts)


def _from_python(cells: list[Any]) -> pl.Series:
    """A column of numbers if all cells are numbers, and otherwise a column of text."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds and all(
        issubclass(kind, Real) and kind not in (bool, np.timedelta64) for kind in kinds
    ):
        if not all(issubclass(kind, Integral) for kind in kinds):
            return pl.Series(np.array(cells, float), nan_to_null=True)
        if all(cell is None or abs(cell) < 1 << 63 for cell in cells):
            return pl.Series(
                [cell if cell is None else int(cell) for cell in cells], dtype=pl.Int64
            )
    return pl.Series([cell if cell is None else str(cell) for cell in cells], dtype=pl.String)


def _from_pandas(column: Any) -> pl.Series:
    """Convert through NumPy or text, because polars' own conversion needs pyarrow."""
    kind = column.dtype.kind if isinstance(column.dtype, np.dtype) else "O"
    if kind in "iuf":
        return pl.Series(column.to_numpy(), nan_to_null=True)
    if kind in "Mm":
        return pl.Series(column.to_numpy().astype(f"{kind}8[us]"))
    cells = zip(column, column.isna(), strict=True)
    return pl.Series([None if absent else str(cell) for cell, absent in cells], dtype=pl.String)


def _named(frame: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    return pl.DataFrame(dict(zip(_distinct(names), frame.get_columns(), strict=True)))


def _distinct(names: Sequence[str]) -> list[str]:
    """Number each name that is blank, repeated or, to polars, a pattern."""
    distinct: dict[str, None] = {}
    for number, name in enumerate(names, start=1):
        name = name.strip()
        while name in distinct or re.fullmatch(r"|\*|\^.*\$", name, re.DOTALL):
            name += f"#{number}"
        distinct[name] = None
    return list(distinct)


@contextmanager
def _readable(label: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, csv.Error) as error:
        reason = str(error).partition("\n")[0]
        raise HyperMatchError(f"cannot read {label}: {reason}") from None
