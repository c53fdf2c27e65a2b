"""Tables and instances replayed through the dispatcher."""

import csv
import json

import numpy as np
import polars as pl
import pytest
from oracles import small_instance, timed_instance

from baselines import Periodic, Shielded
from hypermatch_env import HyperMatchError, Instance, Market, Policy, backtest, evaluate, generate
from hypermatch_env.base import limits

ORDERS = [
    {"id": "007", "time": 0, "km": 5},
    {"id": "=A1", "time": 20, "km": 3},
    {"id": "gone", "time": 100, "km": 4, "left": 110},
    {"id": "alone", "time": 111, "km": 4},
]


def orders(wait, **options):
    return Market(lambda x: max(row["km"] for row in x), k=2, **options).instance(ORDERS, wait=wait)


@pytest.mark.parametrize("objective", ["max", "min"])
@pytest.mark.slow
def test_without_a_clock_it_equals_evaluate(objective):
    sources = [small_instance(seed, objective, n=40, d=6, mixed=True) for seed in range(5)]
    sources += generate(f"ride:n=80,patience=mixed,objective={objective}", 2)
    sources += generate(f"warehouse:n=60,objective={objective}")
    policies = ["greedy", "reopt", "patient"]
    ours, theirs = backtest(sources, policies).results, evaluate(sources, policies).results
    assert [x[:2] for x in ours] == [x[:2] for x in theirs]
    for field in ("value", "opt", "ratio"):
        assert [getattr(x, field) for x in ours] == pytest.approx(
            [getattr(x, field) for x in theirs]
        )


@pytest.mark.parametrize("spec", ["ride", "lobby"])
@pytest.mark.parametrize("policy", ["adaptive", "pretrained", "matchmaker"])
@pytest.mark.slow
def test_a_policy_is_about_as_good_live(spec, policy):
    live = np.mean([x.ratio for x in backtest(spec, policy, episodes=6).results])
    assert live == pytest.approx(
        evaluate(spec, policy, episodes=6).summary[0].mean_ratio, abs=0.025
    )


@pytest.mark.slow
def test_the_shield_keeps_its_bound_in_continuous_time():
    class Worst(Policy):
        def act(self, pool):
            return pool.best(-pool.gains)

    market = Market(lambda x: 1 + np.ptp([y["x"] for y in x]), k=2, objective="min")
    for seed in range(4):
        time, wait, x = np.random.default_rng(seed).exponential([[1], [5], [1]], (3, 80))
        rows = [
            {"time": t, "due": t + w, "x": y}
            for t, w, y in zip(time.cumsum(), wait, x, strict=True)
        ]
        policies = [Shielded(0.02, policy=Worst()), "risk-threshold", Worst()]
        shielded, expert, alone = (
            x.value for x in backtest(market.instance(rows), policies).results
        )
        assert shielded <= 1.02 * expert < alone


def test_hidden_deadlines_stay_hidden():
    instance = Instance(
        objective="max",
        n=2,
        d=9,
        k=2,
        edges=[[0, 1]],
        weights=[1],
        patience=[2, 1],
        deadline_kind="hidden",
    )
    found = backtest(instance, ["reopt", "greedy"])
    assert [x.value for x in found.results] == [0, 1]
    assert [x.outcome for x in found.groups] == ["cancelled", "cancelled", "matched", "matched"]


def test_groups_have_the_users_ids_and_waits_in_seconds():
    found = backtest(orders(60, objective="min"), "reopt")
    assert [x[2:6] for x in found.groups] == [
        ("007", "matched", 1, 60),
        ("=A1", "matched", 1, 40),
        ("gone", "cancelled", None, 10),
        ("alone", "expired", None, 60),
    ]
    assert found.results[0][2:9] == (13, 13, 1, 0.5, 42.5, 60, 3)


@pytest.mark.slow
def test_the_command_has_a_row_for_each_file(hypermatch, tmp_path):
    for wait in (10, 60):
        orders(wait).save(f"days/$x^{wait}$.json")
    options = (
        "--policy",
        "reopt",
        "--policy",
        "batching-exact",
        "--groups",
        "g.csv",
        "--plot",
        "p.png",
    )
    status, out, _ = hypermatch("backtest", "days", *options, "--json")
    rows = [(x["policy"], x["value"], x["mean_wait"]) for x in json.loads(out)["results"]]
    assert (status, rows[::2]) == (0, [("reopt", 0, 10), ("reopt", 3, 42.5)])
    with open("g.csv") as file:
        header, *groups = csv.reader(file)
    assert header == ["instance", "policy", "id", "outcome", "group", "wait", "allowed_wait"]
    assert [row[2] for row in groups] == ["007", "'=A1", "gone", "alone"] * 4
    assert (tmp_path / "p.png").stat().st_size > 5_000
    assert "42.5 s" in hypermatch("backtest", "days", "--policy", "reopt")[1]
    status, _, err = hypermatch("backtest", "days", "--policy", "lookahead")
    assert (status, "its futures" in err) == (2, True)


@pytest.mark.parametrize("objective", ["max", "min"])
@pytest.mark.parametrize("clock", [None, "due", "due, and stays alone"])
def test_with_costs_withdrawals_and_ties_it_equals_evaluate(objective, clock):
    sources = [timed_instance(seed, objective, clock and "due", n=16) for seed in range(24)]
    if clock == "due, and stays alone":
        sources = [x.replace(left=None) for x in sources if x.stays is not None]
    policies = ["greedy", "periodic:every=3", "periodic:every=2.5,flush=true", "widening:fall=0.2"]
    ours, theirs = backtest(sources, policies), evaluate(sources, policies).results
    assert [x[:2] for x in ours.results] == [x[:2] for x in theirs]
    for field in ("value", "opt"):
        expected = pytest.approx([getattr(x, field) for x in theirs])
        assert [getattr(x, field) for x in ours.results] == expected
    assert {x.outcome for x in ours.groups} == {"matched", "expired", "cancelled", "released"}


def test_a_released_request_pays_its_solo_cost_and_its_wait():
    fields = {"edges": [], "weights": [], "solo_costs": [7, 1e30], "wait_costs": [0.5, 0]}
    instance = Instance(objective="min", n=2, d=5, k=2, grace=[1, 0], **fields)
    found = backtest(instance.replace(solo_costs=[7, 3]), "periodic:every=2,flush=true")
    assert [x[3:6] for x in found.groups] == [("released", None, 2), ("released", None, 1)]
    assert (found.results[0].value, found.results[0].wait_cost) == (7 + 3 + 0.5, 0.5)
    pair = instance.replace(edges=[[0, 1]], weights=[2])
    assert backtest(pair, "greedy").results[0].value == 2


def test_when_a_served_request_would_have_withdrawn_stays_a_secret():
    class Learner(Policy):
        def act(self, pool):
            seen.append(repr(pool.past))
            return pool.best(pool.gains)

    edges = {"edges": [[0, 1], [0, 3], [2, 3]], "weights": [1, 2, 3]}
    logs = []
    for stays in (2, 3, 5):
        logs.append(seen := [])
        backtest(
            Instance(objective="max", n=5, d=5, k=2, stays=[stays, *[5] * 4], **edges), Learner
        )
    assert logs[0] == logs[1] == logs[2] != []


def test_costs_by_the_second_need_due_times():
    with pytest.raises(HyperMatchError, match=r"^instance 0: .*deadlines count arrivals"):
        backtest(timed_instance(1, "max", "times"), "greedy")


def day(seed, n=60):
    rng = np.random.default_rng(seed)
    times, kms, stays = rng.exponential([[10], [3], [200]], (3, n)).round(1)
    return [
        {"time": t, "km": 1 + km, "left": t + stay}
        for t, km, stay in zip(
            times.cumsum().round(1).tolist(), kms.tolist(), stays.tolist(), strict=True
        )
    ]


def longest(rows):
    return max(row["km"] for row in rows) + 0.5 * len(rows)


def shop(objective="max", cost=longest):
    return Market(cost, k=2, objective=objective, wait_cost=0.01, grace=5)


PAIR = [{"time": 10, "km": 5}, {"time": 30, "km": 3}]


@pytest.mark.parametrize(("objective", "base"), [("max", 3 - 0.7), ("min", 6 + 0.7)])
def test_a_saving_is_against_the_baseline_at_the_same_wait(objective, base):
    options = {"market": shop(objective), "wait": [120, 15], "baseline": "periodic:every=60"}
    found = backtest(PAIR, "greedy", **options)
    assert [(x.wait, x.policy, x.wait_cost, x.saving) for x in found.summary] == [
        (15, "greedy", pytest.approx(0.2), 0),
        (15, "periodic:every=60", pytest.approx(0.2), None),
        (120, "greedy", pytest.approx(0.15), pytest.approx(0.55)),
        (120, "periodic:every=60", pytest.approx(0.7), None),
    ]
    assert found.results[-1].value == pytest.approx(base)
    assert (found.best.wait, found.best.ci95) == (120, None)
    assert found.best.saving_share == pytest.approx(0.55 / base)
    assert "no interval" in str(found)
    assert "Best: greedy at a wait of 120 s, which saves 0.55 (" in str(found)
    assert [x.allowed_wait for x in found.groups] == [15] * 4 + [120] * 4


def test_the_best_is_set_against_the_baseline_at_its_own_best_wait():
    options = {"market": Market(longest, k=2, wait_cost=0.01), "baseline": "patient"}
    found = backtest(PAIR, "greedy", wait=[10, 30, 100], **options)
    assert [x.saving for x in found.summary[::2]] == pytest.approx([0, 0.2, 1.6])
    assert (found.best.baseline_wait, found.best.saving) == (30, pytest.approx(0.2))
    printed = " ".join(str(found).split())
    assert "saves 0.2 (7.7%) against patient at its own best wait, 30 s." in printed


def test_waits_that_were_tried_on_different_tables_have_no_best():
    instances = [shop().instance(day(wait), wait=wait) for wait in (20, 40)]
    assert backtest(instances, "greedy", baseline="reopt").best is None


@pytest.mark.parametrize("objective", ["max", "min"])
def test_the_interval_is_students_over_the_tables(objective):
    from scipy import stats

    days = [day(0), pl.DataFrame(day(1)), day(2)]
    found = backtest(days, ["greedy", "reopt"], market=shop(objective), wait=60, baseline="reopt")
    ours, theirs = np.reshape([x.value for x in found.results], (3, 2)).T
    savings = ours - theirs if objective == "max" else theirs - ours
    row = found.summary[0]
    assert (row.instances, row.samples) == (("table 0", "table 1", "table 2"), 3)
    assert row.saving == pytest.approx(savings.mean())
    assert row.ci95 == pytest.approx(tuple(stats.ttest_1samp(savings, 0).confidence_interval()))
    instances = [shop(objective).instance(x, wait=60) for x in days]
    assert backtest(instances, "greedy", baseline="reopt").best[1:] == row[1:]


def test_variants_of_one_table_are_never_pooled():
    instances = [Market(longest, k=k).instance(day(0), wait=w) for k in (2, 3) for w in (20, 40)]
    found = backtest(instances, "greedy", baseline="reopt")
    assert [(x.wait, len(x.instances)) for x in found.summary[::2]] == [(20, 1), (40, 1)] * 2
    assert found.best is None


def test_a_lone_table_has_stretches_that_are_long_against_the_wait():
    options = {"market": shop(), "wait": [10, 50, 150], "baseline": "patient"}
    rows = backtest(day(0, n=220), "greedy", **options).summary[::2]
    assert [(x.samples, x.ci95 is None) for x in rows] == [(10, False), (4, False), (1, True)]
    assert np.mean(rows[0].ci95) == pytest.approx(rows[0].saving)


def test_a_baseline_is_not_mistaken_for_a_policy_of_its_class():
    found = backtest("ride:n=20", Periodic(3), baseline=Periodic(5))
    assert [x.policy for x in found.results] == ["Periodic", "Periodic (baseline)"]


def test_the_function_is_not_called_again_for_each_policy():
    calls = []
    market = shop(cost=lambda rows: calls.append(1) or longest(rows))
    market.instance(day(0), wait=60)
    once = len(calls)
    backtest(day(0), ["greedy", "reopt"], market=market, wait=60, baseline="patient")
    assert len(calls) == 2 * once


def trips():
    places = np.random.default_rng(0).normal([52.3, 4.9, 52.33, 4.95], 0.003, (60, 4)).tolist()
    names = "pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon"
    return [row | dict(zip(names, x, strict=True)) for row, x in zip(day(0), places, strict=True)]


@pytest.mark.parametrize("objective", ["max", "min"])
@pytest.mark.parametrize("limit", ["MAX_CALLS", "MAX_EDGES", "rides"])
def test_past_the_limits_the_policies_play_the_same_without_an_optimum(
    objective, limit, monkeypatch
):
    rides = Market.rides(objective=objective, wait_cost=lambda row: row["km"] / 1000)
    options = {"market": rides if limit == "rides" else shop(objective), "wait": 60}
    options |= {"policy": ["greedy", "reopt"], "baseline": "periodic:every=45,flush=true"}
    listed = backtest(trips(), **options)
    monkeypatch.setattr(limits, limit.replace("rides", "MAX_EDGES"), 100)
    found = backtest(trips(), **options)
    assert found.groups == listed.groups
    assert [x.value for x in found.results] == pytest.approx([x.value for x in listed.results])
    assert {(x["opt"], x["ratio"]) for x in found.to_dict()["results"]} == {(None, None)}
    headings, first, *_ = found.rows()
    assert first[headings.index("ratio")] == "-"


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (PAIR, {"wait": 60}, "a table needs `market`"),
        ([pl.DataFrame(PAIR)], {}, "a table needs `market`"),
        ("examples/orders.csv", {}, "a table needs `market`"),
        ("ride", {"wait": 60}, "`wait` is for tables"),
        ("ride", {"limit": 60}, "`limit` is for tables"),
        ("ride", {"baseline": ["greedy", "reopt"]}, "`baseline` takes one policy, not 2"),
        (PAIR, {"market": Market(len)}, "give `wait`"),
        (PAIR, {"market": Market(len), "wait": []}, "`wait` is an empty list"),
        (PAIR, {"market": Market(len), "wait": "60"}, "`wait` must be a finite number"),
        (PAIR, {"market": Market(len), "wait": 9, "episodes": 2}, "`episodes` is for scenarios"),
        ([PAIR, PAIR], {"market": Market(len), "wait": 9}, "table 1 is given twice"),
        ([PAIR, [{"km": 1}]], {"market": Market(len), "wait": 9}, "^table 1: "),
        ([{"time": 0, "due": 5}], {"market": Market(len), "wait": [1, 2]}, "would change nothing"),
    ],
)
def test_a_mistake_is_named(source, options, message):
    with pytest.raises(HyperMatchError, match=message):
        backtest(source, "greedy", **options)


def test_the_command_takes_tables(hypermatch, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    (tmp_path / "pair_shop.py").write_text(
        "from hypermatch_env import Market\n"
        "market = Market(lambda rows: max(x['km'] for x in rows), k=2, wait_cost=0.01)"
    )
    for seed in range(3):
        pl.DataFrame(day(seed)).rename({"time": "t0"}).write_csv(f"$day^{seed}$.csv")
    command = "backtest $day^0$.csv $day^1$.csv $day^2$.csv --policy greedy --baseline patient"
    options = "--market pair_shop:market --wait 30,60 --columns time=t0 --limit 40"
    words = f"{command} {options}".split()
    status, out, _ = hypermatch(*words, "--json", "--groups", "g.csv", "--plot", "p.svg")
    found = json.loads(out)
    assert (status, found["baseline"], len(found["results"])) == (0, "patient", 12)
    assert [x["wait"] for x in found["summary"]] == [30, 30, 60, 60]
    assert all(x["ci95"][0] < x["saving"] < x["ci95"][1] for x in found["summary"][::2])
    assert found["best"]["value"] == max(x["value"] for x in found["summary"][::2])
    assert len(pl.read_csv("g.csv")) == 12 * 40
    assert "patient, the baseline" in (tmp_path / "p.svg").read_text()
    lines = hypermatch(*words)[1].splitlines()
    assert len(lines) <= 12
    assert any(line.startswith("  columns: ") and "time=t0" in line for line in lines)
    assert "a table needs --market" in hypermatch(*command.split())[2]
    assert hypermatch(*words, "--groups", "pair_shop.py")[0] == 2
