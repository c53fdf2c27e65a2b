"""Read rows that are objects, whose keys are the columns: JSON Lines, and lists of dicts."""

import io
import json
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from hypermatch_env.errors import HyperMatchError
from hypermatch_env.tables.unpacking import Text

_MOST_NESTED = 1_000  # objects may be keyed by product, and such keys are not worth a column each


def json_objects(text: Text) -> Iterator[dict[str, Any]]:
    """The object on each line that is not blank."""
    lines = (line for block in text.blocks() for line in io.StringIO(block, newline=None))
    for number, line in enumerate(lines, 1):
        try:
            yield from [{**json.loads(line)}] if line.strip() else []
        except (ValueError, TypeError, RecursionError):
            if line.endswith("\n") or number == 1:
                fault = f"line {number} of {text.path} is not a JSON object"
                raise HyperMatchError(fault) from None
            warnings.warn("the last line looks cut: it is dropped", stacklevel=2)


def survey(rows: Iterable[Mapping[Any, Any]], first: int) -> tuple[list[str], list[dict[str, Any]]]:
    """The columns of all the rows, and a flat sample: the `first` rows, and those with new keys."""
    names, sample = dict[str, None](), []
    for number, row in enumerate(rows):
        cells = flattened(row)
        new = cells.keys() - names.keys()
        if new and len(names) >= _MOST_NESTED:
            new &= row.keys()
        if new or number < first:
            names |= {name: None for name in cells if name in new}
            sample.append(cells)
    return list(names), sample


def flattened(row: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """A row's cells by column, so that `{"pickup": {"lat": 1}}` has the column `pickup.lat`."""
    cells: dict[str, Any] = {}
    for key, value in row.items():
        if isinstance(value, dict):
            cells |= flattened(value, f"{prefix}{key}.")
        else:
            cells[f"{prefix}{key}"] = value
    return cells
