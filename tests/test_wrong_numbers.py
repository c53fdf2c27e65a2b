"""Guarantees, bounds and tables on the inputs that are most likely to mislead them."""

import json

import numpy as np
import pytest
from conftest import DATA
from oracles import small_instance

from baselines import minimax, shield_trade_off, trade_off
from hypermatch_env import Instance, evaluate, generate, load_report
from hypermatch_env.offline.assumptions import assumptions_of
from hypermatch_env.scoring.lookup import policy_table

FOLDER = DATA / "wrong_numbers"


@pytest.mark.slow
def test_a_trade_off_has_the_sources_guarantee_and_counts_its_instances_as_found():
    source = FOLDER / "hedge_mixed.json"
    hedged, shielded = (f(source, "reopt", seconds=0.01) for f in (trade_off, shield_trade_off))
    assert evaluate(source, "batching-exact").summary[0].guarantee is None
    assert hedged[-1].mean_ratio == 2.5
    assert all(x.guarantee is None and x.worst_found >= x.mean_ratio for x in hedged + shielded)


@pytest.mark.parametrize("penalty", [1, 1e9, 1e200])
def test_no_penalty_hides_that_an_edge_gains_more_than_its_stakes(penalty):
    instance = Instance.load(FOLDER / "shield_penalty.json")
    instance = instance.replace(solo_costs=[0.001, 0.001, penalty])
    assert evaluate(instance, "shielded").summary[0].guarantee is None
    [row] = evaluate(instance.replace(solo_costs=[0.001, 1, penalty]), "shielded").summary
    assert row.worst_ratio >= row.guarantee == 0.25


def test_a_triples_stakes_are_checked_against_each_of_its_subsets():
    def holds(pair, triple):
        edges = {"edges": [(0, 1), (0, 1, 2)], "weights": [pair, triple]}
        instance = Instance(objective="max", n=3, d=3, k=3, solo_costs=[1e12, 1e12, 1], **edges)
        return assumptions_of(instance).solo_stakes

    assert [holds(5, 6), holds(5, 6.01)] == [True, False]


@pytest.mark.parametrize("penalty", [1e3, 1e7, 1e9, 1e15, 1e100])
def test_minimax_is_right_at_any_penalty(penalty):
    one, other = (Instance.load(FOLDER / "minimax_penalty" / f"{i}.json") for i in (0, 1))
    family = [one, other.replace(solo_costs=[3, 0, penalty])]
    best = minimax(family)
    assert best.deterministic == 3
    assert best.ratio == pytest.approx(3, abs=max(20 / penalty, 1e-5))
    assert best.ratio <= 3
    assert evaluate(family, best.policy).summary[0].worst_ratio == pytest.approx(best.ratio)


@pytest.mark.parametrize("objective", ["max", "min"])
def test_randomising_never_hurts_where_costs_span_many_decades(objective):
    for seed in range(25):
        rng, first = np.random.default_rng(seed), small_instance(seed, objective, n=5, d=3, k=2)
        late = first.members.max(axis=1) >= 3
        family = [
            first.replace(
                weights=first.weights * 10.0 ** (late * rng.integers(-9, 10, len(late))),
                solo_costs=np.append([1, 2, 3], 10.0 ** rng.integers(-9, 13, 2)),
            )
            for _ in range(3)
        ]
        best, sign = minimax(family), 1 if objective == "max" else -1
        assert sign * best.deterministic <= sign * best.ratio <= sign * (1 + sign * 1e-9)


def test_the_ceiling_is_called_an_estimate_with_its_interval_or_why_it_has_none(hypermatch):
    command = "ceiling", "random:n=20,d=4", "--draws", 3, "--episodes"
    one, several = (hypermatch(*command, count)[1] for count in (1, 3))
    assert ("estimate" in one, "no interval, as one instance" in one) == (True, True)
    assert ("estimate" in several, "95% interval" in several) == (True, True)
    assert json.loads(hypermatch(*command, 1, "--json")[1])["no_interval"]


@pytest.mark.parametrize("all_policies", [False, True])
def test_a_report_has_a_row_or_a_reason_for_every_policy(all_policies, tmp_path):
    for k in (2, 3):
        generate(f"ride-cost:n=12,d=4,k={k}")[0].save(tmp_path / "days" / f"{k}.json")
    sources, sweep = [tmp_path / "days", "secretary"], tmp_path / "sweep"
    report = evaluate(sources, all_policies=all_policies, episodes=1, save=sweep)
    assert set(report.skipped) == {"risk-threshold", *["random-price"] * all_policies}
    assert report.left_out("min")["risk-threshold"].endswith("3.json, it is for k=2, not k=3")
    assert load_report(sweep) == report
    for objective, rows in report.ranked().items():
        names = [*(row.policy for row in rows), *report.left_out(objective)]
        assert sorted(names) == sorted(policy_table())
    text = " ".join(str(report).split())
    assert "left out, as on " in text
    assert ("postponed-greedy: left out, as it is for max, not min" in text) == all_policies
    assert ("plays more" in text) != all_policies
