import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from conftest import DATA, case
from oracles import best_gain, small_instance
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
from agents.history import graph_of
from agents.logs import read_log
from agents.torch_network import HypergraphNetwork
from agents.training.curriculum import Curriculum
from agents.training.teachers import TableTeacher
from hypermatch_env import HyperMatchError, evaluate, generate
from hypermatch_env.engine.player import Player
from hypermatch_env.scoring.playing import play
from hypermatch_env.sources import parts_of

SHIPPED = Path(agents.__file__).parent / "shipped"
FEW = list(generate("random:n=40,d=6", 10, seed=9))


@pytest.mark.parametrize(
    ("algo", "steps", "start"), [("ppo", 24_000, "patient"), ("hindsight", 6000, "reopt")]
)
def test_each_trainer_learns(algo, steps, start, tmp_path):
    source = list(generate("random", 100, seed=9))
    log = agents.train(source, tmp_path, algo=algo, steps=steps)
    report = evaluate("random", {"agent": tmp_path, "start": start}, episodes=30)
    assert report.difference("agent", "start")[1][0] > 0.015
    assert read_log(tmp_path) == log
    scalars = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation_ratio")
    assert [x.value for x in scalars] == pytest.approx([row.validation_ratio for row in log])
    assert log[-1].best_ratio == max(row.validation_ratio for row in log)


@pytest.mark.parametrize(("algo", "steps"), [("ppo", 5000), ("hindsight", 1500)])
def test_an_interrupted_run_resumes_to_the_same_agent_without_unpickling(
    algo, steps, tmp_path, monkeypatch
):
    def interrupt(row):
        if row.rounds == 2:
            raise KeyboardInterrupt

    whole = agents.train(FEW, tmp_path / "whole", algo=algo, steps=steps, seed=1)
    with pytest.raises(KeyboardInterrupt):
        agents.train(FEW, tmp_path / "cut", algo=algo, steps=steps, seed=1, progress=interrupt)
    monkeypatch.delattr(torch, "load")
    resumed = agents.train(FEW, tmp_path / "cut", steps=steps, resume=True)
    assert [row._replace(seconds=0) for row in resumed] == [
        row._replace(seconds=0) for row in whole
    ]
    assert (
        agents.load_agent(tmp_path / "cut").digest == agents.load_agent(tmp_path / "whole").digest
    )


def test_a_run_is_never_overwritten_or_resumed_as_another(tmp_path):
    agents.train(FEW, tmp_path, algo="hindsight", steps=1)
    for source, options, message in [
        (FEW, {}, "--resume"),
        (FEW, {"resume": True, "seed": 4}, "seed 0"),
        (FEW[1:], {"resume": True}, "another source"),
        (FEW, {"resume": True, "minutes": 1}, "not both"),
    ]:
        with pytest.raises(HyperMatchError, match=message):
            agents.train(source, tmp_path, steps=1, **options)
    levels = agents.learning_curve(tmp_path, tmp_path / "curve.svg", FEW)
    assert f"reopt: {levels['reopt']:.3f}" in (tmp_path / "curve.svg").read_text()
    config = json.loads((tmp_path / "config.json").read_text()) | {"sources": ["os:abort"]}
    (tmp_path / "config.json").write_text(json.dumps(config))
    with pytest.raises(HyperMatchError, match="names the code os:abort"):
        agents.learning_curve(tmp_path, tmp_path / "curve.svg")


@pytest.mark.parametrize("algo", ["ppo", "hindsight"])
def test_wide_and_min_sources_train(algo, tmp_path):
    source = [*generate("ride-cost:n=100,d=70,pickup_km=2"), case("min-k2-patience")]
    agents.train(source, tmp_path, algo=algo, steps=1)
    assert 1 <= evaluate(source, tmp_path).summary[0].mean_ratio < 1.3


def test_several_seeds_give_their_own_runs(tmp_path):
    logs = agents.train_seeds(FEW, tmp_path, [0, 1], algo="hindsight", steps=1)
    assert len({agents.load_agent(tmp_path / f"seed-{seed}").digest for seed in logs}) == 2


def test_validation_is_held_out_from_training_and_from_evaluation():
    curriculum = Curriculum(parts_of([*FEW, "random:n=15"]))
    trained = set(curriculum.episodes(np.random.default_rng(0), 8000))
    assert set(FEW[:8]) <= trained
    assert set(FEW[8:]) <= set(curriculum.validation)
    assert not trained & set(curriculum.validation)
    assert not (trained | set(curriculum.validation)) & set(generate("random:n=15", 200))


def test_a_long_instance_is_validated_on_its_end_and_trained_on_all_the_rest():
    [long] = generate("ride:n=2000")
    curriculum = Curriculum(parts_of(long))
    trained = np.concatenate([piece.content.solo_costs for piece in curriculum.pieces()])
    assert len(curriculum.pieces()) > 4
    assert [*trained, *curriculum.validation[0].solo_costs] == long.solo_costs.tolist()


def test_hindsight_labels_are_exact_action_values():
    instance = small_instance(0, n=30, mixed=True)
    player, teacher = Player(instance), TableTeacher(instance, foresight=1)
    pool = player.restart("deadline")
    while pool is not None:
        gone = frozenset(range(pool.time + 1)) - set(pool.vertices.tolist())
        waiting = best_gain(instance, gone | set(pool.vertices[pool.time_left == 0].tolist()))
        urgent = np.flatnonzero(pool.urgent)
        values = [
            pool.gains[i] + best_gain(instance, gone | set(pool.edges[i])) - waiting for i in urgent
        ]
        graph = graph_of(pool, None)
        unit = pool.gains[0] / graph.gains[0]
        assert teacher.lesson(pool, graph).values * unit == pytest.approx([0, *values], abs=1e-4)
        pool = player.step(urgent[-1] + 1 if pool.time % 2 else 0)


def test_the_networks_gradient_matches_a_finite_difference():
    torch.manual_seed(0)
    graph = graph_of(Player(generate("ride")[0]).restart("deadline"), None)
    network = HypergraphNetwork(graph.vertices.shape[1], 8, 1)
    for weight in network.parameters():
        weight.data += 0.2 * torch.randn(weight.shape)
    before = network(graph).gains.sum()
    before.backward()
    weight = network.weights["vertex"]
    weight.data += 1e-3 * weight.grad / weight.grad.norm()
    slope = (network(graph).gains.sum() - before).item() / 1e-3
    assert slope == pytest.approx(weight.grad.norm().item(), rel=0.03)


def test_the_shipped_agent_is_small_and_trained_on_scenarios():
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 1e6
    sources = json.loads((SHIPPED / "config.json").read_text())["sources"]
    assert {source.partition(":")[0] for source in sources} <= {"random", "ride", "city"}


def test_the_shipped_agent_is_ahead_of_the_tuned_planner():
    report = evaluate("ride", ["pretrained", "priced-reopt"], episodes=60)
    assert report.difference("pretrained", "priced-reopt")[1][0] > 0


@pytest.mark.parametrize("scenario", ["random", "ride", "ride-cost"])
def test_the_shipped_agents_decisions_survive_a_change_of_unit(scenario):
    [instance] = generate(scenario)
    solo_costs = None if instance.solo_costs is None else 1000 * instance.solo_costs
    scaled = instance.replace(weights=1000 * instance.weights, solo_costs=solo_costs)
    one, other = (
        play(agents.pretrained(), Player(x), None).episode.commits for x in (instance, scaled)
    )
    assert [commit[:2] for commit in one] == [commit[:2] for commit in other]


@pytest.mark.parametrize("algo", ["ppo", "hindsight"])
def test_a_version_1_run_opens_plays_as_it_did_and_resumes(algo, tmp_path):
    run = shutil.copytree(DATA / "runs-v1" / algo, tmp_path / "run")
    recorded = read_log(run)[-1]
    [row] = evaluate(case("max-k3"), run).summary
    assert row.mean_ratio == pytest.approx(recorded.best_ratio)
    assert agents.train(case("max-k3"), run, steps=recorded.steps + 1, resume=True)[-2] == recorded


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("weights.safetensors", pickle.dumps({}), "cannot read"),
        ("config.json", {"version": 3}, "newer"),
        ("config.json", {"width": 7}, "does not hold the network"),
        ("config.json", {"layers": 10**12}, "layers must be at most"),
        ("config.json", {"colour": 1}, "colour"),
    ],
    ids=["pickle", "version", "width", "layers", "key"],
)
def test_a_damaged_run_is_refused(name, content, message, tmp_path):
    path = shutil.copytree(SHIPPED, tmp_path / "run") / name
    if isinstance(content, dict):
        content = json.dumps(json.loads(path.read_text()) | content).encode()
    path.write_bytes(content)
    with pytest.raises(HyperMatchError, match=message):
        agents.load_agent(path.parent)
