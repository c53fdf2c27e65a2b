"""Give the selected requests their ids, and tell the lines of an order from orders."""

import warnings

import polars as pl

from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.headers import words
from hypermatch_env.tables.request_columns import RequestColumns
from hypermatch_env.tables.table import as_text


def id_texts(values: pl.Series) -> pl.Series:
    """Ids as text. pandas turns whole ids to floats if one is missing, which is undone."""
    return as_text(values).str.strip_suffix(".0" * values.dtype.is_float())


def first_lines(lines: pl.DataFrame) -> pl.DataFrame:
    """The earliest line of each order. A line with no `id` stands alone."""
    is_first = pl.col("id").is_first_distinct() | pl.col("id").is_null()
    return lines.sort("time", "row").filter(is_first)


def read_ids(cells: pl.DataFrame, rows: pl.Series, columns: RequestColumns) -> pl.Series | None:
    """Refuse order lines, and missing or repeated ids. Returns None to have the rows numbered."""
    for name in columns.orders:
        if fault := _repeat(id_texts(cells[name]), rows):
            raise HyperMatchError(
                f'in {name!r} {fault}: if those are lines of one order, give `lines_of="{name}"`; '
                'if each row is a request, give `lines_of="none"`'
            )
    if not columns.id:
        return None
    repeat = _repeat(ids := id_texts(cells[columns.id]), rows)
    if not (repeat or ids.has_nulls()):
        return ids
    fault = f"in {columns.id!r} " + (repeat or f"row {rows.filter(ids.is_null())[0] + 1} has no id")
    advice = 'name other ids with `columns="id=NAME"`, or number the rows with `columns="id=none"`'
    advice += f'; for the lines of one request, give `lines_of="{columns.id}"`' * bool(repeat)
    is_vague = "id" not in columns.given and words(columns.id) == ["id"]  # it may be a vendor's
    if is_vague and 2 * ids.drop_nulls().is_duplicated().sum() > len(ids):
        warnings.warn(f"{fault}, so the rows are numbered: {advice}", stacklevel=4)
    elif not (repeat and columns.lines_of == "none"):
        raise HyperMatchError(f"{fault}: {advice}")
    return None


def _repeat(ids: pl.Series, rows: pl.Series) -> str:
    if (repeated := ids.filter(ids.is_duplicated()).drop_nulls()).is_empty():
        return ""
    one, other = rows.filter(ids == repeated[0]).sort()[:2] + 1
    return f"the id {brief(repeated[0])} is repeated, in rows {one} and {other}"
