"""Printing: results on standard output, everything else on standard error.

Users' text is never read as markup.
"""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from typing import Annotated, Any

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def print_json(content: Any) -> None:
    """Print strict JSON."""
    print(json.dumps(content, allow_nan=False))


def say(text: str) -> None:
    """Print a line of the result."""
    print(_printable(text))


def note(text: str) -> None:
    """Print a line that is not part of the result."""
    print(_printable(text), file=sys.stderr)


def print_table(
    title: str, columns: Sequence[str], rows: Iterable[Sequence[str]], numbers: bool = True
) -> None:
    """Print a table. With `numbers`, all columns but the first are right-aligned."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD)
    for i, column in enumerate(columns):
        table.add_column(column, justify="right" if numbers and i else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_printable, row))
    say(title)
    width = None if sys.stdout.isatty() else 120
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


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


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
