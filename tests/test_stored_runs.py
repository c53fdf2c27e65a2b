import json
import pickle
import re
import shutil
from dataclasses import asdict

import pytest
from conftest import DATA, case

import agents
from agents.runs import read_config, write_config
from agents.training.logs import read_log
from hypermatch_env import HyperMatchError, evaluate

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("algo", ["ppo", "hindsight"])
def test_a_version_1_run_plays_as_its_log_says_and_has_a_curve(algo, tmp_path):
    run = DATA / "release-0.1" / "runs" / algo
    [row] = evaluate(case("max-k3"), run).summary
    assert row.mean_ratio == pytest.approx(read_log(run)[-1].best_ratio)
    assert "reopt" in agents.learning_curve(run, tmp_path / "curve.svg", case("max-k3"))


def test_a_source_that_has_moved_is_read_under_its_present_name(tmp_path, monkeypatch):
    monkeypatch.chdir(DATA / "release-0.2")
    monkeypatch.setattr("agents.training.curriculum._VALIDATION_EFFORT", 100)
    sources = read_config("runs/hindsight").sources
    assert sources == ["agents.training.worlds:rides", "generated.json"]
    with pytest.raises(HyperMatchError, match=f"names the code {sources[0]}: .* as `source`"):
        agents.learning_curve("runs/hindsight", tmp_path / "curve.svg")
    assert agents.learning_curve("runs/hindsight", tmp_path / "curve.svg", sources)


@pytest.mark.parametrize(
    "stored", sorted(DATA.glob("release-*/runs/ppo")), ids=lambda x: x.parts[-3]
)
def test_a_config_is_written_in_the_current_version_with_every_field(stored, tmp_path):
    write_config(tmp_path, config := read_config(stored))
    written = json.loads((tmp_path / "config.json").read_text())
    assert written == {"format": "hypermatch-run", "version": 4} | asdict(config)
    assert read_config(tmp_path) == config


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("weights.safetensors", pickle.dumps({}), "cannot read"),
        ("config.json", {"version": 5}, "newer"),
        ("config.json", {"width": 7}, "does not hold the network"),
        ("config.json", {"width": "wide"}, "json: width"),
        ("config.json", {"layers": 10**12}, "json: layers must be at most"),
        ("config.json", {"algo": "magic"}, "json: `?algo`? must be one of"),
        ("config.json", {"columns": 3}, "json: .*columns must be from"),
        ("config.json", {"feature_means": [0], "feature_spreads": [0]}, "json: .*feature_spreads"),
        ("config.json", {"colour": 1}, "json: colour"),
        ("config.json", {"sources": [1]}, "json: sources.0"),
        ("config.json", {"hyperparameters": {"epochs": 0}}, "json: .*epochs"),
        ("config.json", {"hyperparameters": {"colour": 0}}, "json: hyperparameters.colour"),
    ],
    ids=lambda x: str(x)[:25] if isinstance(x, dict) else "",
)
def test_a_damaged_run_is_refused_in_a_line_that_names_the_file(name, content, message, tmp_path):
    path = shutil.copytree(DATA / "release-0.3" / "runs" / "hindsight", tmp_path / "run") / name
    if isinstance(content, dict):
        content = json.dumps(json.loads(path.read_text()) | content).encode()
    path.write_bytes(content)
    with pytest.raises(HyperMatchError, match=message) as refusal:
        agents.load_agent(path.parent)
    assert str(path.parent) in str(refusal.value)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("run", ["0.1/runs/hindsight", "0.3/runs/hindsight", "0.3/runs/ppo"])
def test_a_sweep_that_calls_every_kind_of_agent_by_one_name_resumes(run, tmp_path):
    sweep = {"source": "random:n=20", "policy": DATA / f"release-{run}", "save": tmp_path / "x"}
    first = evaluate(**sweep, episodes=1)
    text, count = re.subn(r"agents\.\w+\.\w+Agent", "agents.agent.Agent", sweep["save"].read_text())
    sweep["save"].write_text(text)
    assert count == 1
    assert evaluate(**sweep, episodes=2).results[0] == first.results[0]
