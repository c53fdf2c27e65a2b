"""The dispatcher, which checks each call, passes it to a `Stream`, and writes the journal."""

import copy
import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any, Self

import numpy as np

from hypermatch_env.base import limits
from hypermatch_env.base.storage import PathLike
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.base.waiting import LATEST
from hypermatch_env.engine.setting import Setting, as_seen
from hypermatch_env.errors import ConflictError, HyperMatchError, MisfitError, brief, called
from hypermatch_env.live.clock import Reading, WallClock, read, rounding, shows_wrong_move
from hypermatch_env.live.journal import Journal
from hypermatch_env.live.pools import ENDLESS, FIRST_D, Pools
from hypermatch_env.live.records import Changes, Outcome, Request, Status
from hypermatch_env.live.restarts import restore
from hypermatch_env.live.rows import Copy, copy_of
from hypermatch_env.live.search import Search
from hypermatch_env.live.stream import Stream
from hypermatch_env.market import Market, model_of
from hypermatch_env.markets.model import Model, Row
from hypermatch_env.scoring.failures import blamed
from hypermatch_env.scoring.lookup import make_policy, users_within
from hypermatch_env.tables.requests import check_wait

POLL_SECONDS = 0.1
"""A loop that keeps a dispatcher's time looks at the clock, and for a stop, at least so often."""

_PUNCTUAL = 0.1  # A tick within so many seconds of `next_due` is on the clock that it was given on.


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
        budget: The most groups that are tried for one request at one time.
        seed: The seed of the random draws.

    Attributes:
        journal: What the dispatcher remembers.
        observer: A function that is told what each call did, once that is stored.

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
        budget: int = limits.BUDGET,
        seed: int = 0,
    ) -> None:
        self._model, self._policy = model_of(market), make_policy(policy)
        self._has_d = d is not None
        if not users_within(self._policy):  # Several dispatchers may be given the same one.
            self._policy = copy.deepcopy(self._policy)
        self._wait = None if wait is None else check_wait(wait)
        self._max_waiting = whole_number("`max_waiting`", max_waiting, least=1)
        self._budget = whole_number("`budget`", budget, least=1)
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
        self._process, self._wall, self._resumed = os.getpid(), WallClock(), -math.inf
        self.observer: Callable[[Changes], None] | None = None
        self.journal = Journal(journal, self._model.identity() if journal else {})
        try:
            self._current: Stream | None = self._restored(is_first=True)
        except BaseException:
            self.close()
            raise

    def submit(
        self,
        id: str,
        row: Row,
        now: float | None = None,
        due: float | None = None,
        again: bool = False,
    ) -> list[Outcome]:
        """Take a request, which may be served until `due`.

        A retry changes nothing: it has the same row, and the same `now` or an id that still waits.
        Any other use of a known id needs `again`, which queues an ended one anew, or replaces the
        row of one that waits.
        """
        name, now = _checked_id(id), _checked_time("the time", now)
        due = _checked_time(f"the due time of {called([name])}", due)
        if not isinstance(again, bool | np.bool_):
            raise HyperMatchError(f"`again` must be true or false, not {brief(again)}")
        own = copy_of(name, row, is_stored=self.journal.path is not None)
        with self._call() as stream:
            if now is not None and self.journal.has(name, own.digest, now):
                return []
            wait = max(self._wait or 0.0, 0.0 if due is None or now is None else due - now)
            reading = self._reading(now, wait)
            if self._is_retry(name, own, reading, again, is_timed=(now, due) != (None, None)):
                return []
            request = self._request(name, own.row, reading, now, due)
            stream.submit(request, reading, self._max_waiting, keeps_due=due is None)
            return self._finish(now, own)

    def cancel(self, id: str, now: float | None = None) -> list[Outcome]:
        """Withdraw a request, if it still waits. If it does not, `now` is not believed either.

        A cancel from before the request's arrival does nothing, unless that arrival's time was
        wrongly far ahead. One with the very time of an earlier cancel of its id is a retry.
        """
        name, now = _checked_id(id), _checked_time("the time", now)
        with self._call() as stream:
            reading = self._reading(now)
            if name not in stream.waiting or self._is_stale(name, reading.moment, now):
                return []
            stream.cancel(name, reading)
            return self._finish(now)

    def tick(self, now: float | None = None) -> list[Outcome]:
        """Settle the deadlines and wake-ups up to `now`, and at it. Call it at `next_due`."""
        with self._call() as stream:
            reading = self._reading(_checked_time("the time", now))
            if reading.moment < stream.tally.clock - 2 * rounding(reading.moment):
                return []
            stream.advance(reading, inclusive=True)
            return self._finish(now)

    @property
    def next_due(self) -> float | None:
        """The next deadline or wake-up at which the policy is asked, or None if nobody waits."""
        with self._locked():
            stream = self._stream
            self._wall.follow(stream.tally)
            return stream.tally.time_of(due) if (due := stream.next_due) < math.inf else None

    @property
    def on_wall_clock(self) -> bool:
        """Whether a call, before or since a restart, has left out `now`."""
        with self._locked():
            return self._stream.tally.on_wall_clock

    @property
    def on_own_clock(self) -> bool:
        """Whether there have been calls, and all gave `now`. The next must then give it too."""
        with self._locked():
            return self._stream.tally.clock > -LATEST and not self._stream.tally.on_wall_clock

    def status(self, id: str) -> Status | None:
        """What became of the latest request with an id, or None if the id is unknown."""
        with self._locked():
            return self.journal.status(_checked_id(id))

    def outcomes(self, after: int = 0, limit: int | None = None) -> list[Outcome]:
        """The outcomes whose number is above `after`: all, or the first `limit`."""
        limit = None if limit is None else whole_number("`limit`", limit, least=0)
        with self._locked():
            return self.journal.outcomes(whole_number("`after`", after, least=0), limit)

    def stats(self) -> dict[str, float]:
        """Counts of requests; the gain, wait cost and mean wait of the ended; a call's time."""
        with self._locked():
            tally, waiting = self._stream.tally, len(self._stream.waiting)
            return {"waiting": waiting, **tally.ended} | {
                "gain": tally.gain,
                "wait_cost": tally.wait_cost,
                "mean_wait": tally.waited / max(sum(tally.ended.values()), 1),
                "seconds_per_call": self._seconds / max(self._calls, 1),
            }

    def backup(self, path: PathLike) -> None:
        """Copy the journal to a file from which a dispatcher can go on. Calls need not wait."""
        self._check_process()
        self.journal.back_up(path)

    def close(self) -> None:
        """Close the journal. The requests that still wait stay in it."""
        if os.getpid() == self._process or self.journal.path is None:
            with self._lock:
                self._is_closed = True
                if self.journal.path is not None:
                    self.journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _stream(self) -> Stream:
        """The state in memory, which after a failure is made anew from the journal."""
        if self._current is None:
            self._current = self._restored(is_first=False)
        return self._current

    def _restored(self, is_first: bool) -> Stream:
        model, policy, setting = self._model, self._policy, self._setting
        tally, waiting = self.journal.state()
        with blamed("in reset()"):
            policy.reset(setting, self._rng)
        search = Search(model, model.window(tally.origin), self._budget, self._rng.spawn(1)[0])
        stream = Stream(search, Pools(setting, self._has_d), policy, tally)
        if is_first and tally.on_wall_clock:
            self._resumed, tally.offset, *_ = self._wall.read(tally)
        stream.resumed = self._resumed
        past = self.journal.past(model.k, model.feature_width) if policy.learns else []
        restore(stream, waiting, past)
        return stream

    def _check_process(self) -> None:
        if self.journal.path is not None and os.getpid() != self._process:
            raise HyperMatchError(
                f"this process was forked from the one that opened {self.journal.path}, which has "
                "one writer: make the dispatcher in a single worker, or run `hypermatch serve`"
            )

    @contextmanager
    def _locked(self) -> Iterator[None]:
        self._check_process()  # This comes first, as a fork may have copied a lock that was held.
        with self._lock:
            yield

    @contextmanager
    def _call(self) -> Iterator[Stream]:
        """Lock and time a call. After an unexpected error, the journal's state is the true one."""
        with self._locked():
            if self._is_closed:
                raise HyperMatchError("this dispatcher is closed")
            started = time.perf_counter()
            try:
                yield self._stream
            except HyperMatchError:
                raise  # Either nothing has changed yet, or `_finish` has already dropped the state.
            except BaseException:
                self._current = None if self.journal.path else self._current
                raise
            finally:
                self._calls += 1
                self._seconds += time.perf_counter() - started

    def _finish(self, now: float | None, own: Copy | None = None) -> list[Outcome]:
        """Write what a call did to the journal, and return its outcomes."""
        stream = self._stream
        stream.tally.on_wall_clock |= now is None
        # If the write fails, the state is read back from the journal.
        self._current = None if self.journal.path else stream
        self.journal.write(changes := stream.changes, own, stream.tally)
        self._current, stream.changes = stream, Changes()
        if self.observer:
            self.observer(changes)
        return changes.outcomes

    def _reading(self, now: float | None, wait: float | None = None) -> Reading:
        stream = self._stream
        if now is not None:
            tally = stream.tally
            is_in_doubt = wait is None and tally.offset != tally.other_offset
            is_due = is_in_doubt and abs(now + tally.offset - stream.next_due) < _PUNCTUAL
            return read(tally, now, wait, is_due)
        if self.on_own_clock:
            raise HyperMatchError("this stream runs on your own clock: give the time")
        return self._wall.read(stream.tally)

    def _is_retry(
        self, name: str, own: Copy, reading: Reading, again: bool, is_timed: bool
    ) -> bool:
        """Whether a submit repeats a request that waits. Any other use of an id needs `again`."""
        stream, who = self._stream, called([name])
        if (vertex := stream.waiting.get(name)) is not None:
            due = stream.window["due"][stream.window["vertex"] == vertex].item()
            is_same = self.journal.digest(stream.requests[vertex].number) == own.digest
            is_waiting = due >= reading.moment - rounding(due)
            if is_waiting and is_same and not (again and is_timed):
                return True
            cause = "waits with another row" if is_waiting else "is past its due time"
        elif self.journal.status(name):
            cause, is_waiting = "has ended", False
        else:
            return False
        if not again:
            way = "replace that" if is_waiting else "queue it anew"
            raise ConflictError(f"{who} {cause}: give `again=True` to {way}, or use another id")
        return False

    def _is_stale(self, name: str, moment: float, now: float | None) -> bool:
        """Whether a cancel is from before the request that waits, or is for an earlier one."""
        if now is None:
            return False
        stream = self._stream
        request = stream.requests[stream.waiting[name]]
        is_earlier = moment < request.time and (request.stated is None or now < request.stated)
        is_stale = is_earlier and not shows_wrong_move(stream.tally, moment)
        return is_stale or self.journal.was_cancelled(name, now)

    def _request(
        self, name: str, row: Row, reading: Reading, now: float | None, due: float | None
    ) -> Request:
        who, stream = called([name]), self._stream
        moment = max(reading.moment, stream.tally.clock)
        if due is not None:
            if due < (arrival := stream.tally.time_of(moment) if now is None else now):
                raise HyperMatchError(
                    f"{who} is due at {due!r}, before its arrival at {arrival!r}: `due` is a time "
                    "on the same clock, and not a duration"
                )
            # If it seems overdue already, it may be on a second clock, and keeps its wait.
            is_overdue = now is not None and due + reading.offset < moment
            due = max(due + (reading.moment - arrival if is_overdue else reading.offset), moment)
        elif self._wait is not None:
            due = min(moment + self._wait, LATEST + reading.offset)
        elif name in stream.waiting:
            due = moment  # It takes over the due time of the row that it replaces.
        else:
            raise HyperMatchError(f"{who} has no due time: give it `due`, or set `wait`")
        return Request(stream.tally.requests + 1, name, moment, due, row, now)


def keep_time(dispatcher: Dispatcher, at_once: bool = False) -> tuple[list[Outcome], float]:
    """On the wall clock, tick if something is due. Also returns the seconds to the next look."""
    due = dispatcher.next_due if dispatcher.on_wall_clock else None
    if (left := math.inf if due is None else due - time.time()) > 0 and not at_once:
        return [], min(left, POLL_SECONDS)
    return dispatcher.tick(), 0.0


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


def _checked_time(what: str, given: Any) -> float | None:
    return None if given is None else real_number(f"{what}, in seconds,", given, -LATEST, LATEST)


def _checked_id(given: Any) -> str:
    name = str(given) if isinstance(given, Integral) and not isinstance(given, bool) else given
    is_text = isinstance(name, str) and name.encode(errors="ignore").decode() == name
    if not (is_text and 0 < len(name) <= limits.MAX_ID_CHARS):
        raise HyperMatchError(
            f"an id must be text of 1 to {limits.MAX_ID_CHARS:,} characters, not {brief(given)}"
        )
    return str(name)
