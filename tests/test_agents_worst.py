"""Training for the worst case."""

import numpy as np
import pytest

import agents
from agents.features.pool import VERTEX_COLUMNS
from agents.network import NUMPY, forward
from agents.planning import logits_of
from agents.torch_network import HypergraphNetwork
from agents.training.adversarial.gradients import Exact, Sampled
from agents.training.logs import read_log
from hypermatch_env import HyperMatchError, Instance, evaluate, generate
from hypermatch_env.offline.assumptions import assumptions_of
from hypermatch_env.policy import Lottery
from hypermatch_env.scenarios import make_scenario

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("family", "steps", "low", "high"),
    [("fork", 1500, 1.25, 1.27), ("secretary", 2000, 0.15, 0.20016)],
)
def test_an_agent_closes_on_the_bound_and_evaluate_confirms_it(family, steps, low, high, tmp_path):
    log = agents.train(family, tmp_path, score="worst", steps=steps)
    [row] = evaluate(make_scenario(family).instances(), tmp_path).summary
    assert low - 1e-9 <= row.worst_ratio <= high
    assert (row.worst_ratio, row.notes) == (pytest.approx(log[-1].best_ratio, rel=1e-5), ())
    levels = agents.learning_curve(tmp_path, tmp_path / "curve.svg")
    assert levels["best possible"] == pytest.approx(low if family == "fork" else high, abs=1e-6)


def test_the_exact_gradient_matches_a_finite_difference():
    exact, rng = Exact.of(make_scenario("chain").draw(0), "deadline"), np.random.default_rng(0)
    logits = logits_of(rng.normal(0, 0.3, len(exact.graph.gains)))
    value, gradient = exact.estimate(logits)
    step = 1e-6 * rng.normal(size=len(logits))
    assert exact.estimate(logits + step)[0] - value == pytest.approx(gradient @ step, rel=1e-3)


def test_a_search_gathers_valid_instances_and_resumes_to_the_same_agent(
    hypermatch, tmp_path, monkeypatch
):
    monkeypatch.setattr("agents.training.adversarial.buffer._TRIALS", 40)
    monkeypatch.setattr("agents.training.adversarial.buffer._TRIALS_PER_CLIMB", 20)
    hypermatch("train", "fork", "--score", "worst", "--search", "--steps", 1, "-o", "cut")
    first = read_log("cut")[-1].steps
    agents.train("fork", tmp_path / "cut", steps=first + 1, resume=True)
    agents.train("fork", tmp_path / "whole", steps=first + 1, score="worst", search=True)
    assert len({agents.load_agent(tmp_path / run).digest for run in ("cut", "whole")}) == 1
    gathered = [Instance.load(path) for path in (tmp_path / "cut" / "gathered").iterdir()]
    assert len(gathered) > 2
    assert all(assumptions_of(instance).ride_like for instance in gathered)


def test_instances_too_large_for_an_exact_expectation_are_sampled(tmp_path, monkeypatch):
    monkeypatch.setattr("agents.training.curriculum._VALIDATION_EFFORT", 100)
    monkeypatch.setattr("agents.training.adversarial.worst._ROUND_EFFORT", 100)
    [instance] = generate("ride:n=50,patience=mixed")
    assert Exact.of(instance, "deadline") is not None
    monkeypatch.setattr(Lottery, "most_moves", 10)
    assert Exact.of(instance, "deadline") is None
    first, *_, last = agents.train(instance, tmp_path, score="worst", steps=6000)
    monkeypatch.undo()
    [row] = evaluate(instance, tmp_path).summary
    assert first.best_ratio < last.best_ratio
    assert row.mean_ratio > 0.9


def test_the_sampled_estimate_and_its_gradient_agree_with_the_exact_ones():
    instance, rng = make_scenario("fork").draw(0), np.random.default_rng(0)
    weights, exact = (
        HypergraphNetwork(VERTEX_COLUMNS, 8, 1).arrays(),
        Exact.of(instance, "deadline"),
    )

    def estimate(estimator):
        """The value, and its slope as each logit rises by the last member's patience left."""
        gains = forward(weights, estimator.graph, NUMPY).gains
        value, gradient = estimator.estimate(logits_of(gains))
        return value, gradient[1:] @ estimator.graph.vertices[estimator.graph.places[:, 1], 3]

    samples = [estimate(Sampled(instance, "deadline", weights, rng)) for _ in range(400)]
    assert np.mean(samples, axis=0) == pytest.approx(estimate(exact), abs=0.025)
    assert abs(estimate(exact)[1]) > 0.09


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (["fork", "secretary"], {"score": "worst"}, "one objective"),
        ("fork", {"score": "worst", "algo": "ppo"}, "leave out `algo`"),
        ("fork", {"score": "worst", "jobs": 2}, "one process"),
        ("fork", {"search": True}, "goes with"),
    ],
)
def test_options_that_clash_are_refused(source, options, message, tmp_path):
    with pytest.raises(HyperMatchError, match=message):
        agents.train(source, tmp_path, steps=1, **options)
