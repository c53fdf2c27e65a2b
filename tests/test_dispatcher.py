"""The dispatcher and its journal."""

import contextlib
import gc
import math
import pickle
import shutil
import sqlite3
import threading
from collections import Counter

import numpy as np
import polars as pl
import pytest
from conftest import DATA
from test_markets import trips_table

from hypermatch_env import (
    Dispatcher,
    HyperMatchError,
    Market,
    MisfitError,
    Planner,
    Policy,
    backtest,
)
from hypermatch_env.base import limits
from hypermatch_env.live import journal, pools
from hypermatch_env.scoring.lookup import policy_table
from hypermatch_env.trips import read_trips


def cost(rows):
    places = [row["x"] for row in rows]
    return None if len(rows) == 3 and sum(places) > 2 else 1 + 2 * (max(places) - min(places))


MARKET = Market(cost, features=["x"])
NEVER_LIVE = {"lookahead"}
NEED_D = {x for x in policy_table() if x.startswith("batching")} | {"shielded", "hedged"}


def fitting(policy, **options):
    for market in (MARKET, Market(cost, k=2), Market(cost, k=2, objective="min")):
        with contextlib.suppress(MisfitError):
            Dispatcher(market, policy, **options)
            return market
    return None


def stream(seed, steps):
    """Calls, with equal times, repeats, and cancels of any id."""
    rng, now, count = np.random.default_rng(seed), 0.0, 0
    for _ in range(steps):
        now += rng.choice([0, 0, 0.5, 1, 4], p=[0.2, 0.2, 0.3, 0.27, 0.03])
        kind = rng.choice(
            ["submit", "repeat", "cancel", "tick", "restart"], p=[0.62, 0.08, 0.15, 0.12, 0.03]
        )
        count += kind == "submit"
        name = f"r{count if kind == 'submit' else max(count - rng.integers(6), 0)}"
        yield kind, name, now, {"x": rng.random()}, now + rng.choice([0, 1, 3, 6])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("policy", sorted(set(policy_table()) - NEVER_LIVE))
@pytest.mark.slow
def test_every_request_ends_once_in_time_and_in_an_allowed_group(policy, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_PRAGMAS", ("synchronous = OFF",))
    monkeypatch.setattr(pools, "_KEPT_VERTICES", (8, 8))
    policy += ":start=0.5,fall=0.1" * (policy == "widening")  # It would find no gain large enough.
    for seed, kind in enumerate(["estimated", "hidden"]):
        options = {"wait": 2, "d": 6 if policy in NEED_D else None, "deadline_kind": kind}
        if not (market := fitting(policy, **options)):
            assert kind == "hidden"
            continue
        options["journal"] = tmp_path / f"{seed}.db"
        dispatcher, given, outcomes, withdrawn = Dispatcher(market, policy, **options), {}, [], {}
        for call, name, now, row, due in stream(seed + len(policy), 350):
            if call == "restart":
                dispatcher.close()
                dispatcher = Dispatcher(market, policy, **options)
            elif call == "tick":
                outcomes += dispatcher.tick(now) + dispatcher.tick(now - 1)
                assert (dispatcher.next_due or math.inf) > now
            elif call == "cancel":
                outcomes += dispatcher.cancel(name, now)
                withdrawn |= {name: len(outcomes)} if name in given else {}
            elif name in given:
                assert dispatcher.submit(name, row, now + 99) == []
            else:
                given[name] = row, now, due
                outcomes += dispatcher.submit(name, row, now, due)
        outcomes += dispatcher.tick(now + 6)
        assert Counter(x for outcome in outcomes for x in outcome.ids) == Counter(given.keys())
        assert [x.number for x in outcomes] == list(range(1, len(outcomes) + 1))
        assert [x.time for x in outcomes] == sorted(x.time for x in outcomes)
        assert dispatcher.outcomes() == outcomes
        assert dispatcher.outcomes(after=5, limit=2) == outcomes[5:7]
        for number, time, end, ids, gain in outcomes:
            rows, times, dues = zip(*map(given.get, ids), strict=True)
            assert max(times) <= time <= min(dues)
            assert all(number <= withdrawn.get(x, number) for x in ids)
            assert time == dues[0] or end != "expired"
            assert gain == pytest.approx(len(ids) - cost(rows)) and (gain > 0) == (end == "matched")
        stats, ends = dispatcher.stats(), Counter(x.kind for x in outcomes for _ in x.ids)
        assert {key: stats[key] for key in ends} == ends
        assert ends["matched"] > 0 or policy == "single-occupancy"
        waits = [x.time - given[name][1] for x in outcomes for name in x.ids]
        assert (stats["waiting"], stats["mean_wait"]) == (0, pytest.approx(np.mean(waits)))
        dispatcher.close()


@pytest.mark.parametrize("compatible", [None, lambda a, b: "other" not in (a["x"], b["x"])])
def test_a_request_in_too_many_groups_is_refused_before_any_is_tried(compatible, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CALLS_PER_REQUEST", 6)
    calls = []
    market = Market(lambda rows: calls.append(rows) or len(rows), compatible=compatible)
    dispatcher = Dispatcher(market, "reopt", wait=5)
    for name in ["other"] * bool(compatible) + list("abcd"):
        dispatcher.submit(name, {"x": name}, 0)
    calls.clear()
    with pytest.raises(HyperMatchError, match=r"'e' comes while . others wait.* limit of 6 groups"):
        dispatcher.submit("e", {"x": "e"}, 0)
    assert not calls
    dispatcher.cancel("a", 0)
    assert dispatcher.submit("e", {"x": "e"}, 0) == []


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
    assert dispatcher.submit("a", {"x": 0}, now=6) == [] and dispatcher.next_due == 15


@pytest.mark.parametrize("path", [None, "j.db"])
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (("b", {"x": 0}, 0), "from the past"),
        (("b", {"x": 0}, 50, 49), "before its arrival"),
        (("b", {"x": 0}, math.nan), "the time must be"),
        (("b", {"x": 0}, 10**400), "the time must be"),
        (("b", {"x": 0}), "your own clock"),
        (("b", {}, 50), "has no 'x'"),
        (("b", {"x": "far"}, 50), "not a number"),
        (("b", {"x": 13}, 50), "failed on the request 'b'"),
        (("b", [0], 50), "must be a dict"),
        (("", {"x": 0}, 50), "an id must be"),
        (("\ud800", {"x": 0}, 50), "an id must be"),
        (("b", {"x": 0}, 2), "1 requests wait, which is the limit"),
    ],
)
def test_a_bad_call_changes_nothing(call, message, path, tmp_path):
    market = Market(lambda rows: 1 / (13 - rows[-1]["x"]), features=["x"])
    dispatcher = Dispatcher(
        market, "reopt", wait=5, max_waiting=1, journal=path and tmp_path / path
    )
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


def test_a_journal_has_one_writer_and_one_market(tmp_path):
    first = Dispatcher(MARKET, "greedy", wait=5, journal=tmp_path / "j.db")
    first.submit("a", {"x": np.float32(0.5), "tags": (1, 2)}, 0)
    with pytest.raises(HyperMatchError, match="a journal holds JSON"):
        first.submit("b", {"x": 0, "tags": {1}}, 0)
    with pytest.raises(HyperMatchError, match="in use"):
        Dispatcher(MARKET, journal=tmp_path / "j.db")
    del first
    gc.collect()
    for other in (Market(cost, k=2, features=["x"]), Market(len, features=["x"]), Market.rides()):
        with pytest.raises(HyperMatchError, match="journal of another market"):
            Dispatcher(other, journal=tmp_path / "j.db")
    with Dispatcher(MARKET, "greedy", wait=5, journal=tmp_path / "j.db") as again:
        assert again.submit("b", {"x": 0.5}, 1)[0].ids == ("a", "b")
    with pytest.raises(HyperMatchError, match="closed"):
        again.tick(9)
    assert repr(Market(lambda x: 1)) != repr(Market(lambda x: 2))


def test_other_files_are_refused_and_left_as_they_are(tmp_path):
    (tmp_path / "text").write_text("id,time\n")
    (tmp_path / "pickle").write_bytes(pickle.dumps(list(range(999))))
    for name, statement in (
        ("other", "CREATE TABLE state (x)"),
        ("newer", "PRAGMA user_version = 2"),
    ):
        if name == "newer":
            Dispatcher(MARKET, journal=tmp_path / name).close()
        with contextlib.closing(sqlite3.connect(tmp_path / name)) as file:
            file.execute(statement)
    for name in ("text", "pickle", "other", "newer"):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(HyperMatchError, match=r"not a dispatcher's journal|newer version"):
            Dispatcher(MARKET, journal=tmp_path / name)
        assert (tmp_path / name).read_bytes() == before


def test_a_journal_of_version_1_goes_on(tmp_path):
    shutil.copy(DATA / "journal-v1.db", tmp_path / "j.db")
    with Dispatcher(MARKET, "reopt", wait=5, journal=tmp_path / "j.db") as dispatcher:
        assert dispatcher.outcomes() == [(1, 5, "matched", ("a", "b"), 0.5)]
        assert dispatcher.submit("a", {"x": 0}, 7) == []
        assert dispatcher.tick(20) == [(2, 11, "matched", ("c", "d"), 1)]


def test_a_full_disk_fails_one_call_and_loses_nothing(tmp_path):
    dispatcher = Dispatcher(MARKET, "reopt", wait=5, journal=tmp_path / "j.db")
    dispatcher.submit("a", {"x": 0}, 0), dispatcher.submit("b", {"x": 0}, 1)
    dispatcher._journal._file.execute("PRAGMA max_page_count = 1")
    with pytest.raises(HyperMatchError, match=r"cannot write the journal.*full"):
        dispatcher.submit("c", {"x": 0, "note": "x" * 99_999}, 8)
    assert (dispatcher.next_due, dispatcher.stats()["matched"]) == (5, 0)
    assert dispatcher.submit("c", {"x": 0}, 7) == [(1, 5, "matched", ("a", "b"), 1)]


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
    instance, dispatcher = market.instance(table, wait=wait), Dispatcher(market, "reopt", wait=wait)
    rows = table.to_dicts()
    outcomes = [
        x
        for i, t in zip(instance.ids, instance.times, strict=True)
        for x in dispatcher.submit(i, rows[int(i) - 1], t)
    ]
    outcomes += dispatcher.tick(instance.due[-1])
    history = dispatcher._stream._pools.history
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
