"""Write CSV in which users' text stays text."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import Any

from hypermatch_env.base.storage import PathLike, replacing
from hypermatch_env.errors import printable


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    with replacing(path) as draft, open(draft, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = re.sub("[\ud800-\udfff]", lambda found: printable(found[0]), cell)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
