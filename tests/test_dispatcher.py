"""The dispatcher's calls: ids, rows and policies."""

import contextlib
import math
import pickle
import threading
from collections import defaultdict, namedtuple
from datetime import date

import numpy as np
import pytest

from hypermatch_env import (
    ConflictError,
    Dispatcher,
    HyperMatchError,
    Market,
    MisfitError,
    Planner,
    Policy,
)
from hypermatch_env.live import journal, pools


def cost(rows):
    places = [row["x"] for row in rows]
    return None if len(rows) == 3 and sum(places) > 2 else 1 + 2 * (max(places) - min(places))


MARKET = Market(cost, features=["x"])


@pytest.fixture
def start(journal_or_none):
    """Makes a dispatcher, once with a journal and once without."""
    with contextlib.ExitStack() as stack:
        yield lambda market=MARKET, policy="reopt", **options: stack.enter_context(
            Dispatcher(market, policy, **{"wait": 30, "journal": journal_or_none} | options)
        )


def drained(dispatcher):
    """The time, the kind and the ids of all outcomes, once nobody waits."""
    while dispatcher.next_due is not None:
        dispatcher.tick(dispatcher.next_due)
    return [(x.time, x.kind, *x.ids) for x in dispatcher.outcomes()]


def test_a_repeat_is_a_retry_only_if_that_is_certain(start):
    dispatcher, row = start(), {"x": 0, "y": 1}
    dispatcher.submit("a", row, 0)
    assert dispatcher.submit("a", {"y": 1, "x": 0}, 9) == []
    for call, cause in (({"x": 1}, 0), "another row"), ((row, 31), "past its due time"):
        with pytest.raises(ConflictError, match=f"{cause}: give `again=True`"):
            dispatcher.submit("a", *call)
    dispatcher.cancel("a", 10)
    with pytest.raises(ConflictError, match="has ended"):
        dispatcher.submit("a", row, 10)
    for _ in range(2):  # The second time, the calls are sent again from the start.
        assert dispatcher.submit("a", row, 0) + dispatcher.cancel("a", 10) == []
        assert dispatcher.submit("a", row, 10, again=True) == []
    assert dispatcher.status("a") == ("waiting", None) and dispatcher.status("b") is None
    assert drained(dispatcher) == [(10, "cancelled", "a"), (40, "expired", "a")]
    assert dispatcher.submit("a", row, 10, again=True) == [] and dispatcher.next_due is None
    assert dispatcher.status("a") == ("expired", dispatcher.outcomes()[1])


@pytest.mark.parametrize(("due", "end"), [(None, 30), (20, 20)])
def test_again_replaces_a_waiting_row_and_keeps_its_due_time(start, due, end):
    dispatcher = start()
    dispatcher.submit("a", {"x": 9}, 0), dispatcher.submit("b", {"x": 0}, 1)
    assert dispatcher.submit("a", {"x": 0}, 5, due, again=True) == []
    assert drained(dispatcher) == [(end, "matched", "b", "a")]
    assert dispatcher.stats()["mean_wait"] == end - 0.5


def test_without_a_journal_only_the_recent_ids_are_remembered(monkeypatch):
    monkeypatch.setattr(journal, "REMEMBERED_IDS", 20)
    dispatcher = Dispatcher(MARKET, "single-occupancy", wait=0.5)
    dispatcher.submit("patient", {"x": 0}, 0, due=999)
    for now in range(99):
        dispatcher.submit(now, {"x": 0}, now)
    known = [now for now in range(99) if dispatcher.status(now)]
    assert (known, dispatcher.status("patient").state) == (list(range(78, 99)), "waiting")
    assert len(dispatcher.outcomes(after=78)) == 20
    with pytest.raises(HyperMatchError, match="before 79 are forgotten"):
        dispatcher.outcomes(after=77)


def test_the_function_sees_a_copy_of_the_row_as_it_was_given(start):
    seen = []
    market = Market(gain=lambda rows: seen.append(rows[0]), k=2)
    row = {"kg": {1: 30, (2, 3): None}, "at": (1.5, -math.inf), "$float": "1", "tags": ["x"]}
    dispatcher = start(market)
    dispatcher.submit("a", row | {"n": np.int8(3), "path": np.eye(2, dtype="f4")}, 0)
    row["tags"].append("later")
    if dispatcher.journal.path:
        dispatcher.close()
        dispatcher = start(market)
    dispatcher.submit("b", {}, 1)
    assert repr(seen) == repr([row | {"tags": ["x"], "n": 3, "path": np.eye(2, dtype="f4")}])


@pytest.mark.parametrize(
    "value", [{1}, date(2027, 1, 2), defaultdict(int), namedtuple("P", "x")(1)]
)
def test_a_value_that_a_journal_would_change_is_refused_there(start, value):
    seen = []
    dispatcher = start(Market(lambda rows: seen.append(rows[0]["v"]) or 1))
    if dispatcher.journal.path:
        with pytest.raises(HyperMatchError, match=f"holds JSON.* has the {type(value).__name__}"):
            dispatcher.submit("a", {"v": value}, 0)
    else:
        assert (
            dispatcher.submit("a", {"v": value}, 0) + dispatcher.submit("a", {"v": value}, 1) == []
        )
        assert repr(seen) == repr([value]) and seen[0] is not value


def test_a_policy_that_cannot_run_live_is_refused_with_the_reason():
    reasons = {"batching-exact": "give `d=`", "shielded": "give `d=`", "lookahead": "its futures"}
    reasons |= {"risk-threshold": "it is for min", (lambda observation: 0): "an observation"}
    for policy, reason in reasons.items():
        with pytest.raises(MisfitError, match=f"cannot run live.*{reason}"):
            Dispatcher(MARKET, policy, wait=1)


class Watcher(Planner):
    def __init__(self):
        self.seen = []

    def plan(self, pool):
        self.seen.append(pool.vertices[pool.time_left == 0].tolist())
        return []


def test_each_deadline_is_its_own_moment_and_equal_ones_are_critical_together():
    dispatcher = Dispatcher(MARKET, watcher := Watcher())
    for name, due in enumerate([5, 3, 3, 4, 9]):
        dispatcher.submit(name, {"x": 0}, now=0, due=due)
    assert (dispatcher.next_due, dispatcher.submit("late", {"x": 0}, now=3, due=9)) == (3, [])
    ended = [(x.time, *x.ids) for x in dispatcher.cancel("0", now=5)]
    assert ended == [(3, "1"), (3, "2"), (4, "3"), (5, "0")]
    assert watcher.seen == [[1, 2], [3]]


def test_a_late_cancel_counts_unless_it_is_older_than_the_request():
    dispatcher = Dispatcher(MARKET, "reopt", wait=9)
    dispatcher.submit("a", {"x": 0}, now=2)
    assert dispatcher.tick(5) + dispatcher.cancel("a", 1) + dispatcher.cancel("nobody", 5) == []
    assert dispatcher.cancel("a", 3) == [(1, 5, "cancelled", ("a",), 0)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (("a", {"x": 1}, 50), "again=True"),
        (("b", {"x": 0}, 50, None, "yes"), "must be true or false"),
        (("b", {"x": 0}, 50, 49), "before its arrival"),
        (("b", {"x": 0}, math.nan), "the time, in seconds, must be"),
        (("b", {"x": 0}, 10**400), "the time, in seconds, must be"),
        (("b", {"x": 0}), "your own clock"),
        (("b", {}, 50), "has no 'x'"),
        (("b", {"x": "far"}, 50), "not a number"),
        (("b", {"x": 13}, 50), "failed on the request 'b'"),
        (("b", [0], 50), "must be a dict"),
        (("", {"x": 0}, 50), "an id must be"),
        (("\ud800", {"x": 0}, 50), "an id must be"),
        (("b", {"x": 0}, 2), "the queue is at its limit of 1"),
    ],
)
def test_a_bad_call_changes_nothing(call, message, start):
    market = Market(lambda rows: 1 / (13 - rows[-1]["x"]), features=["x"])
    dispatcher = start(market, wait=5, max_waiting=1)
    dispatcher.submit("a", {"x": 0}, 1)
    with pytest.raises(HyperMatchError, match=message):
        dispatcher.submit(*call)
    assert dispatcher.submit("b", {"x": 0}, 7) == [(1, 6, "expired", ("a",), 0)]


@pytest.mark.parametrize("action", [lambda pool: 1 / 0, lambda pool: 99, lambda pool: exit()])
def test_reopt_stands_in_for_a_policy_that_fails(action):
    broken = type("Broken", (Policy,), {"act": lambda self, pool: action(pool)})
    dispatcher = Dispatcher(MARKET, broken, wait=5)
    with pytest.warns(UserWarning, match="reopt decided"):
        outcomes = [dispatcher.submit(x, {"x": 0}, 0) for x in "ab"] + [dispatcher.tick(5)]
    assert outcomes == [[], [], [(1, 5, "matched", ("a", "b"), 1)]]


def test_threads_may_share_one_on_the_wall_clock(tmp_path):
    dispatcher, outcomes = Dispatcher(MARKET, "greedy", wait=99, journal=tmp_path / "j.db"), []

    def work(thread):
        for i in range(20):
            outcomes.extend(dispatcher.submit(f"{thread}.{i}", {"x": 0}))

    threads = [threading.Thread(target=work, args=[i]) for i in range(4)]
    [x.start() for x in threads], [x.join() for x in threads]
    assert len({name for outcome in outcomes for name in outcome.ids}) == 80
    assert sorted(outcomes) == dispatcher.outcomes()


@pytest.mark.parametrize("policy", ["adaptive", "greedy", "shielded:policy=greedy"])
@pytest.mark.slow
def test_memory_does_not_grow_even_if_served_requests_are_never_due(policy, monkeypatch):
    monkeypatch.setattr(pools, "_KEPT_VERTICES", (40, 40))
    monkeypatch.setattr("hypermatch_env.live.stream._MOST_IN_WINDOW", 12)
    market, rng, sizes = Market(cost, k=2, features=["x"]), np.random.default_rng(0), []
    dispatcher = Dispatcher(market, policy, wait=1e6 if policy == "greedy" else 5, d=6)
    for time in range(1000):
        dispatcher.submit(time, {"x": rng.random() / 3}, time)
        sizes += [len(pickle.dumps(dispatcher._stream))] * (time % 10 == 0)
    assert max(sizes[60:]) < 1.05 * max(sizes[:40])
