"""The threads of a vector environment.

Numba's `prange` would break forked children and reset torch's thread count.
"""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

T = TypeVar("T")


class Threads:
    """The calling thread and `threads - 1` others, started on first use in each process."""

    def __init__(self, threads: int = 1) -> None:
        self.threads, self._process = threads, os.getpid()
        self._pool: ThreadPoolExecutor | None = None

    def run(self, work: Callable[[int, int], T], count: int) -> list[T]:
        """Cut `0..count-1` into a range for each thread, and call `work(first, stop)` on each."""
        shares = min(self.threads, count)
        if shares < 2:
            return [work(0, count)]
        if self._pool is None or self._process != os.getpid():  # no thread survives a fork
            self._pool = ThreadPoolExecutor(self.threads - 1, "hypermatch")
            self._process = os.getpid()
        cuts = [count * share // shares for share in range(shares + 1)]
        futures = []
        try:
            for share in range(1, shares):
                futures.append(self._pool.submit(work, cuts[share], cuts[share + 1]))
            return [work(0, cuts[1]), *map(_result, futures)]
        except BaseException:
            self.close()  # the others must be done with the arrays before anyone goes on
            raise

    def close(self) -> None:
        """Let the threads finish their work, and end."""
        if self._pool is not None and self._process == os.getpid():
            self._pool.shutdown()
        self._pool = None

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Threads, (self.threads,)


def _result(future: Future[T]) -> T:
    while not future.done():  # on Windows, only a timed wait hears Ctrl-C
        wait([future], timeout=0.1)
    return future.result(timeout=0)
