"""The labels of the `hindsight` trainer, and the values that it fits to them."""

import numpy as np
import pytest
from oracles import small_instance

import agents
from agents.features.pool import join
from agents.planning import soft_terms
from agents.training.rollouts import play_all
from agents.training.value import differences
from agents.training.value.differences import TemporalDifferences
from agents.training.value.lp_prices import LpPrices
from baselines.soft import soft_worth
from hypermatch_env import Instance, evaluate, generate
from hypermatch_env.offline.partition import bits_of

SHIPPED = agents.pretrained()
# No prices, no corrections, and all but no temperature.
BLANK = agents.Agent("hindsight", {name: 0 * x for name, x in SHIPPED.weights.items()})
BLANK.weights["vertex_bias"] += 1
BLANK.weights["warmth_head"] -= 1


def samples_of(instance, agent, labeller=None):
    labeller = labeller or TemporalDifferences(instance, np.random.default_rng(0))
    play_all(agent, [instance], [labeller.play])
    return labeller.samples


def test_a_label_is_what_the_next_decision_loses_without_a_group(monkeypatch):
    monkeypatch.setattr(differences, "_EXPLORATION", 1)
    edges, weights = [(0, 1), (1, 2), (1, 3), (2, 3)], [2, 4, 10, 6]
    instance = Instance(objective="max", n=4, d=3, k=2, edges=edges, weights=weights)
    first, second, last = samples_of(instance, BLANK)
    unit = np.mean([2, 10, 6, 10]) / 2
    assert first.groups.places.tolist() == [[1, -1], [2, -1], [1, 2]]
    assert first.labels * unit == pytest.approx([10 - 6, 10 - 10, 10], abs=1e-4)
    assert second.labels * unit == pytest.approx([6, 6, 6], abs=1e-4)
    assert last.labels.tolist() == [0]


def test_on_a_wide_window_a_label_is_what_waiting_earns():
    edges, weights = [(0, 1), (1, 42)], [2, 10]
    instance = Instance(objective="max", n=50, d=42, k=2, edges=edges, weights=weights)
    [sample, *_] = samples_of(instance, BLANK, LpPrices(instance))
    assert sample.groups is None
    assert sample.labels.nonzero()[0].tolist() == [1]
    assert 1.999 <= sample.labels[1] * np.mean([2, 10, 10]) / 2 <= 10.001


def test_an_agent_of_the_first_kind_gets_samples_where_every_edge_loses():
    edges = {"edges": [(0, 1), (1, 2), (2, 3)], "weights": [3, 5, 4], "solo_costs": [1] * 4}
    samples = samples_of(Instance(objective="min", n=4, d=2, k=2, **edges), agents.pretrained(1))
    assert samples
    assert all(0 < x.scale < 10 and np.isfinite(x.labels).all() for x in samples)


@pytest.mark.slow
def test_the_control_variate_for_hidden_deadlines_lowers_noise_without_bias(monkeypatch):
    def labels():
        instances = generate("ride:d=16,patience=hidden", 4, seed=9)
        return np.concatenate([x.labels for each in instances for x in samples_of(each, SHIPPED)])

    calmed = labels()
    monkeypatch.setattr(TemporalDifferences, "_control_variate", lambda *_: 0)
    plain = labels()
    assert calmed.mean() == pytest.approx(plain.mean(), rel=0.02)
    assert calmed.var() < 0.95 * plain.var()


def test_when_all_are_critical_at_once_the_plan_is_the_best_matching():
    instances = [small_instance(seed, n=8, d=8, k=3) for seed in range(5)]
    instances = [x.replace(patience=np.arange(8, 0, -1)) for x in instances]
    assert evaluate(instances, BLANK).summary[0].worst_ratio == pytest.approx(1)


def test_training_fits_the_values_that_the_agent_acts_on():
    torch = pytest.importorskip("torch")
    from agents.torch_network import HypergraphNetwork
    from agents.training.value.losses import estimates

    instance, expected = generate("ride:n=60,patience=mixed")[0], []
    labeller = TemporalDifferences(instance, np.random.default_rng(0))

    def play(pool, graph, output):
        before, plan = len(labeller.samples), labeller.play(pool, graph, output)
        for sample in labeller.samples[before:]:
            groups = bits_of(sample.groups.places)
            worth = soft_worth(
                pool, *soft_terms(output), np.bitwise_or.reduce(groups) ^ np.append(0, groups)
            )
            prices = np.append(output.prices, 0)[sample.groups.places].sum(axis=1)
            expected.extend(sample.scale * (worth[0] - worth[1:] + prices))
        return plan

    play_all(SHIPPED, [instance], [play])
    network = HypergraphNetwork(*SHIPPED.weights["vertex"].shape, 2, True)
    network.weights.load_state_dict({k: torch.from_numpy(v) for k, v in SHIPPED.weights.items()})

    def fitted():
        return estimates(labeller.samples, network(join([x.graph for x in labeller.samples])))

    assert len(expected) > 20
    assert fitted().detach().numpy() == pytest.approx(expected, abs=1e-3)
    (before := fitted().sum()).backward()
    weight = network.weights["edge_head"]
    weight.data += 1e-4 * weight.grad / weight.grad.norm()
    slope = (fitted().sum() - before).item() / 1e-4
    assert slope == pytest.approx(weight.grad.norm().item(), rel=0.03)
