"""A dispatcher's one writer, which makes a server's calls and ticks between them."""

import asyncio
import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from prometheus_client import CollectorRegistry, Histogram, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from hypermatch_env.errors import JournalError, log
from hypermatch_env.live.dispatcher import POLL_SECONDS, Dispatcher, keep_time
from hypermatch_env.live.records import KINDS, Changes, Outcome

T = TypeVar("T")

_RETRY_SECONDS = 1.0  # A journal that failed is tried again after so long.
_WAIT_BUCKETS = 0.1, 0.3, 1, 3, 10, 20, 30, 60, 120, 300, 600, 1800, 3600
_CALL_BUCKETS = 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10


class Service:
    """Handlers await `call` on the server's thread, while another thread is in `run`.

    Attributes:
        accepted: The number of requests that this process has taken.
        fault: Why the journal cannot be written, or None if it can.
    """

    def __init__(self, dispatcher: Dispatcher) -> None:
        self.dispatcher, self.accepted, self._is_stopping = dispatcher, 0, False
        self.fault: str | None = None
        self._jobs = queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]]]()
        self._listeners: set[Callable[[], Any]] = set()  # Each wakes a reader who awaits outcomes.
        self._registry = registry = CollectorRegistry()
        registry.register(self)
        histogram = partial(Histogram, namespace="hypermatch", registry=registry)
        self._waits = histogram("wait_seconds", "The waits that ended.", buckets=_WAIT_BUCKETS)
        self._calls = histogram("call_seconds", "The dispatcher's calls.", buckets=_CALL_BUCKETS)
        dispatcher.observer = self._observe

    def run(self, goes_on: Callable[[], bool]) -> None:
        """Make the calls in the order in which they come, and tick whenever something is due."""
        retry_at = 0.0
        while goes_on():
            pause = POLL_SECONDS
            if not self.fault or time.monotonic() > retry_at:
                try:
                    pause = keep_time(self.dispatcher, at_once=bool(self.fault))[1]
                except JournalError as error:
                    self._note_fault(error)
                retry_at = time.monotonic() + _RETRY_SECONDS
            with suppress(queue.Empty):
                self._make(*self._jobs.get(timeout=pause))

    def stop(self) -> None:
        """Answer the readers who wait, and keep no others waiting."""
        self._is_stopping = True
        self._wake_readers()

    async def call(self, job: Callable[[], T]) -> T:
        """Have the writer call a function."""
        self._jobs.put((future := Future[T](), job))
        return await asyncio.wrap_future(future)

    async def outcomes(self, after: int, limit: int, wait: float) -> list[Outcome]:
        """The next outcomes. If there are none, it waits up to so many seconds for the first."""
        read, news = partial(self.dispatcher.outcomes, after, limit), asyncio.Event()
        self._listeners.add(
            wake := partial(asyncio.get_running_loop().call_soon_threadsafe, news.set)
        )
        try:
            if (found := await self.call(read)) or not wait or self._is_stopping:
                return found
            with suppress(TimeoutError):
                await asyncio.wait_for(news.wait(), wait)
            return await self.call(read)
        finally:
            self._listeners.discard(wake)

    def metrics(self) -> bytes:
        """The statistics and the histograms, in Prometheus's format."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """Give `stats()` to the registry."""
        stats = self.dispatcher.stats()
        ended = CounterMetricFamily("hypermatch_ended", "The requests that ended.", labels=["kind"])
        for kind in KINDS:
            ended.add_metric([kind], stats[kind])
        yield ended
        yield GaugeMetricFamily("hypermatch_waiting", "The requests that wait.", stats["waiting"])
        yield GaugeMetricFamily("hypermatch_gain", "The groups' total gain.", stats["gain"])
        yield CounterMetricFamily("hypermatch_wait_cost", "What waiting cost.", stats["wait_cost"])

    def _make(self, future: Future[Any], job: Callable[[], Any]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                with self._calls.time():
                    future.set_result(job())
            except Exception as error:
                if isinstance(error, JournalError):
                    self._note_fault(error)
                future.set_exception(error)

    def _note_fault(self, error: JournalError) -> None:
        if not self.fault:
            log.warning("%s", error)
        self.fault = str(error)

    def _observe(self, changes: Changes) -> None:
        self.accepted, self.fault = self.accepted + bool(changes.request), None
        for ending in changes.endings:
            if ending.outcome:
                self._waits.observe(ending.waited)
        if changes.outcomes:
            self._wake_readers()

    def _wake_readers(self) -> None:
        for wake in self._listeners.copy():
            with suppress(RuntimeError):  # The server's loop has just ended.
                wake()
