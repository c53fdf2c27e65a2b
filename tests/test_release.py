"""What users stored with a release opens whole, and each environment id plays as it did."""

import json
import pickle
import shutil

import gymnasium as gym
import pytest
import release
from conftest import DATA, case
from gymnasium.envs.registration import EnvSpec

from hypermatch_env import (
    ENVIRONMENTS,
    Dispatcher,
    Instance,
    evaluate,
    generate,
    load_report,
    solve,
)
from hypermatch_env.hif import read_hif, write_hif

pytestmark = pytest.mark.slow

RELEASES = ("0.1", "0.2", "0.3")
each_release = pytest.mark.parametrize("version", RELEASES)


def folder(version):
    return DATA / f"release-{version}"


def each_file(pattern):
    paths = sorted(DATA.glob(f"release-*/{pattern}"))
    return pytest.mark.parametrize("path", paths, ids=lambda x: str(x.relative_to(DATA)))


def recorded(version, name):
    return json.loads((folder(version) / f"{name}.json").read_text())


def unpickled(version, name):
    return pickle.loads((folder(version) / f"{name}.pickle").read_bytes())


def about(seen):
    return {k: x if isinstance(x, str) else pytest.approx(x, rel=1e-9) for k, x in seen.items()}


@pytest.fixture
def copied(tmp_path, monkeypatch):
    """Work in a copy of what the latest release stored."""
    monkeypatch.chdir(shutil.copytree(folder(RELEASES[-1]), tmp_path / "copy"))


PLAYS = {json.dumps(x["make"]): x for version in RELEASES for x in recorded(version, "plays")}
PLAYS |= {json.dumps(x["make"]): x for x in json.loads((DATA / "new-ids.json").read_text())}


@pytest.mark.parametrize(
    "play", PLAYS.values(), ids=lambda x: "-".join(map(str, x["make"].values()))
)
@pytest.mark.filterwarnings("ignore:.*max_edges")
def test_an_id_observes_and_pays_the_same_from_a_seed(play, monkeypatch):
    monkeypatch.chdir(folder("0.2"))  # one source is a file there
    env = (gym.make_vec if "num_envs" in play["make"] else gym.make)(**play["make"])
    assert release.played(env, 450, seed=7) == about(play["seen"])


def test_every_id_is_recorded():
    assert {play["make"]["id"] for play in PLAYS.values()} == set(ENVIRONMENTS)


@pytest.mark.parametrize("version", RELEASES[1:])
def test_instance_files_are_whole(version):
    for name, digest in recorded(version, "stored")["digests"].items():
        stored = json.loads((folder(version) / name).read_text())
        instance = Instance.load(folder(version) / name)
        assert instance.digest == digest
        assert (stored | {"version": 0}).items() <= (instance.to_dict() | {"version": 0}).items()


@each_file("*.hif.json.gz")
def test_a_hif_file_is_the_instance_beside_it(path):
    beside = Instance.load(str(path).replace(".hif.json.gz", ".json"))
    assert read_hif(path).to_dict() == beside.to_dict()


def in_each_form(stem):
    pickled = pickle.loads(stem.with_suffix(".pickle").read_bytes())
    return Instance.load(stem.with_suffix(".json")), read_hif(f"{stem}.hif.json.gz"), pickled


@pytest.mark.parametrize(("name", "kind"), [("by-wait", "estimated"), ("by-count", "known")])
def test_trips_that_waited_in_seconds_open_with_estimated_deadlines(name, kind):
    assert [x.deadline_kind for x in in_each_form(folder("0.1") / name)] == [kind] * 3


def test_such_trips_are_estimated_after_a_later_release_copied_them():
    content = recorded("0.1", "by-wait") | {"version": 3, "feature_kind": "ride"}
    assert Instance.from_dict(content).deadline_kind == "estimated"
    state = Instance.from_dict(content).__getstate__() | {"deadline_kind": "known"}
    del state["_version"]  # releases 0.2 and 0.3 pickled the default kind, and no version
    (copy := Instance.__new__(Instance)).__setstate__(state)
    assert copy.deadline_kind == "estimated"


def test_other_instances_with_a_wait_in_their_meta_stay_known():
    content = recorded("0.1", "by-wait")
    for change in ({"meta": {"wait": 40}}, {"times": list(range(content["n"]))}):
        assert Instance.from_dict(content | change).deadline_kind == "known"


def test_such_trips_stay_known_once_the_user_says_so(tmp_path):
    known = Instance.load(folder("0.1") / "by-wait.json").replace(deadline_kind="known")
    known.save(tmp_path / "x.json")
    write_hif(known, tmp_path / "x.hif.json.gz")
    (tmp_path / "x.pickle").write_bytes(pickle.dumps(known))
    copies = *in_each_form(tmp_path / "x"), known.replace(k=4)
    assert {x.deadline_kind for x in copies} == {"known"}


@each_release
def test_pickled_instances_and_their_results_are_whole(version):
    stored = unpickled(version, "instances")
    file = folder(version) / "streets.json"
    instance = case("max-patience") if version == "0.1" else Instance.load(file)
    assert stored["instance"].to_dict() == instance.to_dict()
    assert stored["solution"] == solve(instance)
    for name, draws in stored["draws"].items():
        assert [x.to_dict() for x in draws] == [x.to_dict() for x in generate(name, 2)]
    assert all(row.policy in str(stored["report"]) for row in stored["report"].results)


@each_release
def test_specs_make_the_same_environment(version):
    stored = recorded(version, "stored")
    for spec in (unpickled(version, "spec"), EnvSpec.from_json(stored["spec json"])):
        assert release.played(gym.make(spec), 60, seed=1) == about(stored["spec"])


@each_release
def test_a_saved_model_with_our_policy_class_plays_the_same(version):
    algorithm = pytest.importorskip("sb3_contrib").MaskablePPO
    model = algorithm.load(folder(version) / "model.zip")
    report = evaluate("random:n=40,d=4", model, episodes=2, env_options={"decisions": "deadline"})
    assert [x.value for x in report.results] == pytest.approx(recorded(version, "stored")["model"])


@each_release
def test_training_runs_play_as_they_did(version):
    assert release.run_values(folder(version)) == about(recorded(version, "runs"))


@pytest.mark.parametrize("run", ["hindsight", "tuned", "ppo", "worst"])
def test_a_run_of_the_latest_release_resumes_from_its_own_sources(run, copied):
    pytest.importorskip("sb3_contrib")
    from agents import train

    with open(f"runs/{run}/config.json") as config, open(f"runs/{run}/progress.csv") as log:
        sources, steps = json.load(config)["sources"], int(log.readlines()[-1].split(",")[0])
    *_, before, after = train(sources, f"runs/{run}", steps=steps + 1, resume=True)
    assert steps == before.steps < after.steps


@each_file("*.jsonl")
def test_a_sweep_opens_whole(path):
    lines = [json.loads(line) for line in path.read_text().splitlines()[1:]]
    rows = [row for line in lines for row in line.get("results", ())]
    stored = [(row["instance"], row["policy"], row["value"]) for row in rows]
    assert sorted(row[:3] for row in load_report(path).results) == sorted(stored) != []


def test_a_sweep_of_the_latest_release_resumes(copied):
    stored, done = load_report("table.jsonl"), []
    sweep = ["pair-cost:n=20", "table.json"], ["greedy", "reopt"]
    longer = evaluate(*sweep, episodes=3, save="table.jsonl", progress=lambda n, _: done.append(n))
    assert done == [len(stored.origins) + 1]
    assert set(stored.results) < set(longer.results) == set(evaluate(*sweep, episodes=3).results)


@each_file("policy.json")
def test_a_policy_file_plays_as_it_did(path):
    assert evaluate("fork", path, episodes=4).summary[0].worst_ratio == pytest.approx(1.25)


@each_file("suite-result.json")
def test_a_suite_result_opens_whole(path, tmp_path):
    new, old = release.saved_again(path, tmp_path / "again.json")
    assert new == old


@each_file("journal.db")
def test_a_journal_goes_on_with_its_queue(path, tmp_path):
    journal = shutil.copy(path, tmp_path)
    with Dispatcher(release.MARKET, "reopt", wait=5, journal=journal) as dispatcher:
        assert dispatcher.outcomes() == [(1, 5, "matched", ("a", "b"), 0.5)]
        assert dispatcher.tick(20) == [(2, 11, "matched", ("c", "d"), 1)]
