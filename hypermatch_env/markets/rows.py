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
    most = min(limits.MAX_N, limits.MAX_CELLS // table.sample.width)
    requests, frame = read_requests(table, chosen, options, most)
    lines = pl.DataFrame({"id": requests.ids, "row": frame["row"]}).sort("row")
    if chosen.has_lines:
        lines = _lines_of(table, requests.columns["id"], requests.ids, most)
    rows = table.dicts(lines["row"].to_numpy())
    _parse(table, rows, lines["id"], requests.columns.get("id"), feature_columns, options.decimal)
    by_id: dict[str, list[dict[str, Any]]] = {name: [] for name in requests.ids}
    for name, row in zip(lines["id"], rows, strict=True):
        by_id[name].append(row)
    dicts = [x[0] | {"lines": x} if chosen.has_lines else x[0] for x in by_id.values()]
    return Rows(**vars(requests), dicts=dicts)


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
