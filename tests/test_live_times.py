"""Times that are late or wrong, and the wall clock's steps."""

import numpy as np
import pytest
from test_dispatcher import MARKET, drained

from hypermatch_env import (
    Dispatcher,
)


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


def test_a_request_from_the_future_can_be_cancelled_at_the_right_time(journal_or_none):
    dispatcher = Dispatcher(MARKET, "reopt", wait=30, journal=journal_or_none)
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
def test_a_step_of_the_wall_clock_changes_no_wait(journal_or_none, step, monkeypatch):
    clocks = Clocks(monkeypatch)
    dispatcher = Dispatcher(MARKET, "reopt", wait=30, journal=journal_or_none)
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
