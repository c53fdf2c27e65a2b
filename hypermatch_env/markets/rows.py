"""Read a table's requests as the rows that a user's function takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.markets.cells import CellParser
from hypermatch_env.tables.ids import id_texts
from hypermatch_env.tables.objects import flattened
from hypermatch_env.tables.reader import ReadOptions, open_requests, read_requests
from hypermatch_env.tables.request_columns import REQUEST_ROLES, find_request_columns, parse_roles
from hypermatch_env.tables.requests import Requests
from hypermatch_env.tables.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class Rows(Requests):
    """Requests, each with its whole row as a dict by column name."""

    dicts: list[dict[str, Any]]


def read_rows(source: Any, options: ReadOptions, features: Sequence[str]) -> Rows:
    """Read a table that has a column of numbers for each feature, in upper or lower case."""
    given = parse_roles(options.columns, REQUEST_ROLES)
    table = open_requests(source, [*given.values(), *features], options)
    feature_columns = {name: table.find(name) for name in features}
    chosen = find_request_columns(table, given, options.lines_of)
    requests, frame = read_requests(table, chosen, options, most_rows(table))
    dicts = rows_of(table, requests, frame["row"], options, feature_columns)
    return Rows(**vars(requests), dicts=dicts)


def most_rows(table: Table) -> int:
    """The most whole rows of a table that may be held in memory."""
    return min(limits.MAX_N, limits.MAX_CELLS // table.sample.width)


def rows_of(
    table: Table,
    requests: Requests,
    numbers: pl.Series,
    options: ReadOptions,
    features: dict[str, str],
    is_whole: bool = True,
) -> list[dict[str, Any]]:
    """The row of each request, given their `numbers` in the table.

    `features` maps the market's names for the columns of numbers to the table's. A row that is not
    whole has only those.
    """
    id_column, has_lines = requests.columns.get("id"), options.lines_of not in (None, "none")
    lines = pl.DataFrame({"id": requests.ids, "row": numbers}).sort("row")
    if has_lines:
        lines = _lines_of(table, str(id_column), requests.ids, most_rows(table))
    rows = table.dicts(lines["row"].to_numpy(), only=() if is_whole else [*features.values()])
    _parse(table, rows, lines["id"], id_column, features, options.decimal)
    by_id: dict[str, list[dict[str, Any]]] = {name: [] for name in requests.ids}
    for name, row in zip(lines["id"], rows, strict=True):
        by_id[name].append(row)
    return [x[0] | {"lines": x} if has_lines else x[0] for x in by_id.values()]


def _lines_of(table: Table, column: str, ids: pl.Series, most: int) -> pl.DataFrame:
    """The `id` and the `row` number of each line of some orders, in the table's order."""
    parts, first = [], 0
    for batch in table.batches([column]):
        lines = pl.DataFrame({"id": id_texts(batch[column]), "row": first + np.arange(len(batch))})
        parts.append(lines.filter(pl.col("id").is_in(ids.implode())))
        first += len(batch)
        if sum(map(len, parts)) > most:
            raise HyperMatchError(f"the orders have more than {most:,} lines: lower `limit`")
    return pl.concat(parts)


def _parse(
    table: Table,
    rows: list[dict[str, Any]],
    ids: pl.Series,
    id_column: str | None,
    features: dict[str, str],
    decimal: str | None,
) -> None:
    """Turn text into numbers and booleans, in place: the features, and all of a table of text."""
    flat = rows if table.is_text or not features else list(map(flattened, rows))
    texts = [
        pl.Series(name, [None if x.get(name) is None else str(x[name]) for x in flat], pl.String)
        for name in (table.sample.columns if table.is_text else features.values())
        if any(isinstance(row.get(name), str) for row in flat)
    ]
    parser = CellParser(table, texts, ids, decimal)
    for text in texts:
        is_feature = text.name in features.values()
        is_id = text.name == id_column and not is_feature
        for row, value in zip(rows, ids if is_id else parser.values(text, is_feature), strict=True):
            row[text.name] = value
    for name, column in features.items():  # a feature is also found as the market spells it
        if name != column:
            for row, cells in zip(rows, flat, strict=True):
                row[name] = row.get(column, cells.get(column))
