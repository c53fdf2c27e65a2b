"""Progress bars on standard error, if that is a terminal."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

Advance = Callable[[float, float | None], None]
"""Moves a bar, given the work done and the work in all, if that is known."""

_DELAY = 1.0  # seconds

_shown: list[Any] = []  # the display, while there is one


@contextmanager
def progress(label: str) -> Iterator[Advance]:
    """Show a bar. One inside another gets a row below it."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not (in_main_thread and sys.stderr and sys.stderr.isatty()):
        yield lambda done, total: None
        return
    with ExitStack() as stack:
        if not _shown:
            _shown.append(stack.enter_context(_display()))
            stack.callback(_shown.clear)
        [display] = _shown
        task = display.add_task(label, total=None)
        stack.callback(display.remove_task, task)
        yield lambda done, total: display.update(task, completed=done, total=total)


@contextmanager
def delayed_progress(label: str) -> Iterator[Advance]:
    """Show a bar once the work turns out to be slow."""
    due = time.monotonic() + _DELAY
    shown: Advance | None = None

    def advance(done: float, total: float | None) -> None:
        nonlocal shown
        if time.monotonic() > due:
            shown = shown or stack.enter_context(progress(label))
            shown(done, total)

    with ExitStack() as stack:
        yield advance


def in_background(label: str, work: Callable[[], T]) -> T:
    """Make one long call that releases the GIL, while this thread stays free to hear Ctrl-C.

    An interrupted call runs on to its end, so it must write to nothing that is used again.
    """
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    with delayed_progress(label) as advance:
        while not wait([result], timeout=0.1).done:
            advance(0, None)
    return result.result()


def _display() -> Any:
    from rich import progress as bars
    from rich.console import Console

    return bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
