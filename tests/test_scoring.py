import csv
import json
import math

import gymnasium as gym
import numpy as np
import pytest
from conftest import DATA, case

import baselines
from hypermatch_env import (
    HyperMatchError,
    Instance,
    MisfitError,
    Planner,
    Policy,
    evaluate,
    generate,
    load_report,
    solve,
)
from hypermatch_env.offline.solve import Solution
from hypermatch_env.scoring import cases

SMALL = "random:n=30"


def greedy(observation):
    gains = observation["gain"] * observation["action_mask"][1:]
    return gains.argmax() + 1 if gains.max() > 0 else 0


class Fragile(Policy):
    def act(self, pool):
        if pool.setting.objective == "min" and pool.time == 2:
            raise KeyError("lost")
        return 0


def test_a_function_of_the_observation_is_scored_like_a_policy():
    report = evaluate("ride:n=40", ["greedy", greedy], episodes=4)
    assert [row.policy for row in report.summary] == ["greedy", "greedy 2"]
    ours, theirs = report.results[::2], report.results[1::2]
    assert [row.value for row in ours] == [row.value for row in theirs]


def test_a_function_sees_the_spaces_that_gym_make_gives_for_the_source():
    source = [case("wide-k2"), generate("ride:n=20")[0]]
    space, seen = gym.make("HyperMatch-v0", source=source).observation_space, []

    def spy(observation):
        seen.append(
            observation in space
            and (observation["time_left"][observation["present"] > 0] == 0).any()
        )
        return 0

    evaluate(source, spy, env_options={"decisions": "deadline"})
    assert seen
    assert all(seen)


def test_randomness_is_noticed_and_averaged():
    rng = np.random.default_rng(0)
    policies = {"function": lambda x: rng.integers(x["action_mask"].sum()), "policy": "random"}
    for row in evaluate(case("fork-1"), policies).results:
        assert row.notes == ("its expectation is sampled",)
        assert 2.4 < row.value < 3.2


def test_the_summary_has_the_mean_its_interval_and_the_worst():
    report = evaluate([SMALL, "pair-cost:n=20"], "batching-exact", episodes=10)
    for row, worst in zip(report.summary, (min, max), strict=True):
        ratios = report.ratios(row.policy, row.objective)
        half = 2.262157 * np.std(ratios, ddof=1) / math.sqrt(10)
        assert row.ci95 == pytest.approx((np.mean(ratios) - half, np.mean(ratios) + half))
        assert row.worst_ratio == worst(ratios)


@pytest.mark.slow
def test_evaluate_plays_what_generate_gives_whatever_else_is_in_the_report():
    alone = evaluate(SMALL, "random", episodes=3, seed=5).results
    assert [row.opt for row in alone] == [solve(x).value for x in generate(SMALL, 3, 5)]
    assert evaluate(SMALL, ["greedy", "random"], episodes=4, seed=5).results[1:6:2] == alone


def test_a_zero_optimum_gives_one_or_infinity_and_strict_json(tmp_path):
    free = Instance(objective="min", n=2, d=2, k=2, edges=[(0, 1)], weights=[0], solo_costs=[1, 1])
    report = evaluate([case("no-edges"), free], {"\udcff": "single-occupancy"}, save=tmp_path / "x")
    assert report.ratios("\udcff") == [1, math.inf]
    assert load_report(tmp_path / "x") == report
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["results"][1]["ratio"] is None


def test_each_instance_is_solved_once_within_a_limit_and_a_bound_is_marked(monkeypatch):
    limits = []
    monkeypatch.setattr(
        cases, "solve", lambda _, limit: limits.append(limit) or Solution(50, 100, False, ())
    )
    report = evaluate(case("max-k2"))
    assert limits == [60]
    assert all(row.ratio == row.value / 100 and not row.optimal for row in report.results)
    assert not any(row.optimal for row in report.summary)


def test_the_default_table_has_the_main_policies_and_the_papers_that_fit():
    report = evaluate([case("max-k3"), case("min-k2")])
    both = {"pretrained", "adaptive", "reopt", "greedy", "batching-exact", "single-occupancy"}
    assert {key: {row.policy for row in rows} for key, rows in report.ranked().items()} == {
        "max": both | {"batching-greedy", "batching-depth-k"},
        "min": both | {"batching-weighted-greedy", "risk-threshold", "risk-threshold-ag"},
    }
    assert "left out" not in str(report)
    assert str(report).endswith("\n\n`all_policies=True` plays more policies.")
    assert set(baselines.OUTSIDE_DEFAULT_TABLE) < set(baselines.POLICIES)


def test_a_named_policy_must_fit_and_does_not_go_with_all_policies(hypermatch):
    with pytest.raises(MisfitError, match="risk-threshold does not fit ride-cost: it is for k=2"):
        evaluate("ride-cost", "risk-threshold")
    status, _, error = hypermatch("evaluate", "fork", "--all", "--policy", "greedy")
    assert (status, error) == (2, "error: give either --policy or --all, not both\n")


def test_an_added_policy_joins_the_default_table_where_it_suits(monkeypatch):
    class Mine(baselines.Greedy):
        def suits(self, setting):
            return setting.objective == "min"

    monkeypatch.setitem(baselines.POLICIES, "mine", Mine)
    sources = [case("secretary-0"), case("fork-1")]
    report = evaluate(sources)
    assert [row.objective for row in report.summary if row.policy == "mine"] == ["min"]
    assert report.left_out("max")["mine"] == "it does not suit the setting"
    assert len(evaluate(sources, all_policies=True).ratios("mine")) == 2


def test_a_policy_that_raises_is_reported_and_the_others_survive():
    with pytest.warns(
        UserWarning, match=r"Fragile failed on fork#0 at step 2 \(time 2\): KeyError"
    ):
        report = evaluate([SMALL, "fork"], [Fragile, "greedy"], episodes=2)
    assert [failure[:3] for failure in report.failures] == [
        (f"fork#{i}", "Fragile", 2) for i in (0, 1)
    ]
    assert [row.policy for row in report.summary] == ["greedy", "greedy"]
    assert len(report.ratios("Fragile")) == 2


@pytest.mark.parametrize("action", [-1, 99, 0.0, None])
def test_a_policy_that_gives_no_action_fails(action):
    class Wrong(Policy):
        def act(self, pool):
            return action

    with pytest.warns(UserWarning, match="is not a whole number from 0 to"):
        assert evaluate(case("fork-1"), Wrong).failures


def test_a_plan_of_overlapping_edges_fails():
    class Everything(Planner):
        def plan(self, pool):
            return range(len(pool.edges))

    with pytest.warns(UserWarning, match="not live and disjoint"):
        assert evaluate(case("fork-1"), Everything).failures


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_where_it_stopped(tmp_path):
    path, done = tmp_path / "sweep.jsonl", []

    def interrupt(finished, total):
        if finished == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        evaluate(SMALL, "random", episodes=6, save=path, progress=interrupt)
    with path.open("a") as file:
        file.write('{"number": 3, "dig')
    assert len(load_report(path).results) == 3
    report = evaluate(SMALL, "random", episodes=6, save=path, progress=lambda n, _: done.append(n))
    assert done == [4, 5, 6]
    assert report == evaluate(SMALL, "random", episodes=6) == load_report(path)
    assert report.provenance["versions"]["numpy"] == np.__version__


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"policy": "priced-reopt:alpha=1"}, {"source": "ride:n=30"}]
)
def test_another_sweeps_file_is_refused_and_kept(change, tmp_path):
    sweep = {"source": SMALL, "policy": "priced-reopt", "episodes": 2, "save": tmp_path / "x"}
    evaluate(**sweep)
    before = (tmp_path / "x").read_bytes()
    with pytest.raises(HyperMatchError, match="another"):
        evaluate(**sweep | change)
    assert (tmp_path / "x").read_bytes() == before


def test_a_file_that_holds_something_else_is_not_written_to(tmp_path):
    case("fork-1").save(tmp_path / "x.json")
    with pytest.raises(HyperMatchError, match="not a results file"):
        evaluate("fork", "greedy", save=tmp_path / "x.json")
    assert Instance.load(tmp_path / "x.json") == case("fork-1")


def test_a_version_1_results_file_opens():
    report = load_report(DATA / "release-0.1" / "table.jsonl")
    assert [(row.instance, row.policy, row.opt) for row in report.results] == [
        (f"fork#{i}", policy, 2) for i in (0, 1) for policy in ("risk-threshold", "random")
    ]
    assert (report.summary[0].guarantee, report.provenance["seed"]) == (1.5, 0)


def test_names_stay_text_in_csv(tmp_path):
    evaluate(case("fork-1"), {'=1+1,"x"': "greedy"}).save_csv(tmp_path / "x.csv")
    [row] = csv.DictReader((tmp_path / "x.csv").read_text().splitlines())
    assert (row["policy"], row["value"], row["seed"]) == ('\'=1+1,"x"', "3.0", "0")
