"""`hypermatch train --from`."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from conftest import DATA

import agents
from agents.agent import starting_agent
from agents.hyperparameters import FINE_TUNING
from agents.runs import WEIGHTS, read_config, write_arrays
from agents.training import opening
from agents.training.comparison import read_comparison, write_comparison
from agents.training.curriculum import Curriculum
from hypermatch_env import HyperMatchError, evaluate, generate
from hypermatch_env.scenarios.sources import parts_of

pytestmark = pytest.mark.slow

FEW = list(generate("warehouse:n=50,d=8", 10, seed=9))


def test_it_reports_the_three_ratios_on_the_latest_instances_and_advises_one(hypermatch):
    hypermatch("generate", "ride-cost:n=50", "--episodes", 10, "-o", "mine")
    status, out, err = hypermatch(
        "train", "mine", "--from", "pretrained", "--steps", 1, "-o", "run"
    )
    found = read_comparison("run")
    held = evaluate(generate("ride-cost:n=50", 10)[8:], ["run", "pretrained", "adaptive"]).summary
    assert list(found["ratios"].values()) == pytest.approx([row.mean_ratio for row in held])
    assert found["ratios"]["fine-tuned"] <= found["ratios"]["start"]
    assert (status, found["requests"]) == (0, 100)
    assert f"{found['ratios']['adaptive']:.4f}  adaptive" in out
    name = {"fine-tuned": "run", "start": "pretrained"}.get(found["use"], "adaptive")
    assert out.splitlines()[-1].startswith(f"use {name}: ")
    assert "learning" in err
    out = hypermatch("train", "mine", "--steps", 1, "-o", "run", "--resume", "--json")[1]
    assert json.loads(out)["runs"][0]["comparison"] == found


@pytest.mark.parametrize("others", [[], ["ride-cost:n=50"]], ids=["max", "both objectives"])
def test_the_rows_are_those_of_evaluate_under_each_objective(others, hypermatch):
    sources = "ride:n=120,d=30,patience=hidden", *others
    held = [x for name in sources for x in generate(name, 2, seed=2)]
    agents.train(FEW, "run", start="pretrained", steps=1)
    worse = dict(agents.load_agent("run").weights)
    write_arrays(Path("run", WEIGHTS), worse | {"base_head": worse["base_head"] + 0.5}, {})
    write_comparison(Path("run"), "pretrained", held)
    found, names = read_comparison("run"), {"fine-tuned": "run", "start": "pretrained"}
    summary = evaluate(held, ["run", "pretrained", "adaptive"]).summary
    for key, ratio in found["ratios"].items():
        means = {x.objective: x.mean_ratio for x in summary if x.policy == names.get(key, key)}
        assert ratio == pytest.approx(means if others else means["max"])
    assert found["use"] == found["rival"] != "fine-tuned"
    run, *rivals = (x.mean_ratio for x in summary if x.objective == "max")
    assert others or found["lead"] == pytest.approx(run - max(rivals))
    assert run < max(rivals) - 0.01


def test_the_lead_counts_what_waiting_cost(tmp_path):
    agents.train(generate("delivery:n=60,d=10", 15), tmp_path, start="pretrained", steps=1)
    found = read_comparison(tmp_path)
    ratios = found["ratios"]
    assert found["rival"] == max(("start", "adaptive"), key=ratios.get)
    assert found["lead"] == pytest.approx(ratios["fine-tuned"] - ratios[found["rival"]])


def test_training_that_only_harms_never_replaces_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "FINE_TUNING", replace(FINE_TUNING, learning_rate=0.3))
    first, *others = agents.train(FEW, tmp_path, start="pretrained", steps=1000)
    assert first.steps == 0
    assert all(row.validation_ratio < first.validation_ratio == row.best_ratio for row in others)
    assert agents.load_agent(tmp_path).digest == starting_agent(tmp_path).digest
    assert read_comparison(tmp_path)["use"] != "fine-tuned"


def test_a_poor_start_is_improved_and_the_run_is_advised(tmp_path):
    poor = shutil.copytree(Path(agents.__file__).parent / "shipped", tmp_path / "poor")
    weights = dict(agents.pretrained().weights)
    weights["base_head"] = weights["base_head"] + 0.5  # Its prices are far too high.
    write_arrays(poor / WEIGHTS, weights, {})
    agents.train(generate("ride:n=100", 40, seed=9), tmp_path / "run", start=poor, steps=15_000)
    found = read_comparison(tmp_path / "run")
    assert found["ratios"]["fine-tuned"] > found["ratios"]["start"] + 0.1
    assert found["rival"] == "adaptive"
    assert (found["use"] == "fine-tuned") == (found["ci95"][0] > 0)
    assert starting_agent(tmp_path / "run").digest == agents.load_agent(poor).digest


@pytest.mark.parametrize("start", ["pretrained", DATA / "release-0.3/runs/hindsight"], ids=str)
def test_a_start_that_lacks_some_inputs_plays_as_it_did(start, tmp_path):
    agents.train(FEW, tmp_path, start=start, steps=1)
    ours, theirs = evaluate(FEW, [starting_agent(tmp_path), start]).summary
    assert ours.mean_value == pytest.approx(theirs.mean_value)
    assert len(read_config(tmp_path).feature_means) == 11


def test_a_run_is_fine_tuned_on_a_market_with_other_features(tmp_path):
    agents.train(FEW, tmp_path / "first", steps=1)
    others = generate("haulage:n=40", 5)
    [row] = evaluate("lobby:n=30", tmp_path / "first", episodes=1).summary
    assert row.notes == ("it was trained on other features than this market has",)
    agents.train(others, tmp_path / "second", start=tmp_path / "first", steps=1)
    assert evaluate(others, tmp_path / "second").summary[0].notes == ()


def test_a_run_resumes_without_its_start_and_keeps_its_hyperparameters(tmp_path):
    agents.train(FEW, tmp_path / "first", algo="hindsight", steps=1)
    steps = agents.train(FEW, tmp_path / "cut", start=tmp_path / "first", steps=1)[-1].steps
    agents.train(FEW, tmp_path / "whole", start=tmp_path / "first", steps=steps + 1)
    (tmp_path / "first").rename(tmp_path / "moved")
    agents.train(FEW, tmp_path / "cut", steps=steps + 1, resume=True)
    assert len({agents.load_agent(tmp_path / run).digest for run in ("cut", "whole")}) == 1
    assert list(read_comparison(tmp_path / "cut")["ratios"]) == ["fine-tuned", "adaptive"]
    assert read_config(tmp_path / "cut").hyperparameters == FINE_TUNING
    with pytest.raises(HyperMatchError, match="was started from"):
        agents.train(FEW, tmp_path / "cut", start="pretrained", steps=1, resume=True)


def test_even_a_short_table_has_its_end_held_out():
    [short] = generate("ride:n=100")
    curriculum = Curriculum(parts_of(short), strictly=True)
    assert curriculum.parts[0].content.solo_costs.tolist() == short.solo_costs[:80].tolist()
    assert curriculum.validation[0].solo_costs.tolist() == short.solo_costs[80:].tolist()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (FEW, {"start": "adaptive"}, "give pretrained, or a run of hindsight"),
        (FEW, {"start": "pretrained", "algo": "ppo"}, "only hindsight"),
        (FEW, {"start": "pretrained", "score": "worst"}, "only hindsight"),
        (generate("ride:n=30")[0], {"start": "pretrained"}, "too few to hold any out"),
        (FEW, {"start": DATA / "release-0.3/runs/ppo"}, "or a run of hindsight"),
        (FEW, {"start": DATA / "release-0.1/runs/hindsight"}, 'earlier.*`start="pretrained"`'),
        (FEW, {"start": DATA / "release-0.2/runs/hindsight"}, 'earlier.*`start="pretrained"`'),
    ],
    ids=["planner", "ppo", "worst", "short", "run of ppo", "version 1", "version 2"],
)
def test_what_cannot_be_fine_tuned_is_refused(source, options, message, tmp_path):
    with pytest.raises(HyperMatchError, match=message):
        agents.train(source, tmp_path, steps=1, **options)
    assert not list(tmp_path.glob("[!.]*"))
