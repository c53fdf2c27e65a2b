"""Where results go, and how they are written."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from hypermatch_env.base.storage import replacing

FOLDER, PAGE, PICTURES = Path("runs/results"), Path("docs/results.md"), Path("docs/pictures")
JOBS = 2

Rows = Iterator[Sequence[str]]


def with_error(mean: float, interval: tuple[float, float] | None, sign: str = "") -> str:
    """A mean and its interval's half-width."""
    return f"{mean:{sign}.4f}" + (f" ± {interval[1] - mean:.4f}" if interval else "")


def table_text(rows: Iterable[Sequence[str]]) -> str:
    """Rows as a Markdown table, whose headings are the first."""
    lines = ["| " + " | ".join(cells) + " |\n" for cells in rows]
    if lines:
        lines.insert(1, "|---" * (lines[0].count("|") - 1) + "|\n")
    return "".join(lines)


def put(part: str, rows: Iterable[Sequence[str]], page: Path = PAGE) -> None:
    """Replace the table below the part's mark."""
    if table := table_text(rows):
        mark = f"<!-- {part} -->\n\n"
        text = re.sub(rf"{mark}(\|.*\n)*", lambda _: mark + table, page.read_text("utf-8"))
        with replacing(page) as draft:
            draft.write_text(text, "utf-8")
