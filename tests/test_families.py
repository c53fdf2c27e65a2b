"""`evaluate` plays every member of a finite family, so its mean and its worst are the family's."""

import json
import shutil
from collections import Counter

import pytest
from conftest import DATA

from hypermatch_env import backtest, evaluate, load_report
from hypermatch_env.scenarios import make_scenario
from hypermatch_env.scenarios.sources import parts_of
from hypermatch_env.scoring.cases import held_out


@pytest.mark.parametrize(("episodes", "seed"), [(1, 0), (5, 0), (5, 1), (17, 2)])
@pytest.mark.parametrize(
    ("family", "worst"), [("fork", 1.5), ("chain", 1.5), ("triples", 1.75), ("secretary", 1e-12)]
)
def test_the_figures_are_those_of_the_listed_members(family, worst, episodes, seed):
    members = make_scenario(family).instances()
    report = evaluate(family, "greedy", episodes=episodes, seed=seed)
    [row], [listed] = report.summary, evaluate(members, "greedy").summary
    rounds = -(-episodes // len(members))
    assert Counter(x.digest for x in report.origins) == {x.digest: rounds for x in members}
    assert row.worst_ratio == pytest.approx(worst, abs=0)
    assert row.mean_ratio == pytest.approx(listed.mean_ratio)
    assert row.ci95 == (pytest.approx((row.mean_ratio,) * 2) if rounds > 1 else None)
    assert f"all {len(members)} members of {family} were played" in str(report)


def test_the_command_finds_the_proved_ratio(hypermatch):
    out = hypermatch("evaluate", "fork", "--policy", "greedy", "--episodes", 5, "--json")[1]
    [row] = json.loads(out)["summary"]
    assert (row["worst_ratio"], row["mean_ratio"], row["instances"]) == (1.5, 1.25, 6)


def test_a_family_too_large_to_list_is_sampled_unless_all_are_asked_for(monkeypatch):
    report = evaluate("triples:length=60", "greedy", episodes=3)
    assert f"the worst is of only 3 of the {2**50:,} members" in str(report)
    monkeypatch.setattr("hypermatch_env.scenarios.lower_bounds._MOST_LISTED", 4)
    some, every = (evaluate("chain", "greedy", episodes=x) for x in (7, 9))
    assert len({x.digest for x in some.origins}) == len({x.sample for x in some.origins}) == 7
    assert (some.results, len(every.results)) == (every.results[:7], 16)


def test_training_and_tuning_measure_on_every_member_and_a_backtest_plays_what_is_asked():
    assert set(held_out(parts_of("chain"), 3, 0)) == set(make_scenario("chain").instances())
    assert len(backtest("chain", "greedy").results) == 1


def test_a_sweep_is_extended_by_whole_rounds(tmp_path):
    path, done = tmp_path / "x.jsonl", []
    evaluate("fork", "random", episodes=1, save=path)
    longer = evaluate("fork", "random", episodes=3, save=path, progress=lambda n, _: done.append(n))
    assert done == [3, 4]
    assert longer.summary == load_report(path).summary
    assert longer.summary == evaluate("fork", "random", episodes=3).summary


def test_a_sweep_that_drew_one_member_twice_resumes_with_the_other(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA / "release-0.3", tmp_path / "stored"))
    stored, policies = load_report("family.jsonl"), ["policy.json", "runs/worst"]
    resumed = evaluate("fork", policies, episodes=2, save="family.jsonl")
    assert [len({x.digest for x in report.origins}) for report in (stored, resumed)] == [1, 2]
    assert resumed.results[:2] == stored.results[:2]
    assert resumed.summary == load_report("family.jsonl").summary
    assert resumed.summary == evaluate("fork", policies, episodes=2).summary
