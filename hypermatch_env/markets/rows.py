"""Read a table's requests as the rows that a user's function takes."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.errors import HyperMatchError, brief, called
from hypermatch_env.tables.marks import thousands_remover
from hypermatch_env.tables.reader import ReadOptions, open_requests, read_requests
from hypermatch_env.tables.request_columns import REQUEST_ROLES, find_request_columns, parse_roles
from hypermatch_env.tables.requests import Requests
from hypermatch_env.tables.table import ABSENT, as_numbers, as_text

_NEARLY_ALL = 0.9  # if this share of a column's cells are numbers, the others look like typos


@dataclass(frozen=True, eq=False, repr=False)
class Rows(Requests):
    """Requests, each with its whole row as a dict by column name."""

    dicts: list[dict[str, Any]]


def read_rows(source: Any, options: ReadOptions, features: Sequence[str]) -> Rows:
    """Read a table that has a column of numbers for each feature, in upper or lower case."""
    given = parse_roles(options.columns, REQUEST_ROLES)
    table = open_requests(source, [*given.values(), *features])
    feature_columns = {name: table.find(name) for name in features}
    chosen = find_request_columns(table, given)
    most = min(limits.MAX_N, limits.MAX_CELLS // table.sample.width)
    requests, frame = read_requests(table, chosen, options, most)
    cells, plain = table.cells(frame["row"].to_numpy()), thousands_remover(table, options.decimal)
    is_all_text = all(isinstance(x, str | None) for column in cells.values() for x in column)
    for name, column in cells.items():
        is_feature = name in feature_columns.values()
        if name == chosen.id:
            cells[name] = frame["id"].to_list()
        elif (is_feature or is_all_text) and any(isinstance(x, str) for x in column):
            text = pl.Series(name, [x if x is None else str(x) for x in column], pl.String)
            cells[name] = _parsed(as_text(text), requests.ids, is_feature, plain)
    cells |= {name: cells[column] for name, column in feature_columns.items()}
    dicts = [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
    return Rows(**vars(requests), dicts=dicts)


def _parsed(
    text: pl.Series, ids: pl.Series, is_feature: bool, plain: Callable[[pl.Series], pl.Series]
) -> list[Any]:
    """Numbers or booleans, if every filled cell is one. Only a feature reads 007 as a number."""
    filled = text.set(text.str.contains(ABSENT).fill_null(False), None)
    if not filled.count() or (not is_feature and filled.str.contains(r"^0\d+$").any()):
        return text.to_list()
    if filled.str.contains("(?i)^(?:true|false)$").all():
        return (filled.str.to_lowercase() == "true").to_list()
    if (wholes := filled.cast(pl.Int64, strict=False)).count() == filled.count():
        return wholes.to_list()
    if not (odd := as_numbers(filled).is_null() & filled.is_not_null()).any():
        return as_numbers(plain(filled)).to_list()
    fault = f"{called(ids.filter(odd)[:1])} has {brief(filled.filter(odd)[0])} in {text.name!r}"
    if is_feature:
        raise HyperMatchError(f"{fault}, not a number")
    if odd.sum() <= (1 - _NEARLY_ALL) * filled.count():
        warnings.warn(f"{fault}, so that column stays text", stacklevel=2)
    return text.to_list()
