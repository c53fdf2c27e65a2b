"""Read a whole table as the rows that a user's function takes."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError, brief, called
from hypermatch_env.tables import dates
from hypermatch_env.tables.headers import likely_names
from hypermatch_env.tables.marks import with_plain_numbers
from hypermatch_env.tables.request_columns import RequestColumns, find_request_columns
from hypermatch_env.tables.requests import Reader, Requests, gaps, requests_in
from hypermatch_env.tables.roles import REQUEST_ROLES, parse_roles
from hypermatch_env.tables.table import ABSENT, Table, as_numbers, as_text, open_table

_NEARLY_ALL = 0.9


class Rows(NamedTuple):
    """A table's requests, and for each a dict by column name."""

    requests: Requests
    dicts: list[dict[str, Any]]
    rows: int
    columns: dict[str, str]
    file: str | None

    @property
    def kept(self) -> int:
        """The rows that are requests."""
        return len(self.dicts)

    @property
    def dropped(self) -> dict[str, int]:
        """The other rows, counted by reason."""
        return {"no_time": self.rows - self.kept} if self.rows > self.kept else {}


def read_rows(
    source: Any, columns: Any, needed: Sequence[str], date_order: str | None, decimal: str | None
) -> Rows:
    """Read a table that has the `needed` columns, in any case. Rows with no time are dropped."""
    given = parse_roles(columns, REQUEST_ROLES)
    table = open_table(source, likely_names([*given.values(), *needed]))
    if table.sample.is_empty():
        raise HyperMatchError(f"{table.label} has no rows")
    needs = {name: table.find(name) for name in needed}
    chosen = find_request_columns(table, given)
    whole = _whole(with_plain_numbers(table, chosen.numbers, decimal))
    kept = _in_order(table.label, whole, chosen, date_order)
    requests = requests_in(kept)
    cells = _cells(table, whole, kept["row"])
    is_untyped = all(isinstance(x, str | None) for column in cells.values() for x in column)
    for name in whole.columns:
        is_number = name in needs.values()
        if name == chosen.id:
            cells[name] = requests.ids.to_list()
        elif (is_number or is_untyped) and any(isinstance(x, str) for x in cells[name]):
            text = as_text(whole[name].gather(kept["row"]))
            cells[name] = _parsed(table.label, text, requests.ids, is_number, decimal)
    cells |= {name: cells[column] for name, column in needs.items()}
    dicts = [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
    file = os.path.basename(source) if isinstance(source, str | os.PathLike) else None
    return Rows(requests, dicts, len(whole), chosen.roles, file)


def _whole(table: Table) -> pl.DataFrame:
    batches, names = [], table.sample.columns
    most = min(limits.MAX_N, limits.MAX_CELLS // len(names))
    for batch in table.batches(names):
        batches.append(batch)
        if sum(map(len, batches)) > most:
            raise HyperMatchError(f"{table.label} has more than the limit of {most:,} such rows")
    return pl.concat(batches)


def _in_order(
    label: str, whole: pl.DataFrame, columns: RequestColumns, order: str | None
) -> pl.DataFrame:
    """The rows that have a time, by that time. It asks where the order of day and month matters."""
    reader = Reader(
        columns, "mdy" if order is None else one_of("--date-order", order, dates.ORDERS)
    )
    readings = [reader.read(whole)]
    if order is None and (orders := dates.possible_orders(reader.dates)) != ["mdy"]:
        readings = [Reader(columns, each).read(whole) for each in orders]
    kept, *rivals = (x.drop_nulls("time").sort("time", maintain_order=True) for x in readings)
    if not all(gaps(rival).equals(gaps(kept)) for rival in rivals):
        raise HyperMatchError(f"{label}: {dates.ambiguity(reader.dates, orders)}")
    name, lost = columns.time.time, readings[0]["time"].is_null().arg_true()
    if len(lost):
        example = f"row {lost[0] + 1} has {brief(whole[name][lost[0]] or '')} in {name!r}"
        if kept.is_empty():
            raise HyperMatchError(f"no row of {label} has a readable time: {example}")
        message = f"{len(lost):,} of {len(whole):,} rows have no time, and are dropped: {example}"
        warnings.warn(message, stacklevel=2)
    reader.check_zones(kept)
    return kept


def _cells(table: Table, whole: pl.DataFrame, rows: pl.Series) -> dict[str, list[Any]]:
    """Some rows of each column, as the source has them."""
    cells = {}
    for number, column in enumerate(whole.with_columns(pl.col(pl.Decimal).cast(pl.Float64))):
        own = table.cells(number) if table.cells else column.to_list()
        cells[column.name] = [own[row] for row in rows]
    return cells


def _parsed(
    label: str, text: pl.Series, ids: pl.Series, is_number: bool, decimal: str | None
) -> list[Any]:
    """Numbers or booleans, if every filled cell is one. Codes such as 007 may stay text."""
    filled = text.set(text.str.contains(ABSENT).fill_null(False), None)
    if not filled.count() or (not is_number and filled.str.contains(r"^0\d+$").any()):
        return text.to_list()
    if filled.str.contains("(?i)^(?:true|false)$").all():
        return (filled.str.to_lowercase() == "true").to_list()
    if not (odd := as_numbers(filled).is_null() & filled.is_not_null()).any():
        return _numbers(label, filled, decimal)
    fault = f"{called(ids.filter(odd)[:1])} has {brief(filled.filter(odd)[0])} in {text.name!r}"
    if is_number:
        raise HyperMatchError(f"{fault}, not a number")
    if odd.sum() <= (1 - _NEARLY_ALL) * filled.count():
        warnings.warn(f"{fault}, so that column stays text", stacklevel=2)
    return text.to_list()


def _numbers(label: str, text: pl.Series, decimal: str | None) -> list[Any]:
    if (wholes := text.cast(pl.Int64, strict=False)).count() == text.count():
        return wholes.to_list()
    table = replace(open_table(text.to_frame(), bool), label=label)
    plain = pl.concat(with_plain_numbers(table, [text.name], decimal).batches([text.name]))
    return as_numbers(plain[text.name]).to_list()
