"""Printing: results on standard output, everything else on standard error.

Users' text is never read as markup.
"""

import io
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from typing import Annotated, Any

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def print_json(content: Any) -> None:
    """Print strict JSON."""
    _write(json.dumps(content, allow_nan=False) + "\n")


def say(text: str) -> None:
    """Print a line of the result."""
    _write(_printable(text) + "\n")


def note(text: str) -> None:
    """Print a line that is not part of the result."""
    print(_printable(text), file=sys.stderr)


def print_table(
    title: str, columns: Sequence[str], rows: Iterable[Sequence[str]], numbers: bool = True
) -> None:
    """Print a table that splits no word. With `numbers`, later columns are right-aligned."""
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table

    cells = [list(map(_printable, row)) for row in (columns, *rows)]
    room, by_column = shutil.get_terminal_size((120, 0)).columns, list(zip(*cells, strict=True))
    table, least = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1)), 0
    is_tight = sum(max(map(cell_len, column)) + 2 for column in by_column) > room
    for i, column in enumerate(by_column):
        unbroken = column[1:] if numbers or not i else ()
        width = max(map(cell_len, [*unbroken, *" ".join(column).split(), ""]))
        fixed = width if is_tight and (numbers or i + 1 < len(columns)) else None
        justify: Any = "right" if numbers and i else "left"
        table.add_column(column[0], justify=justify, width=fixed, min_width=width)
        least += width + 2
    for row in cells[1:]:
        table.add_row(*row)
    text = io.StringIO()
    console = Console(
        file=text, width=max(room, least), color_system=None, markup=False, emoji=False
    )
    console.print(table, crop=False)
    rule = "─" if _printable("─") == "─" else "-"
    lines = (line.rstrip().replace("─", rule) for line in text.getvalue().splitlines())
    say("\n".join([title, *lines]))


def progress(label: str) -> AbstractContextManager[Callable[[int, int], None]]:
    """Show a bar on a terminal. Yields the function that moves it, given (done, total)."""
    from hypermatch_env.base.progress import progress

    return progress(label)


@contextmanager
def diverted() -> Iterator[None]:
    """Send what a user's policy prints, here or in a worker, to standard error."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def _write(text: str) -> None:
    try:
        print(text, end="", flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try again as it exits
        if not isinstance(error, BrokenPipeError):
            note(f"error: cannot write to standard output: {error.strerror}")
        sys.exit(2)


def _printable(text: str) -> str:
    """Escape control characters, and those that the console's encoding lacks."""
    from hypermatch_env.errors import printable

    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)
