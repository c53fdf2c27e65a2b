"""Instances replayed through the dispatcher."""

import csv
import json

import numpy as np
import pytest
from oracles import small_instance

from hypermatch_env import Instance, Market, Policy, backtest, evaluate, generate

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
    live = np.mean([x.ratio for x in backtest(spec, policy, episodes=3).results])
    assert live == pytest.approx(
        evaluate(spec, policy, episodes=3).summary[0].mean_ratio, abs=0.025
    )


@pytest.mark.slow
def test_the_shield_keeps_its_bound_in_continuous_time():
    class Worst(Policy):
        def act(self, pool):
            return pool.best(-pool.gains)

    from baselines import Shielded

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
    assert [x[2:] for x in found.groups] == [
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
    assert header == ["instance", "policy", "id", "outcome", "group", "wait"]
    assert [row[2] for row in groups] == ["007", "'=A1", "gone", "alone"] * 4
    assert (tmp_path / "p.png").stat().st_size > 5_000
    assert "42.5 s" in hypermatch("backtest", "days", "--policy", "reopt")[1]
    status, _, err = hypermatch("backtest", "days", "--policy", "lookahead")
    assert (status, "its futures" in err) == (2, True)
