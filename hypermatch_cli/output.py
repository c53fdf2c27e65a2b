"""Print results on standard output, and everything else on standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from typing import Annotated, Any

import typer

from hypermatch_cli.flags import with_flags

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def print_result(result: Any, as_json: bool) -> None:
    """Print a result, such as a `Report`, as Python would or as JSON."""
    if as_json:
        print_json(result.to_dict())
    else:
        say(with_flags(str(result), {"all_policies": "--all"}))


def show(as_json: bool, content: Any, *lines: str) -> None:
    """Print a result as its lines of text, or print its `content` as JSON."""
    if as_json:
        print_json(content)
    else:
        say("\n".join(lines))


def print_json(content: Any) -> None:
    """Print strict JSON."""
    _write(json.dumps(content, allow_nan=False) + "\n")


def say(text: str) -> None:
    """Print a line of the result."""
    _write(_printable(text) + "\n")


def note(text: str) -> None:
    """Print a line that is not part of the result."""
    print(_printable(text), file=sys.stderr)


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
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Otherwise Python tries again at exit.
        if not isinstance(error, BrokenPipeError):
            note(f"error: cannot write to standard output: {error.strerror}")
        sys.exit(2)


def _printable(text: str) -> str:
    from hypermatch_env.scoring.printing import for_console

    return for_console(text)
