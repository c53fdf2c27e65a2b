"""Read JSON Lines: an object on each line, whose keys are the columns."""

import itertools
import json
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from hypermatch_env.base.storage import PathLike
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.tables.delimited import Layout, blocks

_BLOCK_CHARS = 1 << 21


def read_objects(
    path: PathLike, encoding: str, names: Sequence[str] | None = None
) -> Iterator[pl.DataFrame]:
    """Read batches of the named columns as text. By default, each has all the keys of its rows."""
    for rows in _batches(path, encoding):
        keys = names or dict.fromkeys(key for row in rows for key in row)
        yield pl.DataFrame(
            {key: pl.Series([_text(x.get(key)) for x in rows], dtype=pl.String) for key in keys}
        )


def read_values(
    path: PathLike, encoding: str, names: Sequence[str], numbers: Sequence[int]
) -> list[list[Any]]:
    """For each named column, the values that JSON gives in the rows with these numbers."""
    wanted, rows = set(numbers), itertools.chain.from_iterable(_batches(path, encoding))
    found = {number: row for number, row in enumerate(rows) if number in wanted}
    return [[found[number].get(name) for number in numbers] for name in names]


def _batches(path: PathLike, encoding: str) -> Iterator[list[dict[str, Any]]]:
    number = 0
    for block in blocks(path, Layout(encoding, ",", 0, [], 0), _BLOCK_CHARS):
        rows, lines = [], block.removesuffix("\n").split("\n")
        for place, line in enumerate(lines, 1):
            try:
                rows += [dict(_cells(json.loads(line)))] if line.strip() else []
            except (ValueError, AttributeError, RecursionError):
                if place < len(lines) or block.endswith("\n") or not (rows or number):
                    raise HyperMatchError(
                        f"line {number + place} of {path} is not a JSON object"
                    ) from None
                warnings.warn("the last line looks cut: it is dropped", stacklevel=2)
        number += len(lines)
        yield rows


def _cells(row: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Flatten an object, so that `{"pickup": {"lat": 1}}` gives the column `pickup.lat`."""
    for key, value in row.items():
        if isinstance(value, dict):
            yield from _cells(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _text(value: Any) -> str | None:
    return value if isinstance(value, str | None) else json.dumps(value)
