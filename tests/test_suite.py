"""The frozen suite: its instances, its stored values, its score and `benchmark`."""

import json
import pickle
from functools import partial
from math import fsum
from pathlib import Path
from statistics import fmean

import gymnasium as gym
import numpy as np
import pytest
import release
from conftest import DATA

import hypermatch_env
from hypermatch_env import (
    SUITES,
    HyperMatchError,
    MisfitError,
    Policy,
    SuiteResult,
    benchmark,
    evaluate,
    generate,
)
from hypermatch_env.scenarios.sources import parts_of
from hypermatch_env.scoring import suite_scores
from hypermatch_env.scoring.cases import Case, CaseScorer, held_out
from hypermatch_env.scoring.leaderboard import ROWS, stored_result
from hypermatch_env.scoring.lookup import make_policy, policy_table
from hypermatch_env.scoring.suite_result import Run
from hypermatch_env.scoring.suite_tasks import GRID, StoredTask, Task, markets_of
from hypermatch_env.seeds import stable_integers, stable_uniforms

TASKS, LEARNERS = SUITES["v1"] | SUITES["v2"], {"adaptive", "pretrained"}
each_task = pytest.mark.parametrize("task", TASKS.values(), ids=list(TASKS))


class Waits(Policy):
    def act(self, pool):
        return 0


class FailsOnChains(Waits):
    def act(self, pool):
        return 0 // (pool.setting.n < 6)


class ShortTask(Task):
    """The first instances of a task."""

    def read_stored(self):
        digests, optima, values, *others = super().read_stored()
        values = {name: own[: self.count] for name, own in values.items()}
        return StoredTask(digests[: self.count], optima[: self.count], values, *others)


SHORT_FORK = ShortTask("v1", "fork", "HyperMatch-Fork-v0", 8)


def first_edge(observation):
    return observation["action_mask"][1]


@pytest.mark.parametrize("suite", SUITES)
def test_the_suite_is_frozen(suite):
    pinned = json.loads((DATA / f"suite-{suite}.json").read_text())
    stored = {name: task.read_stored() for name, task in SUITES[suite].items()}
    assert {
        name: [
            task.env_id,
            task.count,
            stored[name].digests[-1],
            round(fsum(stored[name].optima), 3),
        ]
        for name, task in SUITES[suite].items()
    } == pinned


@each_task
def test_every_instance_has_its_digest_and_no_environment_or_trainer_draws_it(task):
    stored = task.read_stored()
    assert [x.digest for x in task.instances()] == stored.digests
    assert task.members or all(key % 2 for key in task.instance_keys())
    env, seen = gym.make(task.env_id), held_out(parts_of(task.source), 3, 0)
    seen += task.validation_instances()
    for seed in range(20 if task.members else 2):
        env.reset(seed=seed)
        seen.append(env.unwrapped.instance)
    assert not {x.digest for x in seen} & set(stored.digests)


@each_task
def test_no_number_is_so_near_a_rounding_step_that_another_machine_could_differ(task):
    for key in set(task.instance_keys()):
        x = task.scenario.draw(key)
        for numbers in (x.weights, x.solo_costs, x.features, x.wait_costs):
            if numbers is not None:
                assert np.abs(numbers / GRID % 1 - 0.5).min() * GRID > 10 * np.spacing(25.0)


def played_and_stored(task, names):
    """The optimum and these policies' values on one instance, twice."""
    stored, place = task.read_stored(), task.count // 2
    case = Case(place, "", task.part, task.instance_keys()[place], (place, 0))
    scorer = CaseScorer({task.objective: {x: make_policy(x) for x in names}}, False, 0, None)
    results = scorer.score(case).results
    return (
        {"optimum": results[0].bound} | {x.policy: x.value for x in results},
        pytest.approx(
            {"optimum": stored.optima[place]} | {x: stored.values[x][place] for x in names},
            rel=1e-9,
        ),
    )


@each_task
def test_a_sample_of_the_stored_values_is_what_the_policies_get(task):
    stored = task.read_stored()
    assert {*stored.values, *stored.misfits} == set(policy_table())
    slow = {"lookahead", "shielded", "hedged"} if task.name not in ("pair-cost", "fork") else set()
    names = stored.values.keys() - slow - LEARNERS if task.name != "city" else ["greedy"]
    played, expected = played_and_stored(task, names)
    assert played == expected


def test_so_it_is_for_the_learners_but_where_a_machines_last_bits_break_a_tie():
    pairs = [played_and_stored(task, LEARNERS) for name, task in TASKS.items() if name != "city"]
    assert sum(played != expected for played, expected in pairs) <= 2


@each_task
def test_a_task_tells_policies_apart_and_resolves_small_differences(task):
    ranked = sorted(
        task.read_stored().shipped_ratios().values(),
        key=lambda x: -suite_scores.task_score(task, x),
    )
    levels = {round(suite_scores.task_score(task, ratios), 2) for ratios in ranked}
    assert len(levels) >= 3
    assert 1 >= max(levels) > min(levels) + 0.1
    low, high = suite_scores.difference(task, *ranked[:2])[1]
    assert high - low <= 2 * (0.007 if task.members else 0.005 if task.suite == "v1" else 0.011)


def test_the_families_ratios_are_those_that_are_proved():
    worst = {
        (name, policy): suite_scores.task_ratio(TASKS[name], ratios)
        for name in ("secretary", "fork", "triples")
        for policy, ratios in TASKS[name].read_stored().shipped_ratios().items()
    }
    assert worst["secretary", "batching-exact"] == pytest.approx(1 / 5, abs=1e-3)
    assert worst["secretary", "greedy"] < 1e-9
    assert worst["fork", "risk-threshold"] == 1.5
    assert worst["triples", "half-price"] == 7 / 4


def test_our_random_streams_never_change():
    assert stable_integers([5, 1], 16, 6).tolist() == [2, 12, 12, 7, 14, 11]
    assert stable_uniforms([5, 1], 2).tolist() == [0.7742041803738812, 0.47072268318809307]
    assert stable_integers([5, 1], 3 << 29, 40)[-1] == 368755596  # some draws are rejected


def test_a_shipped_policy_gets_its_stored_ratios_and_a_paired_difference():
    result = benchmark("greedy", suite="v1", tasks="pair-cost")
    [row], shipped = result.tasks, TASKS["pair-cost"].read_stored().shipped_ratios()
    assert result.ratios == {"pair-cost": pytest.approx(shipped["greedy"])}
    assert row.best == min(shipped, key=lambda name: fmean(shipped[name]))
    assert row.worst_ratio == max(shipped["greedy"]) > row.mean_ratio > 1
    report = evaluate(list(TASKS["pair-cost"].instances()), ["greedy", "single-occupancy"])
    assert row.mean_ratio == pytest.approx(report.summary[0].mean_ratio)
    differences = np.subtract(shipped["greedy"], shipped[row.best])
    half = 1.99045 * differences.std(ddof=1) / 80**0.5  # Student's t at 79 degrees
    assert row.difference == pytest.approx(differences.mean())
    assert row.ci95 == pytest.approx((row.difference - half, row.difference + half))
    assert result.score == pytest.approx(1 / row.mean_ratio / 15)
    assert result.ci95[0] < result.score < result.ci95[1]


def test_a_markets_score_is_the_share_of_greedys_regret_that_is_removed():
    for name in ("pair-cost", "haulage"):
        result, stored = benchmark("eager", tasks=name), TASKS[name].read_stored()
        report = evaluate(list(TASKS[name].instances()), ["eager", "greedy"])
        eager, greedy = (row.mean_value for row in report.summary)
        share = (eager - greedy) / (fmean(stored.optima) - greedy)
        assert result.tasks[0].score == pytest.approx(share)
        assert (result.score, result.ci95, result.training.track) == (None, None, "untrained")
        assert "needs all 14 markets, and it played 1" in str(result)


def test_the_headline_is_the_mean_over_the_markets_and_needs_them_all():
    whole = stored_result("adaptive")
    scores = {row.task: row.score for row in whole.tasks}
    assert [scores.pop(name) for name in ("secretary", "fork", "chain", "triples")] == [None] * 4
    assert whole.score == pytest.approx(fmean(scores.values()))
    assert whole.ci95[0] < whole.score < whole.ci95[1] < whole.score + 0.01
    assert (stored_result("greedy").score, stored_result("lookahead").score) == (0, None)
    assert [row.ceiling for row in whole.tasks[-3:]] == pytest.approx([5 / 4, 41 / 32, 11 / 8])


def test_no_choice_of_shipped_policies_by_task_beats_the_shipped_agent():
    rows = [stored_result(name).tasks for name in policy_table()]
    by_task = (
        [row.score for row in own if row.score is not None] for own in zip(*rows, strict=True)
    )
    assert fmean(max(own) for own in by_task if own) <= stored_result("pretrained").score + 1e-9


def test_the_leaderboards_rows_play_every_task_and_greedy_is_nowhere_nearly_the_best():
    assert len(ROWS) < 10
    for name in ROWS:
        assert list(stored_result(name).ratios) == list(SUITES["v2"])
    for task in markets_of("v2"):
        ratios = {name: fmean(stored_result(name).ratios[task.name]) for name in ROWS}
        best = (max if task.objective == "max" else min)(ratios.values())
        assert abs(best - ratios["greedy"]) > 0.05, task.name


def test_on_a_family_each_seed_has_its_own_worst_member():
    runs = [Run(0, "a", [1, 1.5] * 100), Run(1, "b", [1.5, 1] * 100)]
    assert SuiteResult.of("v2", "two", {TASKS["fork"]: runs}).tasks[0].worst_ratio == 1.5


def test_an_id_is_a_source():
    assert generate("HyperMatch-Pairs-v0")[0] == generate("random:d=20,k=2")[0]
    assert evaluate("HyperMatch-Fork-v0", "greedy").summary[0].worst_ratio == 1.5
    with pytest.raises(HyperMatchError, match="did you mean HyperMatch-Ride-v0"):
        evaluate("HyperMatch-Ride-v1")
    with pytest.raises(HyperMatchError, match="an id takes no parameters: give them to ride"):
        evaluate("HyperMatch-Ride-v0:n=9")


def test_the_scores_interval_has_the_variance_within_each_task():
    rng = np.random.default_rng(0)
    ratios = {
        x: rng.normal(mean, 0.05, TASKS[x].count) for x, mean in (("ride", 0.8), ("lobby", 0.2))
    }
    score, (low, high) = suite_scores.suite_score("v1", ratios)
    error = sum(x.var() / len(x) for x in ratios.values()) ** 0.5 / 15
    assert score == pytest.approx(sum(x.mean() for x in ratios.values()) / 15)
    assert (high - low) / 2 == pytest.approx(1.96 * error, rel=0.05)


def test_on_a_family_the_worst_members_mean_counts():
    ratios = [1, 1.25, 2, 1.25] * 50  # the two members in turn
    assert suite_scores.worst_ratio(TASKS["fork"], ratios) == 1.5
    assert suite_scores.task_score(TASKS["fork"], ratios) == 1 / 1.5


def test_skipping_failing_or_leaving_out_a_task_never_raises_the_first_suites_score():
    benchmark = partial(hypermatch_env.benchmark, suite="v1")

    class Picky(Waits):
        def check(self, setting):
            if setting.n >= 6:
                raise MisfitError("it is too long")

    both, skipping = (benchmark(x, tasks="fork,chain") for x in (Waits(), Picky()))
    with pytest.warns(UserWarning, match="failed on chain#0"):
        failing = benchmark(FailsOnChains(), tasks="fork,chain")
    assert both.score > skipping.score == failing.score == benchmark(Waits(), tasks="fork").score
    assert (skipping.skipped, list(failing.failures)) == ({"chain": "it is too long"}, ["chain"])
    assert skipping.tasks[1][:3] == ("chain", None, None)
    assert "1 of 15 tasks played" in str(skipping)


def test_a_policy_cannot_learn_a_family_from_its_repeats():
    class Remembers(Policy):
        episodes = 0

        def reset(self, setting, rng):
            self.episodes += 1

        def act(self, pool):
            return pool.best(pool.gains, among=pool.gains > 0) * (self.episodes > 1)

    assert benchmark(Remembers(), tasks="fork").ratios == benchmark(Waits(), tasks="fork").ratios


def test_an_instance_of_another_digest_is_an_error(monkeypatch):
    monkeypatch.setattr("hypermatch_env.scoring.suite_tasks.GRID", 2.0**-15)
    with pytest.raises(HyperMatchError, match="ride#0 has another digest"):
        benchmark("greedy", tasks="ride")


def test_a_function_skips_the_hidden_deadlines_that_its_options_would_reveal():
    result = benchmark(first_edge, tasks="fork,lobby", env_options={"decisions": "deadline"})
    assert (list(result.ratios), list(result.skipped)) == (["fork"], ["lobby"])
    assert result.provenance["env_options"] == {"decisions": "deadline"}


@pytest.mark.slow
def test_only_the_seed_moves_a_random_policy(monkeypatch):
    monkeypatch.setattr("hypermatch_env.scoring.benchmark.tasks_of", lambda *_: [SHORT_FORK])
    one, two, other = (benchmark("random", **x) for x in ({}, {"jobs": 2}, {"seed": 1}))
    assert one.ratios == two.ratios != other.ratios
    assert (one.seed, other.seed) == (0, 1)


def test_each_task_may_have_its_own_policy(tmp_path):
    (tmp_path / "fork").symlink_to(DATA / "release-0.1" / "runs" / "ppo")
    by_name = benchmark(tmp_path / "{task}", tasks="fork")
    given = benchmark({"fork": DATA / "release-0.1" / "runs" / "ppo", "chain": "risk-threshold"})
    assert given.ratios["fork"] == by_name.ratios["fork"]
    assert given.tasks[1].worst_ratio == 1.5


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("greedy", {"suite": "v3"}, "unknown suite"),
        ("greedy", {"tasks": "ride-cost"}, 'suite v1 only: give `suite="v1"`'),
        ("greedy", {"suite": "v1", "tasks": "HyperMatch-Teams-v0"}, "teams is a task of suite v2"),
        ("greedy", {"track": "easy"}, "`track` must be one of"),
        ("pretrained", {"track": "plain"}, "trained on the hindsight track"),
        ("greedy", {"tasks": "rides"}, "unknown task.*ride"),
        ("greedy", {"tasks": []}, "empty"),
        ("greedy", {"seed": -1}, "seed"),
        ("gredy", {}, "greedy"),
        (["greedy", "reopt"], {}, "one policy"),
        ({"mine": "greedy"}, {}, "no task"),
        ({"fork": "greedy"}, {"tasks": "chain"}, "no policy for the task chain"),
        ("risk-threshold", {"tasks": "ride"}, "fits none of the tasks: on ride"),
    ],
)
def test_bad_input_is_named(policy, options, message):
    with pytest.raises(HyperMatchError, match=message):
        benchmark(policy, **options)


def test_a_result_of_version_1_opens_whole(tmp_path):
    result = SuiteResult.load(DATA / "suite-result-v1.json")
    files = tmp_path / "again.json", DATA / "suite-result-v1.json"
    new, old = release.saved_again(files[1], files[0])
    assert new == old
    assert (result.suite, result.tasks[1].worst_ratio) == ("v1", 1.5)
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(HyperMatchError, match="is not a suite's result"):
        SuiteResult.load(DATA / "policy-v1.json")
    files[0].write_text(json.dumps(result.to_dict() | {"ratios": {"fork": [1, "high"]}}))
    with pytest.raises(HyperMatchError, match=r"again.json is not .*: ratios.fork.1: .* number"):
        SuiteResult.load(files[0])
    files[0].write_text(json.dumps(result.to_dict() | {"ratios": {"fork": [1.5]}}))
    with pytest.raises(HyperMatchError, match="fork must have 200 finite ratios"):
        SuiteResult.load(files[0])


def test_the_command_prints_and_writes_the_result(hypermatch):
    command = "benchmark", "--policy", "risk-threshold", "--tasks", "ride,fork", "--seed", 3
    status, out, _ = hypermatch(*command, "-o", "result.json", "--json")
    assert (status, json.loads(out)) == (0, json.loads(Path("result.json").read_text()))
    assert SuiteResult.load("result.json") == benchmark("risk-threshold", tasks="ride,fork", seed=3)
    assert [json.loads(out)[key] for key in ("suite", "version", "seed")] == ["v2", 2, 3]
    assert "ride: skipped" in hypermatch(*command)[1]


def test_the_command_keeps_the_other_tasks_of_a_policy_that_fails(hypermatch):
    options = "--tasks", "fork,chain", "-o", "result.json"
    status, out, _ = hypermatch("benchmark", "--policy", "test_suite:FailsOnChains", *options)
    assert (status, "ZeroDivisionError" in out) == (1, True)
    assert list(SuiteResult.load("result.json").ratios) == ["fork"]
    assert hypermatch("benchmark", "--policy", "greedy", "-o", "result.json/x")[0] == 2
