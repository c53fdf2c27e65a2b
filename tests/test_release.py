"""What was written against a release, or stored with it, keeps working."""

import json
import pickle
import pkgutil
import re
import shutil
import sys
from dataclasses import replace

import gymnasium as gym
import pytest
import release
from conftest import DATA, case
from gymnasium.envs.registration import EnvSpec

import agents
import baselines
from hypermatch_env import HyperMatchError, Instance, evaluate, generate, load_report, solve
from hypermatch_env.hif import read_hif
from hypermatch_env.instance import vertex_tuples
from hypermatch_env.trips import trip_instances

pytestmark = pytest.mark.slow

RELEASES = ("0.1", "0.2")
NEWER_POLICIES = {"adaptive", "matchmaker", "half-price", "random-price"}


def recorded(version, name):
    return json.loads((DATA / f"release-{version}" / f"{name}.json").read_text())


def each(name, key=None):
    """The release and the entry, for all entries that the releases recorded there."""
    found = ((version, recorded(version, name)) for version in RELEASES)
    return [(version, x) for version, whole in found for x in (whole[key] if key else whole)]


@pytest.fixture
def copied(tmp_path, monkeypatch):
    """Work in a copy of what release 0.2 stored."""
    monkeypatch.chdir(shutil.copytree(DATA / "release-0.2", tmp_path / "copy"))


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


def unpickled(version, name):
    return pickle.loads((DATA / f"release-{version}" / f"{name}.pickle").read_bytes())


def assert_same_values(values, expected):
    assert values == {policy: pytest.approx(x, rel=1e-9) for policy, x in expected.items()}


def assert_same_rows(report, expected):
    assert [row[:2] for row in report.results] == [row[:2] for row in expected.results]
    assert [x.value for x in report.results] == pytest.approx([x.value for x in expected.results])


def test_a_lost_name_argument_or_default_would_be_noticed():
    released = dict.fromkeys("abcdef", ("x", "y=1"))
    now = {"a": ["x", "y=1", "*z=2"], "b": ["x"], "c": ["y=1", "x"], "d": ["x", "y=2"]}
    assert broken(released, now | {"e": ["x", "y=1", "*z"]}) == list("bcdef")


@pytest.mark.parametrize(
    ("version", "module"), [x for x in each("surface") if x[1] in release.PUBLIC]
)
def test_names_and_arguments_are_kept(version, module):
    if module == "agents":
        pytest.importorskip("sb3_contrib")
    released = recorded(version, "surface")[module]
    for name in released.keys() & {
        "pretrained",
        "POLICIES[pretrained]",
    }:  # now the newest
        released[name] = ["version=3"] * len(released[name])
    assert broken(released, release.names(module)) == []


@pytest.mark.parametrize("version", RELEASES)
def test_commands_and_flags_are_kept(version):
    assert broken(recorded(version, "surface")["flags"], release.flags()) == []


@pytest.mark.parametrize("path", sorted({path for _, path in each("surface", "paths")}))
def test_a_path_that_a_pickle_a_spec_or_the_manual_names_imports(path):
    if path.startswith(("agents.sb3", "agents.training")):
        pytest.importorskip("sb3_contrib")
    assert pkgutil.resolve_name(path) is not None


@pytest.mark.parametrize(
    "play", [x for _, x in each("plays")], ids=lambda x: "-".join(map(str, x["make"].values()))
)
@pytest.mark.filterwarnings("ignore:.*max_edges")
def test_an_id_observes_and_pays_the_same_from_a_seed(play, copied):
    env = (gym.make_vec if "num_envs" in play["make"] else gym.make)(**play["make"])
    assert release.played(env, 450, seed=7) == about(play["seen"])


@pytest.mark.parametrize("source", recorded("0.2", "values"))
def test_every_shipped_policy_keeps_its_value(source, copied, request):
    expected = recorded("0.2", "values")[source]
    if source == "generated.json":  # under min with hidden deadlines, batching is no expert
        expected = {name: x for name, x in expected.items() if not name.startswith("shielded")}
    if source == "New York":
        source = release.new_york(request.getfixturevalue("shared"), 600)
    expected = {re.sub("pretrained$", "pretrained:version=2", k): x for k, x in expected.items()}
    assert_same_values(release.values(source, expected), expected)


def test_instance_files_and_their_hif_forms_are_whole(copied):
    for name, digest in recorded("0.2", "stored")["digests"].items():
        assert Instance.load(name).digest == digest
    for name in ("streets", "generated"):
        assert read_hif(f"{name}.hif.json.gz").to_dict() == Instance.load(f"{name}.json").to_dict()


@pytest.mark.parametrize("version", RELEASES)
def test_pickled_instances_results_and_policies_are_whole(version, copied):
    stored = unpickled(version, "objects")
    instance = case("max-patience") if version == "0.1" else Instance.load("streets.json")
    assert stored["instance"].to_dict() == instance.to_dict()
    assert stored["solution"] == solve(instance)
    assert {name: [x.to_dict() for x in draws] for name, draws in stored["draws"].items()} == {
        name: [x.to_dict() for x in generate(name, 2)] for name in stored["draws"]
    }
    assert_same_rows(evaluate("ride:n=30,k=2", stored["policies"], episodes=2), stored["report"])
    assert stored["pool"].edges == vertex_tuples(stored["episode"].live) != ()


def test_pickled_trips_teachers_and_findings_are_whole(copied):
    stored = unpickled("0.2", "objects")
    assert trip_instances(stored["trips"], wait=40) == [stored["instance"]]
    assert stored["generated"].to_dict() == generate("ride:n=20")[0].to_dict()
    env = gym.make("HyperMatch-v0", source="ride:n=20")
    env.reset(options={"instance": stored["generated"]})
    while not env.step(stored["teacher"].action(env))[2]:
        pass
    [row] = evaluate(stored["generated"], "soft-reopt").results
    assert env.unwrapped.value == pytest.approx(row.value)
    for policy in (stored["found"]["minimax"].policy, "policy.json"):
        assert evaluate("fork", policy, episodes=4).summary[0].worst_ratio == pytest.approx(1.25)
    assert callable(baselines.trade_off)  # which is also the name of a module in that pickle


@pytest.mark.parametrize(
    ("name", "source", "policies"),
    [
        ("table", ["pair-cost:n=20", "straight.json"], None),
        ("family", "fork", ["policy.json", "runs/worst"]),
        (
            "held",
            "ride:n=20",
            ["shielded:policy=dual-reopt", "hedged:policy=pretrained", "lookahead:draws=2"],
        ),
    ],
)
def test_a_sweep_opens_and_resumes(name, source, policies, copied, monkeypatch):
    policies = [*policies, release.own_policy] if name == "held" else policies
    stored, done = load_report(f"{name}.jsonl"), []
    options = {"save": f"{name}.jsonl", "progress": lambda n, _: done.append(n)}
    if name == "held" and sys.version_info[:2] != (3, 11):
        with pytest.raises(HyperMatchError, match=r"own_policy.*compiled by Python 3\.11"):
            evaluate(source, policies, episodes=3, **options)
        return
    longer = evaluate(source, policies, episodes=3, **options)
    assert done == [len(stored.origins) + 1]
    assert set(stored.results) < set(longer.results)
    assert evaluate(source, policies, episodes=3, **options).results == longer.results
    monkeypatch.setitem(agents.POLICIES, "pretrained", lambda version=2: agents.pretrained(version))
    fresh = evaluate(source, policies, episodes=3)
    fresh = replace(fresh, results=[x for x in fresh.results if x.policy not in NEWER_POLICIES])
    assert_same_rows(longer, fresh)


@pytest.mark.parametrize("run", recorded("0.2", "stored")["runs"])
def test_a_run_plays_as_it_did_and_resumes_from_its_own_sources(run, copied):
    expected = {run: recorded("0.2", "stored")["runs"][run]}
    assert_same_values(release.values("ride:n=30", expected), expected)
    pytest.importorskip("sb3_contrib")
    from agents import train

    with open(f"{run}/config.json") as config, open(f"{run}/progress.csv") as log:
        sources, steps = json.load(config)["sources"], int(log.readlines()[-1].split(",")[0])
    first, second = train(sources, run, steps=steps + 1, resume=True)
    assert steps == first.steps < second.steps


@pytest.mark.parametrize("version", RELEASES)
def test_specs_make_the_same_environment(version):
    stored = recorded(version, "stored")
    for spec in (unpickled(version, "spec"), EnvSpec.from_json(stored["spec json"])):
        assert release.played(gym.make(spec), 60, seed=1) == about(stored["spec"])


@pytest.mark.parametrize(("version", "name"), each("stored", "environments"))
@pytest.mark.filterwarnings("ignore:.*max_edges")
def test_an_environment_pickled_mid_episode_goes_on_the_same(version, name):
    env = unpickled(version, "environments")[name]
    assert release.played(env, 80) == about(recorded(version, "stored")["environments"][name])


@pytest.mark.parametrize("version", RELEASES)
def test_a_saved_model_with_our_policy_class_plays_the_same(version):
    algorithm = pytest.importorskip("sb3_contrib").MaskablePPO
    model = algorithm.load(DATA / f"release-{version}" / "model.zip")
    report = evaluate("random:n=40,d=4", model, episodes=2, env_options={"decisions": "deadline"})
    assert [x.value for x in report.results] == pytest.approx(recorded(version, "stored")["model"])
