"""What was written against release 0.1, or stored with it, keeps working."""

import json
import pickle
import pkgutil

import gymnasium as gym
import pytest
import release
from conftest import DATA, case
from gymnasium.envs.registration import EnvSpec

from hypermatch_env import evaluate, generate, solve

FOLDER = DATA / "release-0.1"
SURFACE, PLAYS, STORED = (
    json.loads((FOLDER / f"{name}.json").read_text()) for name in ("surface", "plays", "stored")
)


def broken(released, now):
    """The entries that a call which worked in the release would fail on."""

    def still_takes(old, new):
        positional = [x for x in old if not x.startswith("*")]
        added = [x for x in new if x not in old]
        optional = all("=" in x or x.startswith(("**", "...")) for x in added)
        return set(old) <= set(new) and new[: len(positional)] == positional and optional

    return [
        key for key, old in released.items() if key not in now or not still_takes(old, now[key])
    ]


def about(seen):
    return {k: x if isinstance(x, str) else pytest.approx(x, rel=1e-9) for k, x in seen.items()}


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def test_a_lost_name_argument_or_default_would_be_noticed():
    released = dict.fromkeys("abcdef", ("x", "y=1"))
    now = {"a": ["x", "y=1", "*z=2"], "b": ["x"], "c": ["y=1", "x"], "d": ["x", "y=2"]}
    assert broken(released, now | {"e": ["x", "y=1", "*z"]}) == list("bcdef")


@pytest.mark.parametrize("module", release.PUBLIC)
def test_names_and_arguments_are_kept(module):
    if module == "agents":
        pytest.importorskip("sb3_contrib")
    assert broken(SURFACE[module], release.names(module)) == []


def test_commands_and_flags_are_kept():
    assert broken(SURFACE["flags"], release.flags()) == []


@pytest.mark.parametrize("path", SURFACE["paths"])
def test_a_path_that_a_pickle_a_spec_or_the_manual_names_imports(path):
    if path.startswith(("agents.sb3", "agents.training")):
        pytest.importorskip("sb3_contrib")
    assert pkgutil.resolve_name(path) is not None


@pytest.mark.parametrize("play", PLAYS, ids=lambda play: "-".join(map(str, play["make"].values())))
@pytest.mark.filterwarnings("ignore:.*max_edges")
def test_an_id_observes_and_pays_the_same_from_a_seed(play):
    env = (gym.make_vec if "num_envs" in play["make"] else gym.make)(**play["make"])
    assert release.played(env, 450, seed=7) == about(play["seen"])


def test_pickled_instances_results_and_policies_are_whole():
    stored = unpickled("objects")
    assert stored["instance"] == case("max-patience")
    assert stored["solution"] == solve(case("max-patience"))
    assert {name: list(x) for name, x in stored["draws"].items()} == {
        name: list(generate(name, 2)) for name in stored["draws"]
    }
    report = evaluate("ride:n=30,k=2", stored["policies"], episodes=2)
    assert [row[:2] for row in report.results] == [row[:2] for row in stored["report"].results]
    assert [row.value for row in report.results] == pytest.approx(
        [row.value for row in stored["report"].results]
    )
    assert stored["pool"].edges == stored["episode"].instance.edges[:2]


def test_specs_make_the_same_environment():
    for spec in (unpickled("spec"), EnvSpec.from_json(STORED["spec json"])):
        assert release.played(gym.make(spec), 60, seed=1) == about(STORED["spec"])


@pytest.mark.parametrize("name", STORED["environments"])
@pytest.mark.filterwarnings("ignore:.*max_edges")
def test_an_environment_pickled_mid_episode_goes_on_the_same(name):
    env = unpickled("environments")[name]
    assert release.played(env, 80) == about(STORED["environments"][name])


def test_a_saved_model_with_our_policy_class_plays_the_same():
    model = pytest.importorskip("sb3_contrib").MaskablePPO.load(FOLDER / "model.zip")
    report = evaluate("random:n=40,d=4", model, episodes=2, env_options={"decisions": "deadline"})
    assert [row.value for row in report.results] == pytest.approx(STORED["model"])
