"""From a table and a function to edges."""

import itertools
import math
import warnings
from collections import Counter
from fractions import Fraction

import numpy as np
import polars as pl
import pytest

from hypermatch_env import HyperMatchEnv, HyperMatchError, Instance, Market, evaluate
from hypermatch_env.base import limits
from hypermatch_env.hif import read_hif, write_hif
from hypermatch_env.market import model_of
from hypermatch_env.scenarios.splits import cut
from hypermatch_env.tables.reader import ReadOptions
from hypermatch_env.trips import read_trips, trip_instances

pytestmark = pytest.mark.filterwarnings("ignore:Assumption 1")


def random_table(seed, n=16):
    rng = np.random.default_rng(seed)
    times = rng.integers(0, n, n)
    return [
        {
            "id": f"r{i}",
            "time": int(time),
            "due": int(time + rng.integers(8)) if rng.random() < 0.6 else None,
            "left": int(time + rng.integers(9)) if rng.random() < 0.3 else None,
            "x": int(rng.integers(100)),
        }
        for i, time in enumerate(times)
    ]


def arbitrary(rows):
    """A value with no structure at all, so that no subset says anything of a group."""
    rng = np.random.default_rng([row["x"] for row in rows])
    return None if len(rows) > 1 and rng.random() < 0.4 else int(rng.integers(2 + 3 * len(rows)))


def near(one, other):
    return abs(one["x"] - other["x"]) < 60


def partitions(group):
    if not group:
        yield []
    for size in range(len(group)):
        for others in itertools.combinations(group[1:], size):
            rest = tuple(x for x in group[1:] if x not in others)
            yield from ([(group[0], *others), *more] for more in partitions(rest))


def every_subset(table, kind, k, compatible):
    rows = sorted(table, key=lambda row: row["time"])
    ends = [
        min(x["time"] + 5 if x["due"] is None else x["due"], 99 if x["left"] is None else x["left"])
        for x in rows
    ]

    def value(group):
        found = arbitrary([rows[i] for i in group])
        return math.inf if found is None else found

    edges, tried = {}, set()
    for group in (
        x for size in range(2, k + 1) for x in itertools.combinations(range(len(rows)), size)
    ):
        pairs = itertools.combinations((rows[i] for i in group), 2)
        if rows[group[-1]]["time"] > min(ends[i] for i in group):
            continue
        if compatible and not all(itertools.starmap(compatible, pairs)):
            continue
        tried.add(tuple(rows[i]["id"] for i in group))
        split = min(sum(map(value, parts)) for parts in partitions(group) if len(parts) > 1)
        if (0 < value(group) < math.inf) if kind == "gain" else value(group) < split:
            saving = sum(value((i,)) for i in group) - value(group)
            edges[group] = saving if kind == "max" else value(group)
    return edges, tried


@pytest.mark.parametrize("compatible", [None, near])
@pytest.mark.parametrize("kind", ["max", "min", "gain"])
@pytest.mark.parametrize("k", [2, 3, 4])
@pytest.mark.slow
def test_the_edges_are_those_of_trying_every_subset_and_each_is_tried_once(k, kind, compatible):
    calls, found = Counter(), 0

    def counted(rows):
        calls[tuple(row["id"] for row in rows)] += 1
        return arbitrary(rows)

    role = {"gain": counted} if kind == "gain" else {"cost": counted, "objective": kind}
    for seed in range(3):
        calls.clear()
        table = random_table(seed, n=22 - 2 * k)
        instance = Market(k=k, compatible=compatible, **role).instance(table, wait=5)
        edges, tried = every_subset(table, kind, k, compatible)
        assert dict(zip(instance.edges, instance.weights, strict=True)) == edges
        assert {group for group in calls if len(group) > 1} == tried
        assert set(calls.values()) == {1}
        assert len(instance.playable.weights) == len(edges)
        assert instance == Instance.from_dict(instance.to_dict())
        found += len(edges)
    assert found > 10


def test_costs_that_only_add_up_make_no_edge_and_a_penalty_hides_none():
    rows = [{"time": 0, "x": x} for x in (0.1, 0.2, 0.3, 0.7)]
    assert not Market(lambda x: math.fsum(y["x"] for y in x)).instance(rows, wait=1).edges
    rows = [{"time": 0, "x": x} for x in (1e12, 1.0)]
    assert Market(lambda x: max(y["x"] for y in x)).instance(rows, wait=1).weights == [1.0]


def trips_table(seed, n=120):
    rng = np.random.default_rng(seed)
    names = ["pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon"]
    frame = pl.DataFrame(np.array([52.37, 4.89, 52.35, 4.92]) + rng.random((n, 4)) / 70, names)
    return frame.with_columns(time=pl.Series(rng.integers(0, 3 * n, n) + 1000.0))


@pytest.mark.parametrize("objective", ["max", "min"])
def test_the_ride_market_gives_what_trips_gives(objective):
    options = {"k": 3, "detour": 0.4, "pickup_km": 0.8, "objective": objective}
    [theirs] = trip_instances(read_trips(trips_table(0)), wait=30, **options)
    ours = Market.rides(**options).instance(trips_table(0), wait=30)
    assert (ours, ours.ids, ours.feature_kind) == (theirs, theirs.ids, "ride")
    assert len(ours.edges) > 100
    assert trips_table(0)["time"][[int(x) - 1 for x in ours.ids]].to_list() == ours.times.tolist()


def test_a_later_ride_may_be_due_sooner():
    waits = np.random.default_rng(1).choice([3, 40], 120)
    table = trips_table(1).with_columns(due=pl.col("time") + waits)
    mixed = Market.rides().instance(table)
    longest = Market.rides().instance(table, wait=40, columns="due=none")
    together = {x for x in longest.edges if mixed.times[x[-1]] <= mixed.due[list(x)].min()}
    assert set(mixed.edges) == together != set(longest.edges)
    assert (np.diff(mixed.deadlines) < 0).any()


def express_and_standard(gaps):
    times = np.cumsum(gaps)
    waits = np.where(np.random.default_rng(0).random(len(times)) < 0.3, 2.0, 16.0)
    table = pl.DataFrame({"time": times, "due": times + waits})
    return Market(gain=lambda rows: None, k=2).instance(table).replace(d=60), waits


def first_sights(instance, steps):
    env, seen = HyperMatchEnv(instance), []
    observation, _ = env.reset()
    for _ in range(steps):
        assert (observation["time_left"][observation["present"] > 0] == env.pool.time_left).all()
        seen.append(env.pool.time_left.tolist())
        observation = env.step(0)[0]
    return seen


def test_a_requests_own_due_time_shapes_its_time_left_with_no_foresight():
    gaps = np.random.default_rng(1).exponential(1, 600)
    instance, waits = express_and_standard(gaps)
    seen = first_sights(instance, 550)
    for wait in (2, 16):
        own = np.flatnonzero(waits[:550] == wait)
        truth = (instance.patience[own] - 1).mean()
        assert np.mean([seen[i][-1] for i in own]) == pytest.approx(truth, rel=0.15)
    other, _ = express_and_standard([*gaps[:201], *gaps[201:] * 4])
    assert first_sights(other, 200) == seen[:200]


def test_ids_and_times_survive_every_form(tmp_path):
    table = [
        row | {"id": name}
        for row, name in zip(random_table(3, 4), ["007", "=1+1", "7", "é"], strict=True)
    ]
    instance = Market(arbitrary).instance(table, wait=5)
    instance.save(tmp_path / "x.json")
    write_hif(instance, tmp_path / "y.json")
    for copy in (Instance.load(tmp_path / "x.json"), read_hif(tmp_path / "y.json")):
        assert copy.to_dict() == instance.to_dict()
    assert sorted(instance.ids) == sorted(row["id"] for row in table)
    assert (instance.to_dict()["version"], instance.deadline_kind) == (4, "estimated")
    assert cut(instance, 1, 3).ids == instance.ids[1:3]
    assert instance.replace(patience=[1] * 4, edges=[], weights=[]).due is None


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"ids": ["a", "a"]}, r"ids\[1\] repeats"),
        ({"ids": ["a", 1]}, "must be text"),
        ({"times": [1, 0]}, r"times\[1\] is before"),
        ({"times": [0, math.nan]}, "must be seconds"),
        ({"times": [0, 1], "due": [0, 0]}, r"due\[1\] is before"),
        ({"due": [0, 0]}, "due needs times"),
    ],
)
def test_an_instance_refuses_bad_requests(fields, message):
    with pytest.raises(HyperMatchError, match=message):
        Instance(objective="max", n=2, d=2, k=2, edges=[], weights=[], **fields)


ROWS = [{"id": name, "time": time, "x": 1} for time, name in enumerate(["a", "b", "c"])]


@pytest.mark.parametrize("value", [math.nan, -1, -math.inf, "3", True, [1], 10**400, 1e200])
def test_a_bad_value_names_the_rows(value):
    market = Market(lambda rows: value if [x["id"] for x in rows] == ["a", "c"] else 1)
    with pytest.raises(HyperMatchError, match=r"^the cost function returned .* requests 'a', 'c'"):
        market.instance(ROWS, wait=9)


@pytest.mark.parametrize("value", [np.float32(1), np.array(1.0), Fraction(1), 1])
def test_any_kind_of_number_serves(value):
    assert Market(lambda rows: value, k=2).instance(ROWS, wait=1).weights.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Market(lambda x: x[0]["kg"]), "on the request 'a': KeyError: 'kg'"),
        (lambda: Market(lambda x: exit("two\nlines")), "SystemExit: two lines$"),
        (lambda: Market(lambda x: None), "no cost for the request 'a' alone"),
        (lambda: Market(len, compatible=lambda a, b: 1 / 0), "compatible .* 'a', 'b': ZeroDiv"),
        (lambda: Market(len, features=["kg"]), "no column 'kg'"),
        (lambda: Market(len, features=["id"]), "'a' has 'a' in 'id', not a number"),
        (lambda: Market(len, features="x"), "features must be a list"),
        (lambda: Market(len, gain=len), "exactly one"),
        (lambda: Market(gain=len, objective="min"), "needs a cost"),
        (lambda: Market(len, alone=True), "`alone` is for a market with a gain"),
        (lambda: Market(gain=len, alone="no"), "True or False, not 'no'"),
        (lambda: Market(gain=lambda x: x[1]["x"], alone=True), "on the request 'a': IndexError"),
        (lambda: Market(3), "must be a function"),
        (lambda: Market(len, k=11), "at most 10"),
    ],
)
def test_a_bad_market_gets_one_line(make, message):
    with pytest.raises(HyperMatchError, match=message):
        make().instance(ROWS, wait=9)


@pytest.mark.slow
def test_too_many_groups_are_refused_before_any_is_tried():
    table, calls = pl.DataFrame({"time": np.arange(3000) / 10, "x": np.arange(3000) % 100}), []
    with pytest.raises(HyperMatchError, match=r"100,000,000: give the market `compatible`, or"):
        Market(calls.append, k=4).instance(table, wait=20)
    with pytest.raises(HyperMatchError, match="stricter"):
        Market(calls.append, k=4, compatible=near).instance(table, wait=20)
    assert not calls
    alike = Market(gain=len, k=4, compatible=lambda a, b: a["x"] == b["x"])
    assert len(alike.instance(table[:600], wait=20).edges) == 100 * (5 + 4 + 4)


def refusal(table, options, **market):
    calls = []
    with pytest.raises(HyperMatchError) as caught:
        Market(calls.append, **market).instances(table, **{"split": None} | options)
    assert not calls
    return str(caught.value)


def test_one_arrivals_groups_are_counted_before_any_is_tried():
    table = pl.DataFrame({"time": range(45)})
    assert refusal(table, {"wait": 99}, k=6) == (
        "the request '44' comes while 43 others wait, which puts it in more than the limit of "
        "1,000,000 groups: give the market `compatible`, or set `k=5`, or lower `wait`"
    )
    assert "'44' comes" in refusal(table, {"wait": 99}, k=6, compatible=lambda a, b: True)
    assert refusal(table.with_columns(due=99), {}, k=6).endswith("due times included")
    assert refusal(table.with_columns(time=0), {"wait": 99}, k=6).endswith(
        "45 have the same time, so a shorter wait will not do: give the market `compatible`, or "
        "set `k=5`"
    )
    later = pl.DataFrame({"time": [*range(-4500, 0, 100), *range(45)]})
    assert "'89' comes" in refusal(later, {"wait": 99, "split": 45}, k=6)


@pytest.mark.parametrize("compatible", [None, near])
def test_the_count_of_one_arrivals_groups_is_exact(compatible, monkeypatch):
    table, pairs = random_table(0, n=30), Counter()
    edges, tried = every_subset(table, "gain", 4, compatible)
    [(_, most)] = Counter(group[-1] for group in tried).most_common(1)

    def counted(one, other):
        pairs[one["id"], other["id"]] += 1
        return near(one, other)

    monkeypatch.setattr(limits, "MAX_CALLS_PER_REQUEST", most)
    market = Market(gain=arbitrary, k=4, compatible=compatible and counted)
    assert set(market.instance(table, wait=5).edges) == set(edges)
    assert set(pairs.values()) <= {1}
    monkeypatch.setattr(limits, "MAX_CALLS_PER_REQUEST", most - 1)
    assert "others wait" in refusal(table, {"wait": 5}, k=4, compatible=compatible)


def test_progress_follows_the_groups_and_moves_within_an_arrival():
    calls, shown = [], []
    model = model_of(Market(gain=calls.append, k=4))
    table = model.read([{"time": min(100 * i, 18_000)} for i in range(200)], ReadOptions())
    model.build(table, 9, None, lambda done, total: shown.append((len(calls), done / total)))
    made, shares = np.array(shown).T
    assert np.diff(made).max() == 100
    assert shares == pytest.approx(made / len(calls), abs=0.04)
    assert shares[-1] == 1


def test_too_many_edges_are_refused_as_they_come(monkeypatch):
    monkeypatch.setattr(limits, "MAX_EDGES", 2)
    with pytest.raises(HyperMatchError, match="limit of 2 edges"):
        Market(gain=len).instance(ROWS, wait=9)


@pytest.mark.parametrize("objective", ["max", "min"])
def test_it_says_when_assumption_1_fails(objective):
    with pytest.warns(UserWarning, match="Assumption 1 fails.* lapse"):
        bad = Market(lambda x: 1 / len(x), k=2, objective=objective).instance(ROWS, wait=9)
    assert evaluate(bad, "shielded").summary[0].guarantee is None
    with warnings.catch_warnings(action="error"):
        Market(lambda x: len(x) ** 0.5, objective=objective).instance(ROWS, wait=9)


def test_instances_from_one_table_are_one_sample():
    market, table = Market(gain=arbitrary, features=["x"]), random_table(0)
    same = [market.instance(table, wait=wait) for wait in (3, 5, 7)]
    assert evaluate(same, "greedy").summary[0].ci95 is None
    others = [market.instance(random_table(seed), wait=5) for seed in range(3)]
    assert evaluate(others, "greedy").summary[0].ci95
