"""The dispatcher, which checks each call, passes it to a `Stream`, and writes the journal."""

import copy
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import Any, Self

import numpy as np

from hypermatch_env.base import limits
from hypermatch_env.base.storage import PathLike
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.base.waiting import LATEST
from hypermatch_env.engine.setting import Setting, as_seen
from hypermatch_env.errors import HyperMatchError, MisfitError, brief, called
from hypermatch_env.live.journal import Journal, as_stored
from hypermatch_env.live.pools import ENDLESS, FIRST_D
from hypermatch_env.live.records import Outcome, Request, Tally
from hypermatch_env.live.stream import Stream
from hypermatch_env.market import Market, model_of
from hypermatch_env.markets.model import Model, Row
from hypermatch_env.scoring.failures import blamed
from hypermatch_env.scoring.lookup import make_policy, users_within
from hypermatch_env.tables.requests import check_wait


class Dispatcher:
    """Runs a policy on requests as they come. Any thread may call it.

    Times are seconds on the caller's clock, or on the wall clock where `now` is left out. Each call
    first settles the deadlines before `now`, each at its own time, and returns what it decided.
    A call that raises has changed nothing.

    Args:
        market: The market, which says which requests can be served together.
        policy: A policy in any form that `evaluate` takes.
        wait: The seconds that a request waits, unless it is submitted with `due`.
        journal: An SQLite file that keeps every call's effect, and from which a restart goes on.
        d: The number of arrivals that a request waits for, if the policy needs to know.
        deadline_kind: "hidden" keeps the due times from the policy until they come.
        max_waiting: The most requests that may wait at once.
        seed: The seed of the policy's random draws.

    >>> market = Market(cost=lambda rows: max(row["km"] for row in rows), k=2)
    >>> dispatcher = Dispatcher(market, "reopt", wait=60)
    >>> dispatcher.submit("a", {"km": 5}, now=0) + dispatcher.submit("b", {"km": 3}, now=20)
    []
    >>> dispatcher.tick(now=dispatcher.next_due)
    [Outcome(number=1, time=60.0, kind='matched', ids=('a', 'b'), gain=3.0)]
    """

    def __init__(
        self,
        market: Market,
        policy: Any = "adaptive",
        *,
        wait: float | None = None,
        journal: PathLike | None = None,
        d: int | None = None,
        deadline_kind: str = "estimated",
        max_waiting: int = limits.MAX_WAITING,
        seed: int = 0,
    ) -> None:
        self._model, self._policy = model_of(market), make_policy(policy)
        self._has_d = d is not None
        if not users_within(self._policy):  # Several dispatchers may be given the same one.
            self._policy = copy.deepcopy(self._policy)
        self._wait = None if wait is None else check_wait(wait)
        self._max_waiting = whole_number("`max_waiting`", max_waiting, least=1)
        self._rng = np.random.default_rng(whole_number("`seed`", seed, least=0))
        setting = _setting_of(self._model, FIRST_D if d is None else d, deadline_kind)
        try:
            with blamed("in check()"):
                self._policy.check_live(setting, self._has_d)
                self._policy.check(setting)
        except MisfitError as error:
            name = policy if isinstance(policy, str) else type(self._policy).__name__
            raise MisfitError(f"{name} cannot run live on this market: {error}") from None
        self._setting, self._lock = as_seen(setting, self._policy.hide_patience), threading.RLock()
        self._calls, self._seconds, self._is_closed = 0, 0.0, False
        self._journal = None if journal is None else Journal(journal, self._model.identity())
        self._current: Stream | None = None
        try:
            _ = self._stream  # A journal that cannot be restored fails here, not at the first call.
        except BaseException:
            self.close()
            raise

    def submit(
        self, id: str, row: Row, now: float | None = None, due: float | None = None
    ) -> list[Outcome]:
        """Take a request, which may be served until `due`. A repeated id changes nothing."""
        name = _checked_id(id)
        with self._call() as stream:
            if name in stream.waiting or (self._journal and self._journal.has(name)):
                return []
            request = self._request(name, row, self._time(now), due)
            stream.submit(request, self._max_waiting)
            return self._finish(now, request)

    def cancel(self, id: str, now: float | None = None) -> list[Outcome]:
        """Withdraw a request, if it still waits."""
        name = _checked_id(id)
        with self._call() as stream:
            stream.cancel(name, self._time(now))
            return self._finish(now)

    def tick(self, now: float | None = None) -> list[Outcome]:
        """Settle the deadlines and wake-ups up to `now`, and at it. Call it at `next_due`."""
        with self._call() as stream:
            if (moment := self._time(now)) < stream.tally.clock:
                return []
            stream.settle(moment, inclusive=True)
            return self._finish(now)

    @property
    def next_due(self) -> float | None:
        """The next deadline or wake-up at which the policy is asked, or None if nobody waits."""
        with self._lock:
            return self._stream.next_due

    @property
    def on_wall_clock(self) -> bool:
        """Whether a call, before or since a restart, has left out `now`."""
        with self._lock:
            return self._stream.tally.on_wall_clock

    def outcomes(self, after: int = 0, limit: int | None = None) -> list[Outcome]:
        """The journal's outcomes whose number is above `after`: all, or the first `limit`."""
        if not self._journal:
            raise HyperMatchError("outcomes are kept only in a journal: give `journal`")
        limit = None if limit is None else whole_number("`limit`", limit, least=0)
        with self._lock:
            return self._journal.outcomes(whole_number("`after`", after, least=0), limit)

    def stats(self) -> dict[str, float]:
        """Counts of requests; the gain, wait cost and mean wait of the ended; a call's time."""
        with self._lock:
            tally, waiting = self._stream.tally, len(self._stream.waiting)
            return {"waiting": waiting, **tally.ended} | {
                "gain": tally.gain,
                "wait_cost": tally.wait_cost,
                "mean_wait": tally.waited / max(sum(tally.ended.values()), 1),
                "seconds_per_call": self._seconds / max(self._calls, 1),
            }

    def close(self) -> None:
        """Close the journal. The requests that still wait stay in it."""
        with self._lock:
            self._is_closed = True
            if self._journal:
                self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _stream(self) -> Stream:
        """The state in memory, which after a failure is made anew from the journal."""
        if self._current is None:
            tally, requests = self._journal.state() if self._journal else (Tally(), [])
            stream = Stream(self._model, self._policy, self._setting, self._has_d, self._rng, tally)
            stream.restore(requests)
            self._current = stream
        return self._current

    @contextmanager
    def _call(self) -> Iterator[Stream]:
        """Lock and time a call. After an unexpected error, the journal's state is the true one."""
        with self._lock:
            if self._is_closed:
                raise HyperMatchError("this dispatcher is closed")
            started = time.perf_counter()
            try:
                yield self._stream
            except HyperMatchError:
                raise  # Either nothing has changed yet, or `_finish` has already dropped the state.
            except BaseException:
                self._current = None if self._journal else self._current
                raise
            finally:
                self._calls += 1
                self._seconds += time.perf_counter() - started

    def _finish(self, now: float | None, request: Request | None = None) -> list[Outcome]:
        """Write what a call did to the journal, and return its outcomes."""
        stream = self._stream
        stream.tally.on_wall_clock |= now is None
        if self._journal:
            self._current = None  # If the write fails, the state is read back from the journal.
            self._journal.write(request, stream.outcomes, stream.tally)
        self._current, outcomes, stream.outcomes = stream, stream.outcomes, []
        return outcomes

    def _time(self, now: float | None) -> float:
        tally = self._stream.tally
        if now is not None:
            return real_number("the time", now, -LATEST, LATEST)
        if tally.clock > -LATEST and not tally.on_wall_clock:
            raise HyperMatchError("this stream runs on your own clock: give the time")
        return max(time.time(), tally.clock)

    def _request(self, name: str, row: Any, now: float, due: float | None) -> Request:
        who, clock = called([name]), self._stream.tally.clock
        if not isinstance(row, Mapping):
            raise HyperMatchError(f"the row of {who} must be a dict, not {brief(row)}")
        if now < clock:
            raise HyperMatchError(f"{who} is from the past: {now!r} is before {clock!r}")
        if due is not None:
            due = real_number(f"the due time of {who}", due, -LATEST, LATEST)
        elif self._wait is not None:
            due = min(now + self._wait, LATEST)
        else:
            raise HyperMatchError(f"{who} has no due time: give it `due`, or set `wait`")
        if due < now:
            raise HyperMatchError(f"{who} is due at {due!r}, before its arrival at {now!r}")
        return Request(name, now, due, as_stored(name, dict(row)) if self._journal else dict(row))


def _setting_of(model: Model, d: int, deadline_kind: str) -> Setting:
    """The setting that a policy is told of a stream."""
    limits.check_sizes(1, whole_number("`d`", d, least=1), 1)
    return Setting(
        *(model.objective, ENDLESS, int(d), int(model.k), model.has_solo_costs),
        deadline_kind=one_of("`deadline_kind`", deadline_kind, ("estimated", "hidden")),
        feature_width=model.feature_width,
        feature_kind=model.feature_kind,
        has_wait_costs=model.has_wait_costs,
        has_clock=model.has_clock,
    )


def _checked_id(given: Any) -> str:
    name = str(given) if isinstance(given, Integral) and not isinstance(given, bool) else given
    is_text = isinstance(name, str) and name.encode(errors="ignore").decode() == name
    if not (is_text and 0 < len(name) <= limits.MAX_ID_CHARS):
        raise HyperMatchError(
            f"an id must be text of 1 to {limits.MAX_ID_CHARS:,} characters, not {brief(given)}"
        )
    return str(name)
