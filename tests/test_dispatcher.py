"""The dispatcher's calls: ids, times, rows and policies."""

import contextlib
import itertools
import math
import pickle
import threading
from collections import Counter, defaultdict, namedtuple
from datetime import date

import numpy as np
import polars as pl
import pytest
from test_markets import trips_table

from baselines.reopt import Reopt
from hypermatch_env import (
    ConflictError,
    Dispatcher,
    HyperMatchError,
    Market,
    MisfitError,
    Planner,
    Policy,
    backtest,
)
from hypermatch_env.live import journal, journal_file, pools
from hypermatch_env.scoring.lookup import policy_table
from hypermatch_env.trips import read_trips


def cost(rows):
    places = [row["x"] for row in rows]
    return None if len(rows) == 3 and sum(places) > 2 else 1 + 2 * (max(places) - min(places))


MARKET = Market(cost, features=["x"])
NEVER_LIVE = {"lookahead"}
NEED_D = {x for x in policy_table() if x.startswith("batching")} | {"shielded", "hedged"}


def fitting(policy, **options):
    for own in ({"features": ["y"]}, {"k": 2}, {"k": 2, "objective": "min"}):
        market = Market(forgiving, **own)
        with contextlib.suppress(MisfitError):
            Dispatcher(market, policy, **options)
            return market
    return None


@pytest.fixture(params=[None, "j.db"])
def start(request, tmp_path):
    """Makes a dispatcher, once with a journal and once without."""
    with contextlib.ExitStack() as stack:
        path = request.param and tmp_path / request.param
        yield lambda market=MARKET, policy="reopt", **options: stack.enter_context(
            Dispatcher(market, policy, **{"wait": 30, "journal": path} | options)
        )


def drained(dispatcher):
    """The time, the kind and the ids of all outcomes, once nobody waits."""
    while dispatcher.next_due is not None:
        dispatcher.tick(dispatcher.next_due)
    return [(x.time, x.kind, *x.ids) for x in dispatcher.outcomes()]


class Caller:
    """Makes random calls, good and bad, and keeps its own account of them."""

    def __init__(self, seed, start, folder):
        self.rng, self.start, self.folder = np.random.default_rng(seed), start, folder
        self.dispatcher, self.now, self.has_erred = start(folder / "0.db"), 0.0, False
        self.waiting, self.calls, self.outcomes, self.accepted = {}, [], [], 0

    def note(self, outcomes):
        for number, moment, kind, ids, gain in outcomes:
            rows, times, dues = zip(*(self.waiting.pop(name) for name in ids), strict=True)
            if kind == "matched":
                assert 0 < gain == pytest.approx(len(ids) - cost(rows))
            assert kind != "failed" or rows[0]["x"] is None
            assert number == len(self.outcomes) + 1
            if not self.has_erred:
                assert max(times) <= moment <= min(dues) and (
                    kind != "expired" or moment == dues[0]
                )
            self.outcomes.append((number, moment, kind, ids, gain))

    def submit(self, name=None, x=None, off=0, again=False):
        name, row = name or f"r{len(self.calls)}", {"x": self.rng.random(), "y": 0} | (x or {})
        call = name, row, self.now + off, self.now + off + self.rng.choice([0, 1, 3, 6]), again
        try:
            outcomes = self.dispatcher.submit(*call)
        except HyperMatchError:
            assert row["x"] is None  # No good call is refused.
            return
        # An outcome that names it is its former self's, unless that has ended or it ends at once.
        count = sum(name in x.ids for x in outcomes) + (
            self.dispatcher.status(name).outcome is None
        )
        if name in self.waiting and count == 2:
            first = next(i for i, x in enumerate(outcomes) if name in x.ids) + 1
            self.note(outcomes[:first])
            outcomes = outcomes[first:]
        self.accepted += name not in self.waiting
        self.waiting[name] = call[1:4]
        self.calls.append(call)
        self.note(outcomes)

    def bad_row(self):
        self.submit(x={"x": None})

    def wrong_time(self):
        self.has_erred = True
        self.submit(off=self.rng.choice([-1e5, -0.01, 1e4, 1e9]))

    def again(self):
        self.submit(self.recent()[0], again=True)

    def retry(self):
        assert self.dispatcher.submit(*self.recent()) == []

    def conflict(self):
        with pytest.raises(ConflictError, match="again=True"):
            self.dispatcher.submit(self.recent()[0], {"x": 7, "y": 0}, self.now + 1e6)

    def cancel(self):
        self.note(self.dispatcher.cancel(self.recent()[0], self.now))
        assert self.dispatcher.cancel("nobody", self.now + 1e6) == []

    def tick(self):
        while (due := self.dispatcher.next_due) is not None and due <= self.now:
            self.note(self.dispatcher.tick(due))

    def restart(self):
        self.dispatcher.close()
        self.dispatcher = self.start(self.dispatcher.journal.path)

    def go_on_from_a_backup(self):
        self.dispatcher.backup(path := self.folder / f"{len(self.calls)}-{self.rng.random()}.db")
        self.dispatcher.close()
        self.dispatcher = self.start(path)

    def recent(self):
        return self.calls[-1 - self.rng.integers(min(len(self.calls), 6))]


MOVES = {"submit": 55, "bad_row": 3, "again": 6, "retry": 5, "conflict": 2, "cancel": 12}
MOVES |= {"tick": 12, "restart": 1.5, "go_on_from_a_backup": 0.5}


def forgiving(rows):
    """It reads no row that comes alone, so a null shows only in a group."""
    return 1.0 if len(rows) == 1 else cost(rows)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("policy", sorted(set(policy_table()) - NEVER_LIVE))
@pytest.mark.slow
def test_every_request_ends_once_whatever_the_calls(policy, tmp_path, monkeypatch):
    monkeypatch.setattr(journal_file, "_PRAGMAS", ("synchronous = OFF",))
    monkeypatch.setattr(journal, "_RECALLED", 20)
    monkeypatch.setattr(pools, "_KEPT_VERTICES", (8, 8))
    policy += ":start=0.5,fall=0.1" * (policy == "widening")  # It would find no gain large enough.
    policy += ":every=1.5" * (policy == "periodic")
    for seed, kind in enumerate(["estimated", "hidden"]):
        options = {"wait": 2, "d": 6 if policy in NEED_D else None, "deadline_kind": kind}
        if not (market := fitting(policy, **options)):
            assert kind == "hidden"
            continue
        options["budget"] = 2_000 if len(policy) % 2 == seed else 4
        (folder := tmp_path / kind).mkdir()

        def start(path, market=market, options=options):
            return Dispatcher(market, policy, journal=path, **options)

        caller = Caller(seed + len(policy), start, folder)
        caller.submit()
        for step in range(350):
            caller.now += caller.rng.choice([0.001, 0.5, 1, 4], p=[0.4, 0.3, 0.27, 0.03])
            moves = MOVES | {"wrong_time": 3 * (step > 200)}
            chances = np.array([*moves.values()]) / sum(moves.values())
            getattr(caller, caller.rng.choice(list(moves), p=chances))()
        caller.now = math.inf
        caller.tick()
        with caller.dispatcher as dispatcher:
            assert (caller.waiting, dispatcher.outcomes()) == ({}, caller.outcomes)
            assert dispatcher.outcomes(after=5, limit=2) == caller.outcomes[5:7]
            stats, ends = dispatcher.stats(), Counter(x[2] for x in caller.outcomes for _ in x[3])
        assert ({key: stats[key] for key in ends}, ends.total()) == (ends, caller.accepted)
        assert ends["matched"] > 0 or policy == "single-occupancy"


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


def gap(rows):
    return 9 - abs(rows[0]["x"] - rows[-1]["x"])


def picky(rows):
    assert len({id(row) for row in rows}) == len(rows)
    return gap(rows)


FAULTY = {
    "null": (Market(gain=gap, k=2), None),
    "null, and no row may meet itself": (Market(gain=picky, k=2), None),
    "text, which fits text": (Market(gain=lambda x: 1 + (x[0]["x"] < x[1]["x"]), k=2), "7"),
    "not a number": (Market(gain=gap, k=2), math.nan),
    "in compatible": (Market(gain=len, k=2, compatible=lambda a, b: gap([a, b])), None),
    "in groups of three": (Market(gain=lambda x: sum(y["x"] for y in x) if x[2:] else None), None),
}


@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("case", FAULTY)
def test_a_bad_row_harms_only_itself(case, place, caplog):
    market, bad = FAULTY[case]
    dispatcher, good, refused = Dispatcher(market, "reopt", wait=30), list("abcdef"), []
    for now, name in enumerate([*good[:place], "bad", *good[place:]]):
        try:
            dispatcher.submit(name, {"x": bad if name == "bad" else 1 + now / 9}, now)
        except HyperMatchError:
            refused.append(name)
    kinds = {name: kind for _, kind, *ids in drained(dispatcher) for name in ids}
    assert [kinds.pop(name) for name in good] == ["matched"] * 6
    assert (refused, kinds) in ((["bad"], {}), ([], {"bad": "failed"}))
    assert refused or "the request 'bad' ends: the " in caplog.text


@pytest.mark.parametrize("role", ["cost", "gain", "compatible"])
@pytest.mark.parametrize("run", [1, 2])
def test_a_function_that_fails_now_and_then_harms_nobody(role, run):
    calls = itertools.count()

    def flaky(*_):
        if next(calls) % 23 < run:
            raise TimeoutError
        return 1.0

    market = Market(**({"gain": len} if role == "compatible" else {}) | {role: flaky}, k=2)
    dispatcher = Dispatcher(market, "reopt", wait=9)
    for now in range(60):
        dispatcher.submit(now, {"x": now}, now)
    assert [x[1] for x in drained(dispatcher)] == ["matched"] * 30


@pytest.mark.parametrize("odd", [range(2), range(6, 40)])
def test_odd_rows_that_fit_each_other_do_not_outvote_the_good(odd):
    market = Market(gain=len, k=2, compatible=lambda a, b: a["version"] <= b["version"])
    dispatcher = Dispatcher(market, "reopt", wait=99)
    for now in range(46):
        with contextlib.suppress(HyperMatchError):
            dispatcher.submit(now, {"version": "1" if now in odd else 1}, now)
    matched = {
        int(name) for _, kind, *ids in drained(dispatcher) if kind == "matched" for name in ids
    }
    assert matched == set(range(46)) - set(odd)


def test_a_function_that_fails_on_every_group_ends_nobody():
    dispatcher = Dispatcher(Market(gain=lambda rows: rows[0]["typo"]), wait=30)
    dispatcher.submit("a", {"x": 0}, 0)
    for name in "bcd":
        with pytest.raises(HyperMatchError, match="KeyError: 'typo'"):
            dispatcher.submit(name, {"x": 0}, 1)
    assert drained(dispatcher) == [(30, "expired", "a")]


def test_a_group_that_fails_by_nobodys_fault_is_passed_over(caplog):
    market = Market(gain=lambda rows: 1 / (rows[0]["x"] + rows[1]["x"] - 3) ** 2, k=2)
    dispatcher = Dispatcher(market, "reopt", wait=30)
    for now, x in enumerate([0, 1, 2, 5]):
        dispatcher.submit(x, {"x": x}, now)
    assert {x[1] for x in drained(dispatcher)} == {"matched"}
    assert "'1', '2': ZeroDivisionError" in caplog.text


@pytest.mark.parametrize("policy", ["reopt", "adaptive"])
@pytest.mark.parametrize("wrong", [1_700, 87_400, 2e11, 0, -2e11])
@pytest.mark.parametrize("restarts", [False, True])
def test_after_a_wrong_time_right_calls_are_served_as_usual(policy, wrong, restarts, tmp_path):
    def start():
        return Dispatcher(MARKET, policy, wait=30, journal=tmp_path / "j.db")

    dispatcher = start()
    for call in ("far", {"x": 5}, 1_000, 2.4e11), ("odd", {"x": 9}, wrong), ("b", {"x": 0}, 1_002):
        dispatcher.submit(*call)
        if restarts:
            dispatcher.close()
            dispatcher = start()
    assert dispatcher.tick(1_029) == []
    dispatcher.submit("c", {"x": 0}, 1_029)
    with dispatcher:
        *_, matched, far = ends = drained(dispatcher)
    assert (1_032, "matched", "b", "c") in ends and (len(ends), far) == (
        3,
        (2.4e11, "expired", "far"),
    )
    assert matched[0] == 1_032


@pytest.mark.parametrize("gap", [1, 10, 40])
def test_requests_that_are_minutes_late_move_no_deadline_of_the_others(gap):
    rng, dispatcher = np.random.default_rng(gap), Dispatcher(MARKET, "single-occupancy", wait=60)
    times = (1_000 + rng.exponential(gap, 300).cumsum()).round(3).tolist()
    is_late = (np.arange(300) % 7 == 1).tolist()
    for number, now in enumerate(times):
        dispatcher.submit(number, {"x": 0}, now - 100 * is_late[number])
    ends = {int(name): time for time, _, name in drained(dispatcher)}
    assert all(ends[i] == pytest.approx(times[i] + 60) for i in range(300) if not is_late[i])


def test_a_time_that_is_minutes_ahead_passes_with_the_second_right_call():
    dispatcher = Dispatcher(MARKET, "reopt", wait=30)
    for name, now in {"a": 1_000, "odd": 1_100, "b": 1_002, "c": 1_003}.items():
        dispatcher.submit(name, {"x": 9 * (name == "odd")}, now)
    assert (1_032, "matched", "b", "c") in drained(dispatcher)


def test_a_request_from_the_future_can_be_cancelled_at_the_right_time(start):
    dispatcher = start()
    dispatcher.tick(1_000), dispatcher.submit("odd", {"x": 0}, 87_400)
    assert [x.kind for x in dispatcher.cancel("odd", 1_002)] == ["cancelled"]


def test_a_machine_whose_clock_is_ahead_ends_the_waits_only_once():
    dispatcher = Dispatcher(MARKET, "single-occupancy", wait=30)
    for now in range(1_000, 1_020):
        dispatcher.submit(now, {"x": 0}, now + 3_600 * (now % 5 == 4))
    assert dispatcher.stats()["waiting"] == 16
    dispatcher.tick(1_020)
    assert [x[0] for x in drained(dispatcher)[5:]] == pytest.approx(range(1_035, 1_050), abs=1)


def test_a_clock_that_is_set_back_is_followed_from_its_second_call():
    dispatcher = Dispatcher(MARKET, "single-occupancy", wait=30)
    for now in (5_000, 5_010, 1_410, 1_415):
        dispatcher.submit(now, {"x": 0}, now)
    assert [x[0] for x in drained(dispatcher)] == [1_430, 1_440, 1_440, 1_445]


class Clocks:
    """Stands in for the wall clock and the steady one."""

    def __init__(self, monkeypatch):
        self.steady, self.step = 0.0, 1.8e9
        monkeypatch.setattr("hypermatch_env.live.clock.time", self)

    def time(self):
        return self.steady + self.step

    def monotonic(self):
        return self.steady


@pytest.mark.parametrize("step", [-3_600, 3_600])
def test_a_step_of_the_wall_clock_changes_no_wait(start, step, monkeypatch):
    clocks, dispatcher = Clocks(monkeypatch), start()
    dispatcher.submit("a", {"x": 0})
    clocks.steady, clocks.step = 10, clocks.step + step
    assert dispatcher.next_due == clocks.time() + 20
    assert dispatcher.submit("b", {"x": 0}, due=clocks.time() + 15) == []
    clocks.steady = 25
    assert dispatcher.tick() == [(1, clocks.time(), "matched", ("a", "b"), 1)]


def test_a_stated_time_from_the_future_passes_on_the_wall_clock_too(monkeypatch):
    clocks, dispatcher = Clocks(monkeypatch), Dispatcher(MARKET, "single-occupancy", wait=30)
    start = clocks.time()
    dispatcher.submit("far", {"x": 0}, due=start + 9_000), dispatcher.tick(start + 3_600)
    for clocks.steady in (1, 2):
        dispatcher.submit(clocks.steady, {"x": 0})
    assert [x[0] - start for x in drained(dispatcher)] == [31, 32, 9_000]


def test_what_fell_due_during_an_outage_expires(tmp_path, monkeypatch):
    clocks, options = Clocks(monkeypatch), {"wait": 30, "journal": tmp_path / "j.db"}
    with Dispatcher(MARKET, **options) as dispatcher:
        for name in "abcd":
            dispatcher.submit(name, {"x": 0}, due=clocks.time() + (99 if name > "b" else 30))
    clocks.steady = 50
    with Dispatcher(MARKET, **options) as dispatcher:
        assert [(x.kind, x.ids) for x in dispatcher.tick()] == [("expired", (x,)) for x in "ab"]
        clocks.steady = 99
        assert [x.ids for x in dispatcher.tick()] == [("c", "d")]


def test_a_wall_clock_that_was_set_back_during_an_outage_changes_no_wait(tmp_path, monkeypatch):
    clocks, options = Clocks(monkeypatch), {"wait": 30, "journal": tmp_path / "j.db"}
    with Dispatcher(MARKET, "reopt", **options) as dispatcher:
        dispatcher.submit("a", {"x": 0})
    clocks.step -= 3_600
    with Dispatcher(MARKET, "reopt", **options) as dispatcher:
        assert dispatcher.next_due == clocks.time() + 30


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


def grid():
    networkx, rng = pytest.importorskip("networkx"), np.random.default_rng(0)
    graph = networkx.DiGraph()
    for one, other in networkx.grid_2d_graph(14, 14).to_directed().edges:
        for row, column in (one, other):
            graph.add_node(14 * row + column, y=52.35 + row / 400, x=4.89 + column / 300)
        if rng.random() < 0.9:
            graph.add_edge(
                14 * one[0] + one[1], 14 * other[0] + other[1], length=280 + 60 * rng.random()
            )
    return graph


def live_equals_backtest(market, table, wait):
    (learner := Reopt()).learns = True
    instance, dispatcher = market.instance(table, wait=wait), Dispatcher(market, learner, wait=wait)
    rows = table.to_dicts()
    outcomes = [
        x
        for i, t in zip(instance.ids, instance.times, strict=True)
        for x in dispatcher.submit(i, rows[int(i) - 1], t)
    ]
    outcomes += dispatcher.tick(instance.due[-1])
    history = dispatcher._stream.pools.history
    edges = dict(
        zip(
            map(tuple, history.arrays.members[: history.revealed]),
            history.arrays.weights,
            strict=False,
        )
    )
    assert edges == pytest.approx(
        dict(zip(map(tuple, instance.members), instance.weights, strict=True))
    )
    assert history.arrays.features[: instance.n] == pytest.approx(instance.features)
    assert sum(x.gain for x in outcomes) == pytest.approx(
        backtest(instance, "reopt").results[0].gain, rel=0.01
    )
    return len(edges)


@pytest.mark.parametrize("objective", ["max", "min"])
def test_live_rides_have_the_edges_of_the_table(objective):
    assert live_equals_backtest(Market.rides(objective=objective), trips_table(2), 30) > 200


@pytest.mark.slow
def test_live_rides_on_streets_have_the_edges_of_the_table():
    assert live_equals_backtest(Market.rides(grid(), snap_m=300), trips_table(3), 30) > 100


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("roads", "trips"), [("fleetpy", "fleetpy"), ("Delft.graphml", "delft")])
def test_live_rides_with_stop_only_nodes_and_long_streets(shared, roads, trips):
    pytest.importorskip("networkx")
    options = {"roads": shared / "roads" / roads, "metres": roads == "fleetpy"}
    found = read_trips(shared / "roads" / f"{trips}_requests.csv", limit=150, **options)
    rows = np.c_[found.pickups, found.dropoffs, found.times]
    table = pl.DataFrame(rows, trips_table(0).columns, orient="row")
    assert live_equals_backtest(Market.rides(**options), table, 300) > 30


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pickup_lat": 99}, "out of range"),
        ({"pickup_lat": 5}, "over 100 km"),
        ({"pickup_lon": None}, "not a number"),
    ],
)
def test_a_live_ride_is_screened_as_trips_are(change, message):
    with pytest.raises(HyperMatchError, match=message):
        Dispatcher(Market.rides(), wait=9).submit(
            "a", trips_table(0).row(0, named=True) | change, 0
        )
