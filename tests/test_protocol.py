"""From training by the suite's protocol to a table: `train --task`, and `examples/ppo.py`."""

import sys
from pathlib import Path

import pytest
import torch

import agents
from agents.runs import read_config
from agents.training import seeds
from agents.training.curriculum import Curriculum
from examples import ppo
from hypermatch_env import SUITES, HyperMatchError, SuiteResult, benchmark, evaluate
from hypermatch_env.scenarios.sources import parts_of

pytestmark = pytest.mark.slow

TASKS = SUITES["v2"]


def test_seeds_on_two_tasks_become_a_table_and_a_figure(hypermatch):
    options = "--seeds", "0,1", "--steps", 1, "-o", "mine"
    assert hypermatch("train", "--task", "pair-cost,fork", *options)[0] == 0
    assert hypermatch("benchmark", "--policy", "mine", "-o", "mine.json")[0] == 0
    assert hypermatch("compare", "mine.json", "--latex", "t.tex", "--plot", "f.png")[0] == 0
    assert "mine & hindsight & per task & 2 &" in Path("t.tex").read_text()
    result, alone = (
        SuiteResult.load("mine.json"),
        benchmark("mine/pair-cost/seed-1", tasks="pair-cost"),
    )
    assert result.runs["pair-cost"][1][1:] == alone.runs_on("pair-cost")[0][1:]
    assert alone.training == ("hindsight", 2_000, False)  # Its one round has ten episodes.
    assert len({run.weights for run in result.runs["pair-cost"]}) == 2

    assert hypermatch("curve", "mine/pair-cost", "-o", "curve.svg")[0] == 0
    assert "seed 1" in Path("curve.svg").read_text()
    assert "give one, such as mine/fork" in hypermatch("curve", "mine", "-o", "curve.svg")[2]
    assert len(evaluate("fork", "mine/fork").summary) == 2
    with pytest.raises(HyperMatchError, match="several runs: give one, such as mine/fork/seed-0"):
        evaluate("fork", "mine")
    assert hypermatch("benchmark", "--policy", "mine", "-o", "mine/fork/seed-0/config.json")[0] == 2
    assert (
        "mine has no policy for the task ride"
        in hypermatch("benchmark", "--policy", "mine", "--tasks", "ride")[2]
    )


def test_a_task_gets_the_protocols_budget_and_seeds_unless_others_are_given(
    monkeypatch, hypermatch
):
    plans = []
    monkeypatch.setattr(seeds, "_train_all", lambda planned, *_: plans.append(planned) or {})
    hypermatch("train", "--task", "ride", "-o", "a")
    hypermatch("train", "--task", "all", "--seed", 7, "--minutes", 1, "-o", "b")
    options = [{str(run): (x.seed, x.steps) for run, (_, x) in plan.items()} for plan in plans]
    assert options[0] == {f"a/ride/seed-{seed}": (seed, 100_000) for seed in range(5)}
    assert options[1] == {f"b/{name}/seed-7": (7, None) for name in TASKS}
    for words in (["train"], ["train", "ride", "--task", "ride"]):
        assert "either a source" in hypermatch(*words, "-o", "c")[2]


@pytest.mark.parametrize("task", TASKS.values(), ids=list(TASKS))
def test_a_run_validates_on_the_tasks_validation_instances(task):
    curriculum = Curriculum(parts_of(task.source), most_drawn=task.validation_count)
    assert curriculum.validation == task.validation_instances()


def test_a_run_on_an_id_knows_its_source(tmp_path):
    agents.train("HyperMatch-Fork-v0", tmp_path, steps=1)
    assert read_config(tmp_path).sources == ["HyperMatch-Fork-v0"]
    assert "reopt" in agents.learning_curve(tmp_path, tmp_path / "curve.png")


def test_the_example_learns_and_writes_a_suite_result(tmp_path, monkeypatch):
    options = "--tasks", "random,chain", "--track", "hindsight", "--seeds", "0", "--steps", "12000"
    monkeypatch.setattr(sys, "argv", ["ppo.py", *options, "-o", str(tmp_path / "ppo.json")])
    ppo.main()
    result = SuiteResult.load(tmp_path / "ppo.json")
    assert result.tasks[0].mean_ratio > 0.84  # `reopt`, which is much like its start, has 0.819.
    assert result.training == ("hindsight", 12_288, True)
    assert result.provenance["versions"]["torch"] == torch.__version__
    assert len(set(result.provenance["weights"].values())) == 2


@pytest.mark.parametrize("task", ["lobby", "delivery", "pair-cost", "secretary"])
def test_the_example_trains_on_other_kinds_of_task_and_repeats_itself(task):
    args = ppo.Args(steps=128, num_envs=4)
    first, again = (list(ppo.train(task, "plain", 0, args))[-1][1].state_dict() for _ in range(2))
    assert all(x.isfinite().all() and torch.equal(x, again[name]) for name, x in first.items())
    assert first["log_scales"].any()
