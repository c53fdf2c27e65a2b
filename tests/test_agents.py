import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from conftest import DATA, case
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
from agents.features.pool import graph_of
from agents.runs import read_config, write_config
from agents.torch_network import HypergraphNetwork
from agents.training.curriculum import Curriculum, affordable_draws
from agents.training.logs import read_log
from agents.training.value.soap import Soap
from baselines.prices import smooth_prices
from hypermatch_env import HyperMatchError, Instance, __version__, evaluate, generate
from hypermatch_env.engine.player import Player
from hypermatch_env.offline.relaxation import relax
from hypermatch_env.scenarios.sources import parts_of
from hypermatch_env.scoring.workers import Workers

pytestmark = pytest.mark.slow

FEW = list(generate("random:n=40,d=6", 10, seed=9))


@pytest.mark.parametrize(
    ("algo", "steps", "start"), [("ppo", 24_000, "patient"), ("hindsight", 2500, "reopt")]
)
def test_each_trainer_learns(algo, steps, start, tmp_path):
    source = list(generate("random", 100, seed=9))
    log = agents.train(source, tmp_path, algo=algo, steps=steps)
    report = evaluate("random", {"agent": tmp_path, "start": start}, episodes=30)
    assert report.difference("agent", "start")[1][0] > 0.015
    assert read_log(tmp_path) == log
    assert read_config(tmp_path).versions["hypermatch"] == __version__
    scalars = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation_ratio")
    assert [x.value for x in scalars] == pytest.approx([row.validation_ratio for row in log])
    assert (read_config(tmp_path).hyperparameters is None) == (algo == "ppo")
    assert sum(log[-1].phases.values()) <= log[-1].seconds + 0.1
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


def test_by_default_a_run_learns_who_will_quit_from_the_features(tmp_path):
    agents.train(generate("shuttle:n=100,d=12", 200, seed=9), tmp_path, steps=25_000)
    assert read_config(tmp_path).algo == "hindsight"
    report = evaluate("shuttle:n=100,d=12", {"run": tmp_path, "rule": "adaptive"}, episodes=60)
    assert report.difference("run", "rule")[1][0] > 0


def test_a_run_keeps_its_latest_agent_only_if_every_instance_was_new(tmp_path, monkeypatch):
    falling = iter(np.linspace(1, 0, 99))
    monkeypatch.setattr("agents.training.validator.Validator.ratio_of", lambda *_: next(falling))
    monkeypatch.setattr("agents.training.curriculum._VALIDATION_EFFORT", 100)
    new, given = (
        agents.train(source, tmp_path / name, steps=1500)
        for name, source in (("new", "random:n=40,d=6"), ("given", FEW))
    )
    assert new[-1].best_ratio == new[-1].validation_ratio < new[0].validation_ratio
    assert given[-1].best_ratio == given[0].validation_ratio > given[-1].validation_ratio


def test_against_the_clock_a_slow_sources_instances_are_played_again(monkeypatch):
    clock = [1.0]

    def slow(rng):
        clock[0] += 1
        return FEW[0].replace(weights=rng.random(len(FEW[0].weights)))

    monkeypatch.setattr("agents.training.curriculum._VALIDATION_EFFORT", 100)
    monkeypatch.setattr(
        "agents.training.curriculum.time", SimpleNamespace(monotonic=lambda: clock[0])
    )
    curriculum, rng, played = Curriculum(parts_of(slow)), np.random.default_rng(0), []
    assert len(set(fresh := curriculum.episodes(rng, 800))) == len(fresh) == 20
    curriculum.reuses = True
    for _ in range(10):
        played += curriculum.episodes(rng, 800)
        clock[0] += 2  # A round takes twice as long as one draw.
    assert (len(played), len(set(played))) == (200, pytest.approx(10, abs=1))
    assert not set(played) & set(curriculum.validation)
    assert [affordable_draws(parts_of(slow), x) for x in (1, 30, np.inf)] == [5, 30, 300]


def test_the_optimiser_solves_a_badly_conditioned_problem_that_adam_does_not():
    torch.manual_seed(0)
    inputs = torch.randn(200, 8) * torch.logspace(0, -2.5, 8) @ torch.linalg.qr(torch.randn(8, 8)).Q
    truth, errors = torch.randn(8, 3), []
    for kind in (Soap, torch.optim.Adam):
        optimizer = kind([weight := torch.zeros(8, 3, requires_grad=True)])
        for step in range(300):
            optimizer.param_groups[0]["lr"] = 0.05 * (1 - step / 300)
            optimizer.zero_grad()
            (inputs @ (weight - truth)).square().mean().backward()
            optimizer.step()
        errors.append((weight - truth).norm().item())
    assert errors[0] < errors[1] / 3


def test_a_run_is_never_overwritten_or_resumed_as_another(tmp_path):
    agents.train(FEW, tmp_path, algo="hindsight", steps=1)
    for source, options, message in [
        (FEW, {}, "give `resume=True`, or choose"),
        (FEW, {"resume": True, "seed": 4}, "seed 0"),
        (FEW[1:], {"resume": True}, "another source"),
        (FEW, {"resume": True, "minutes": 1}, "not both"),
    ]:
        with pytest.raises(HyperMatchError, match=message):
            agents.train(source, tmp_path, steps=1, **options)
    with pytest.raises(HyperMatchError, match="is not empty: choose another folder"):
        agents.train(FEW, tmp_path / "tensorboard", steps=1, resume=True)
    levels = agents.learning_curve(tmp_path, tmp_path / "curve.svg", FEW)
    assert f"reopt: {levels['reopt']:.3f}" in (tmp_path / "curve.svg").read_text()
    config = json.loads((tmp_path / "config.json").read_text()) | {"sources": ["os:abort"]}
    (tmp_path / "config.json").write_text(json.dumps(config))
    with pytest.raises(HyperMatchError, match="names the code os:abort"):
        agents.learning_curve(tmp_path, tmp_path / "curve.svg")


@pytest.mark.parametrize("algo", ["ppo", "hindsight"])
def test_large_pools_and_the_min_objective_train(algo, tmp_path):
    source = [*generate("ride-cost:n=100,d=70,pickup_km=2"), case("min-k2-patience")]
    agents.train(source, tmp_path, algo=algo, steps=1)
    assert 1 <= evaluate(source, tmp_path).summary[0].mean_ratio < 1.3


def test_a_source_in_which_nobody_waits_trains(tmp_path):
    source = Instance(objective="max", n=3, d=1, k=1, edges=[(0,), (2,)], weights=[1, 2])
    assert agents.train(source, tmp_path, algo="hindsight", steps=1)[-1].best_ratio == 1


def test_two_jobs_train_the_same_agent_with_or_without_a_break(tmp_path, monkeypatch):
    workers = Workers(2)  # starting these takes longer than the training
    monkeypatch.setattr("agents.training.loop.Workers", {2: workers}.__getitem__)
    options = {"algo": "hindsight", "jobs": 2}
    first = agents.train(FEW, tmp_path / "cut", steps=1, **options)[-1].steps
    agents.train(FEW, tmp_path / "cut", steps=first + 1, resume=True, **options)
    agents.train(FEW, tmp_path / "whole", steps=first + 1, **options)
    assert len({agents.load_agent(tmp_path / run).digest for run in ("cut", "whole")}) == 1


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


def test_smoothed_prices_are_near_the_lps():
    [instance] = generate("ride")
    members, _, gains = instance.playable
    order, prices = members.max(axis=1).argsort(kind="stable"), np.zeros(instance.n)
    for _ in range(10):
        smooth_prices(members[order], gains[order], 0.24, 0, prices)
    exact = relax(members, gains, instance.n)
    assert np.corrcoef(prices, exact.prices)[0, 1] > 0.85
    assert prices.sum() == pytest.approx(exact.bound, rel=0.15)


def test_the_networks_gradient_matches_a_finite_difference():
    torch.manual_seed(0)
    graph = graph_of(Player(generate("ride")[0]).restart("deadline"))
    network = HypergraphNetwork(graph.vertices.shape[1], 8, 1)
    for weight in network.parameters():
        weight.data += 0.2 * torch.randn(weight.shape)
    before = network(graph).gains.sum()
    before.backward()
    weight = network.weights["vertex"]
    weight.data += 1e-3 * weight.grad / weight.grad.norm()
    slope = (network(graph).gains.sum() - before).item() / 1e-3
    assert slope == pytest.approx(weight.grad.norm().item(), rel=0.03)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "stored", sorted(DATA.glob("release-0.[12]/runs/*")), ids=lambda x: f"{x.parts[-3]}-{x.name}"
)
def test_a_run_of_an_early_release_is_not_resumed_or_touched(stored, tmp_path):
    before = files_in(shutil.copytree(stored, tmp_path / "seed-0"))
    with pytest.raises(HyperMatchError, match=r"earlier release.*train anew in another folder"):
        agents.train("fork", tmp_path / "seed-0", steps=10**6, resume=True)
    with pytest.raises(HyperMatchError, match="earlier release"):
        agents.train_seeds("fork", tmp_path, [0], steps=10**6, resume=True)
    assert files_in(tmp_path) == before


def test_a_later_run_of_an_early_network_is_not_resumed(tmp_path):
    config = read_config(DATA / "release-0.2" / "runs" / "hindsight")
    write_config(tmp_path, replace(config, versions={"hypermatch": "0.3.0"}, start="early"))
    with pytest.raises(HyperMatchError, match="earlier release"):
        agents.train(FEW, tmp_path, steps=1, resume=True)
