"""The dispatcher's journal: restarts, migration, and the ways in which a file gets lost."""

import contextlib
import gc
import json
import math
import os
import pickle
import shutil
import sqlite3

import numpy as np
import pytest
from conftest import DATA, python
from test_dispatcher import MARKET, cost, drained

from baselines.adaptive.pace import Pace
from hypermatch_env import Dispatcher, HyperMatchError, JournalError, Market, Policy
from hypermatch_env.live import journal_file


@pytest.fixture
def start(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda market=MARKET, policy="reopt", name="j.db", **options: stack.enter_context(
            Dispatcher(market, policy, **{"wait": 5, "journal": tmp_path / name} | options)
        )


def query(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as file, file:
        return file.execute(statement).fetchall()


def fill(dispatcher, count, first=0):
    for number in range(first, first + count):
        dispatcher.submit(number, {"x": number}, 0)


def test_a_journal_has_one_writer(tmp_path, start):
    first = Dispatcher(MARKET, "greedy", wait=5, journal=tmp_path / "j.db")
    first.submit("a", {"x": 0.5, "odd": math.nan}, 0)
    assert query(tmp_path / "j.db", "SELECT id, json_extract(row, '$.x') FROM waiting") == [
        ("a", 0.5)
    ]
    with pytest.raises(HyperMatchError, match="in use"):
        start()
    del first
    gc.collect()
    with start(policy="greedy") as again:
        assert again.submit("b", {"x": 0.5}, 1)[0].ids == ("a", "b")
        with pytest.raises(HyperMatchError, match="`after` is 2, but there are only 1 outcomes"):
            again.outcomes(after=2)
    with pytest.raises(HyperMatchError, match="closed"):
        again.tick(9)
    assert sorted(x.name for x in tmp_path.glob("j*")) == ["j.db"]


def test_a_changed_market_takes_over_the_queue(start):
    with start(Market(cost, compatible=lambda a, b: False), "adaptive") as dispatcher:
        for name, row in {"a": {"x": 0, "y": 0}, "b": {"x": 0}, "c": {"x": 0, "y": 0}}.items():
            dispatcher.submit(name, row, 0)
    with pytest.warns(UserWarning, match="market has changed.* its compatible was 'lambda"):
        dispatcher = start(Market(cost, k=2, features=["y"]), "adaptive")
    assert (dispatcher.next_due, dispatcher.tick(0)) == (0, [(1, 0, "failed", ("b",), 0)])
    assert drained(dispatcher)[1:] == [(5, "matched", "a", "c")]
    assert repr(Market(lambda x: 1)) != repr(Market(lambda x: 2))


@pytest.mark.parametrize(
    ("other", "key"),
    [
        (Market(cost, k=2, features=["x"]), "k"),
        (Market(len, features=["x"]), "cost"),
        (Market.rides(), "cost"),
    ],
)
def test_a_journal_knows_its_market(start, other, key):
    start().close()
    with pytest.warns(UserWarning, match=f"market has changed.* its {key} was"):
        start(other)


class Reader(Policy):
    """Serves pairs at once, and keeps the last past that it was shown."""

    def act(self, pool):
        self.recall(pool)
        return pool.best(pool.gains, among=pool.gains > 0.8)

    def recall(self, pool):
        self.past = pickle.loads(pickle.dumps(pool.past))


@pytest.mark.parametrize("objective", ["max", "min"])
def test_a_restart_shows_the_policy_the_same_past_without_calling_the_function(start, objective):
    calls, rng = [], np.random.default_rng(0)
    market = Market(lambda x: calls.append(x) or cost(x), features=["x"], objective=objective)
    with start(market, before := Reader()) as dispatcher:
        for now in range(60):
            dispatcher.submit(now, {"x": rng.random()}, now)
            dispatcher.cancel(now - 2 * (now % 5 == 0) - 99 * (now % 5 > 0), now)
        dispatcher.submit("last", {"x": 9}, 99)
    calls.clear()
    start(market, after := Reader())
    assert len(calls) == 1 and len(after.past.gains) > 200
    assert np.isfinite(after.past.timing["withdrawal"]).any()
    for name in set(before.past._fields) - {"patience"}:
        assert np.array_equal(getattr(before.past, name), getattr(after.past, name)), name


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["adaptive", "hedged:p=0", "shielded:cap=1,slack=1"])
def test_adaptive_has_the_same_prices_after_a_restart(start, policy, monkeypatch):
    monkeypatch.setattr(journal_file, "_PRAGMAS", ("synchronous = OFF",))
    market = Market(
        gain=lambda x: 1 - abs(x[0]["x"] - x[1]["x"]), k=2, features=["x"], wait_cost=0.002
    )
    dispatcher, prices = start(market, policy, wait=60, d=60), []
    for now, x in enumerate(np.random.default_rng(0).normal(size=500).tolist()):
        dispatcher.submit(now, {"x": x}, now)
    for _ in range(2):
        stream = dispatcher._stream
        adaptive, pool = getattr(stream.policy, "policy", stream.policy), stream.pool(now, False)
        predicted = adaptive._predictor.predict(pool, pool.rows)
        prices.append(adaptive._delay.prices(pool, predicted, Pace.of(pool))[1])
        dispatcher.close()
        dispatcher = start(market, policy, wait=60, d=60)
    assert len(prices[0]) > 2 and prices[1] == pytest.approx(prices[0], abs=1e-6)


def test_rides_keep_the_origin_of_their_features(start):
    rows = [
        {"pickup_lat": x, "pickup_lon": 1, "dropoff_lat": 51.5, "dropoff_lon": 1.1}
        for x in (51.4, 51.6)
    ]
    with start(Market.rides(), before := Reader()) as dispatcher:
        dispatcher.submit("a", rows[0], 0), dispatcher.submit("b", rows[1], 10)
    start(Market.rides(), after := Reader())
    assert np.array_equal(before.past.features, after.past.features)


def test_damaged_edges_never_reach_a_kernel(start, tmp_path):
    with start(policy="adaptive") as dispatcher:
        dispatcher.submit("a", {"x": 0}, 0), dispatcher.submit("b", {"x": 0}, 0), dispatcher.tick(9)
    query(tmp_path / "j.db", "UPDATE past SET ages = x'0000000001000000ffffffff' WHERE number = 2")
    with pytest.raises(JournalError, match="damaged: the edges of request 2"):
        start(policy="adaptive")


def test_other_files_are_refused_and_left_as_they_are(tmp_path, start):
    (tmp_path / "text").write_text("id,time\n")
    (tmp_path / "line").write_text("\n")
    (tmp_path / "pickle").write_bytes(pickle.dumps(list(range(999))))
    start(name="newer").close()
    query(tmp_path / "other", "CREATE TABLE state (x)")
    query(tmp_path / "newer", "PRAGMA user_version = 3")
    for name in ("text", "line", "pickle", "other", "newer"):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(HyperMatchError, match=r"not a dispatcher's journal|newer version"):
            start(name=name)
        assert (tmp_path / name).read_bytes() == before


def test_a_journal_of_version_1_goes_on(tmp_path, start):
    shutil.copy(DATA / "journal-v1.db", tmp_path / "j.db")
    tagged = json.dumps({"x": 0.5, "$tuple": math.nan})
    query(tmp_path / "j.db", f"UPDATE waiting SET row = '{tagged}' WHERE id = 'd'")
    start().close()
    dispatcher = start()
    assert dispatcher.outcomes() == [(1, 5, "matched", ("a", "b"), 0.5)]
    assert dispatcher.submit("a", {"x": 0}, 0) + dispatcher.submit("c", {"x": 0.5}, 6) == []
    with pytest.raises(HyperMatchError, match="'a' has ended"):
        dispatcher.submit("a", {"x": 0}, 8)
    dispatcher.submit("a", {"x": 9}, 8, again=True)
    assert drained(dispatcher)[1:] == [(11, "matched", "c", "d"), (13, "expired", "a")]
    assert (dispatcher.status("b").state, dispatcher.stats()["matched"]) == ("matched", 4)


def test_a_full_disk_fails_one_call_and_loses_nothing(start):
    dispatcher = start()
    dispatcher.submit("a", {"x": 0}, 0), dispatcher.submit("b", {"x": 0}, 1)
    dispatcher.journal._tables.execute("PRAGMA max_page_count = 1")
    with pytest.raises(JournalError, match=r"cannot write the journal.*full"):
        dispatcher.submit("c", {"x": 0, "note": "x" * 99_999}, 8)
    assert (dispatcher.next_due, dispatcher.stats()["matched"]) == (5, 0)
    assert dispatcher.submit("c", {"x": 0}, 7) == [(1, 5, "matched", ("a", "b"), 1)]


def test_a_backup_is_whole_and_replaces_only_a_file_that_is_not_in_use(start, tmp_path, hypermatch):
    fill(dispatcher := start(), 3)
    with contextlib.closing(sqlite3.connect(tmp_path / "j.db")) as reader:
        reader.execute("BEGIN").execute("SELECT * FROM waiting")  # A reader stops nothing.
        fill(dispatcher, 1, first=3)
        dispatcher.backup(tmp_path / "one.db")
    assert hypermatch("backup", "j.db", "two.db")[0] == 0
    assert [start(name=x).stats()["waiting"] for x in ("one.db", "two.db")] == [4, 4]
    for name, cause in {"j.db": "itself", "j.db-wal": "itself", "one.db": "in use"}.items():
        with pytest.raises(HyperMatchError, match=cause):
            dispatcher.backup(tmp_path / name)
    assert (hypermatch("backup", "none.db", "x.db")[0], os.path.exists("none.db")) == (2, False)
    with pytest.raises(HyperMatchError, match="nothing to back up"):
        Dispatcher(MARKET).backup(tmp_path / "x.db")


@pytest.mark.skipif(not journal_file._CAN_PIN, reason="elsewhere the main file is always whole")
@pytest.mark.parametrize("count", [0, 3, 12])
def test_a_copy_without_its_log_is_refused(start, tmp_path, count, monkeypatch):
    monkeypatch.setattr(journal_file, "_WRITES_PER_CHECKPOINT", 5)
    fill(start(), count)
    shutil.copy(tmp_path / "j.db", tmp_path / "copy.db")
    with pytest.raises(JournalError, match="lacks its latest part"):
        start(name="copy.db")
    shutil.copy(tmp_path / "j.db-wal", tmp_path / "copy.db-wal")
    assert start(name="copy.db").stats()["waiting"] == count


def test_a_file_and_a_log_that_do_not_belong_together_are_refused(start, tmp_path):
    query(tmp_path / "old.db", "PRAGMA journal_mode = WAL")  # So began version 1.
    start().backup(tmp_path / "restored.db")
    for name in ("gone.db", "restored.db"):
        shutil.copy(tmp_path / "j.db-wal", tmp_path / f"{name}-wal")
    causes = {"old.db": "lacks its latest", "gone.db": "another journal", "restored.db": "another"}
    for name, cause in causes.items():
        with pytest.raises(HyperMatchError, match=cause):
            start(name=name)


def test_a_backup_overwrites_nothing_but_an_earlier_journal(start, tmp_path, hypermatch):
    (tmp_path / "shop.py").write_text("market = None\n" * 99)
    with start() as dispatcher:
        for first in range(2):
            fill(dispatcher, 1, first)
            dispatcher.backup(tmp_path / "monday.db")
        dispatcher.tick(9)
    for names, cause in {("monday.db", "j.db"): "further on", ("j.db", "shop.py"): "not a"}.items():
        status, _, error = hypermatch("backup", *names)
        assert (status, cause in error) == (2, True)
    assert (start().stats()["waiting"], start(name="monday.db").stats()["waiting"]) == (0, 2)


@pytest.mark.parametrize("name", ["j.db", "j.db-wal"])
def test_nothing_is_acknowledged_once_a_file_is_deleted(start, tmp_path, name):
    fill(dispatcher := start(), 1)
    (tmp_path / name).unlink()
    with pytest.raises(JournalError, match=r"cannot write.*No such file"):
        fill(dispatcher, 1, first=1)


@pytest.mark.parametrize("role", ["cost", "gain"])
def test_a_restart_while_the_function_is_out_of_order_keeps_the_queue(start, role):
    def routed(rows):
        if is_down:
            raise ConnectionError("no router")
        return 1.0

    is_down, market = False, Market(**{role: routed}, k=2)
    with start(market) as dispatcher:
        fill(dispatcher, 4)
    is_down = True
    with pytest.raises(JournalError, match=r"they stay in the journal.*no router"):
        start(market)
    is_down = False
    assert [x[1] for x in drained(start(market))] == ["matched"] * 2


PROGRAM = """
import os, shutil, subprocess, sys
from hypermatch_env import Dispatcher, HyperMatchError, Market
from hypermatch_env.live import journal_file
market = Market(len)
def fill(first, stop):
    for number in range(first, stop):
        dispatcher.submit(number, {}, 0)
def read():
    code = "import sqlite3; x = sqlite3.connect('j.db'); x.execute('SELECT 1 FROM past'); x.close()"
    subprocess.run([sys.executable, "-c", code], check=True)
"""
START = 'dispatcher = Dispatcher(market, "reopt", wait=5, journal="j.db")\nfill(0, 10)\n'


@pytest.mark.slow
@pytest.mark.parametrize("can_pin", {journal_file._CAN_PIN, False})
def test_a_copy_from_within_then_a_reader_then_a_crash_lose_nothing(start, tmp_path, can_pin):
    rest = 'shutil.copytree(".", "copy")\nread()\nfill(10, 50)\nos._exit(0)'
    python(f"{PROGRAM}journal_file._CAN_PIN = {can_pin}\n{START}{rest}", cwd=tmp_path)
    query(tmp_path / "j.db", "SELECT * FROM state")  # Someone looks at what the crash left.
    assert start(Market(len)).stats()["waiting"] == 50


@pytest.mark.slow
def test_a_forked_child_is_refused_and_leaves_the_journal_alone(start, tmp_path):
    rest = """
if not os.fork():
    try:
        with dispatcher:
            fill(99, 100)
    except HyperMatchError as error:
        sys.exit(print(error))
os.wait(), read(), fill(10, 20), os._exit(0)
"""
    assert "was forked from" in python(PROGRAM + START + rest, cwd=tmp_path)
    assert start(Market(len)).stats()["waiting"] == 20
