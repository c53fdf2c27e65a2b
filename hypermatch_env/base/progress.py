"""Progress bars on standard error, if that is a terminal."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from hypermatch_env.errors import printable

T = TypeVar("T")

Advance = Callable[..., None]
"""Moves a bar, given the work `done`, the `total` if that is known, and perhaps a new `label`."""

_DELAY = 1.0  # the seconds before a delayed bar appears

_shown: list[Any] = []  # holds Rich's display while any bar is shown
_silent = threading.Event()


def silence() -> None:
    """Turn off the bars of this process. Workers do so, as they share one terminal."""
    _silent.set()


@contextmanager
def progress(label: str) -> Iterator[Advance]:
    """Show a bar. A bar that is opened inside another gets a row below it."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    on_terminal = _shown or (sys.stderr and sys.stderr.isatty())  # Rich replaces sys.stderr
    if _silent.is_set() or not (in_main_thread and on_terminal):
        yield lambda done, total, label=None: None
        return
    with ExitStack() as stack:
        if not _shown:
            _shown.append(stack.enter_context(_display()))
            stack.callback(_shown.clear)
        [display] = _shown
        task = display.add_task(printable(label), total=None)
        stack.callback(display.remove_task, task)
        yield lambda done, total, label=None: display.update(
            task, completed=done, total=total, description=label and printable(label)
        )


@contextmanager
def delayed_progress(label: str) -> Iterator[Advance]:
    """Show a bar once the work turns out to be slow."""
    due, first_label = time.monotonic() + _DELAY, label
    shown: Advance | None = None

    def advance(done: float, total: float | None, label: str | None = None) -> None:
        nonlocal shown
        if time.monotonic() > due:
            shown = shown or stack.enter_context(progress(first_label))
            shown(done, total, label)

    with ExitStack() as stack:
        yield advance


@contextmanager
def timed_progress(label: str, seconds: float | None) -> Iterator[None]:
    """Show how much of a time limit a slow call has used, if another bar is already shown."""
    if not _shown:
        yield
        return
    [display], ended, started = _shown, threading.Event(), time.monotonic()

    def tick() -> None:
        if not ended.wait(_DELAY):
            task = display.add_task(label, total=seconds)
            while not ended.wait(0.1):
                display.update(task, completed=time.monotonic() - started)
            display.remove_task(task)

    threading.Thread(target=tick, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def in_background(label: str, work: Callable[[], T]) -> T:
    """Make a long call that releases the GIL in another thread, so that Ctrl-C still works.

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
    return result.result(timeout=0)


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
