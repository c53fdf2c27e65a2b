"""The `hindsight` trainer's episodes and labels, and the values that it fits to them."""

import itertools
import math

import numpy as np
import pytest
from oracles import small_instance

import agents
from agents.agent import PlanningAgent
from agents.hyperparameters import Hyperparameters
from agents.network import NUMPY, Output, forward
from agents.planning import TEMPERATURE
from agents.training import hasty, markets
from agents.training.logs import Stopwatch
from agents.training.rollouts import play_all, roll_out
from agents.training.value.labeller import Labeller
from agents.training.value.losses import loss_of
from agents.training.value.samples import Samples, label_unit
from hypermatch_env import Instance, evaluate, generate
from hypermatch_env.engine.player import Player
from hypermatch_env.scoring.playing import play

pytestmark = pytest.mark.slow

SHIPPED = agents.pretrained()


def blank(agent):
    """An agent like this one, with no prices, no corrections, and almost no temperature."""
    weights = {name: 0 * x for name, x in agent.weights.items()}
    weights["vertex_bias"] += 1
    weights["warmth_head"] -= 1
    weights["base_head"] -= 1 / len(weights["base_head"])
    made = PlanningAgent("hindsight", weights)
    made.commits_early = made.knows_wait_costs = True
    return made


def samples_of(instances, agent, **options):
    labeller = Labeller(instances, Hyperparameters(**options), np.random.default_rng(0))
    roll_out(agent, instances, labeller.play, Stopwatch())
    return labeller.samples()


def known(labels):
    return labels[~np.isnan(labels)]


def test_the_trainer_sees_and_plays_as_the_agent_does_alone():
    """So the features that it finds in advance hold nothing of the future."""
    sources = "ride:n=90", "ride-cost:n=70,patience=mixed", "lobby:n=90", "city:n=200,d=50"
    instances = [generate(source)[0] for source in sources]
    instances += [*generate(markets.triples, 8), *generate(markets.impatient_groups, 3)]
    assert {x.deadline_kind for x in instances} == {"known", "estimated", "hidden"}
    assert any(x.rates is not None for x in instances)
    alone = [play(SHIPPED, Player(x), None).value for x in instances]
    assert play_all(SHIPPED, instances) == pytest.approx(alone, rel=1e-12)


def test_so_it_does_where_waiting_has_a_cost_or_vertices_withdraw():
    sources = "delivery", "shuttle", "teams", "haulage", "ride-cost:quit=0.05,wait_cost=0.1"
    instances = [generate(f"{x}{',' if ':' in x else ':'}n=70")[0] for x in sources]
    instances += [*generate("random:n=300,d=200,k=2,quit=0.002"), *generate(hasty.scenarios, 3)]
    alone = [play(SHIPPED, Player(x), None).value for x in instances]
    assert play_all(SHIPPED, instances) == pytest.approx(alone, rel=1e-12)


def test_a_label_is_what_the_next_decision_loses_without_a_group():
    edges, weights = [(0, 1), (1, 2), (1, 3), (2, 3)], [2, 4, 10, 6]
    instance = Instance(objective="max", n=4, d=3, k=2, edges=edges, weights=weights)
    agent, unit = blank(SHIPPED), label_unit(instance)
    first, second, last = samples_of([instance], agent, exploration=1, trace=0)
    assert known(first.labels.vertices) * unit == pytest.approx([10 - 6, 10 - 10], abs=1e-4)
    assert first.labels.edges * unit == pytest.approx([math.nan, 10], abs=1e-4, nan_ok=True)
    assert [*known(second.labels.vertices), *known(second.labels.edges)] == pytest.approx(
        [6 / unit] * 3, abs=1e-4
    )
    assert known(last.labels.vertices).tolist() == [0]


def test_a_trace_carries_a_later_surprise_back():
    edges, weights = [(0, 1), (2, 3), (4, 5), (4, 7)], [1, 1, 1, 9]
    patience = [5, 5, 4, 5, 5, 5, 5, 5]
    instance = Instance(
        objective="max", n=8, d=5, k=2, edges=edges, weights=weights, patience=patience
    )
    unit = label_unit(instance)
    plain, traced = (
        samples_of([instance], blank(SHIPPED), exploration=0, trace=trace)[0].labels.vertices[4]
        * unit
        for trace in (0, 0.5)
    )
    assert (plain, traced) == pytest.approx((1, 1 + 0.5 * (9 - 1)), abs=1e-4)


def test_in_a_large_pool_a_label_is_what_new_edges_earn():
    edges, weights = [(0, 1), (2, 42), (2, 43)], [2, 4, 10]
    instance = Instance(objective="max", n=50, d=42, k=2, edges=edges, weights=weights)
    first, *_ = samples_of([instance], blank(SHIPPED), exploration=0, states_per_wait=99)
    assert not first.pools["small"].any()
    assert np.flatnonzero(abs(first.labels.vertices) > 1e-4).tolist() == [2]
    assert first.labels.vertices[2] * label_unit(instance) == pytest.approx(10, abs=0.01)


def test_in_a_large_pool_a_partner_is_paid_what_its_other_edge_offers():
    edges, weights = [(0, 1), (2, 42), (3, 42)], [2, 4, 10]
    instance = Instance(objective="max", n=50, d=42, k=2, edges=edges, weights=weights)
    first, *_ = samples_of([instance], blank(SHIPPED), exploration=0, states_per_wait=99)
    outbid, winner = first.labels.vertices[2:4] * label_unit(instance)
    assert outbid == pytest.approx(0, abs=0.01)
    assert 10 - 4 - 0.5 < winner <= 10


def test_a_label_pays_for_the_wait_until_the_next_decision_or_the_vertexs_end():
    waiting = {"wait_costs": [1, 2, 4], "grace": [0, 0.5, 0], "stays": [3, 3, 1]}
    instance = Instance(objective="max", n=3, d=3, k=2, edges=[(0, 1)], weights=[9], **waiting)
    labels = [
        x.labels.vertices * label_unit(instance)
        for x in samples_of([instance], blank(SHIPPED), exploration=1, trace=0)
    ]
    assert labels[0] == pytest.approx([9 - 1], abs=0.01)
    assert labels[2][1:] == pytest.approx([-2, 0], abs=0.01)  # Vertex 2 leaves at no cost.


def test_a_label_knows_who_withdrew():
    """If it took the usual risk for each vertex's own, no feature could be seen to tell of that."""
    pair = {"objective": "max", "n": 4, "d": 4, "k": 2, "edges": [(0, 1)], "weights": [5]}
    kept, left = (
        samples_of([x], blank(SHIPPED), exploration=1, trace=0)[0].labels.vertices * label_unit(x)
        for x in (Instance(**pair, patience=[4, y, 4, 4], deadline_kind="hidden") for y in (4, 1))
    )
    assert [*kept, *left] == pytest.approx([5, 5, 0, 0], abs=0.01)


def test_in_a_large_pool_an_edge_is_labelled_with_what_waiting_adds_or_takes(monkeypatch):
    monkeypatch.setattr("agents.features.delay._TURNOVER", 999)  # Every step is a decision.
    edges, stays = [(68, 69), (66, 67), (64, 65), (64, 70)], [80] * 80
    stays[0], stays[66] = 1, 4  # One withdrawal shows the risk, and the other breaks an edge.
    x = Instance(objective="max", n=80, d=80, k=2, edges=edges, weights=[1, 1, 1, 3], stays=stays)
    samples = samples_of([x], blank(SHIPPED), exploration=1)
    [sample] = [one for one in samples if one.pools["to_come"] == 10]
    bettered, broken, same = sample.labels.edges * label_unit(x)
    assert not sample.pools["small"].any()
    assert (bettered > 2, broken, same) == (True, pytest.approx(-1, abs=0.01), 0)


def test_that_all_leave_when_a_table_ends_is_no_bad_luck():
    [x] = generate("lobby:n=14,k=3,spread=30")
    x = x.replace(patience=np.arange(14, 0, -1))
    last = samples_of([x], SHIPPED, exploration=1)[-1]
    assert last.pools["to_come"] == 0
    assert {*known(last.labels.vertices), *known(last.labels.edges)} == {0}


def test_when_all_are_critical_at_once_the_plan_is_the_best_matching():
    instances = [small_instance(seed, n=8, d=8, k=3) for seed in range(5)]
    instances = [x.replace(patience=np.arange(8, 0, -1)) for x in instances]
    assert evaluate(instances, blank(SHIPPED)).summary[0].worst_ratio == pytest.approx(1)


def plain_loss(sample, output):
    """The loss for one small pool, by listing its matchings."""
    temperature = TEMPERATURE * math.exp(output.log_temperatures.mean())
    edges = [frozenset(row[row >= 0].tolist()) for row in sample.graph.places]
    waiting = set(np.flatnonzero(~np.isnan(sample.labels.vertices)).tolist())

    def soft(free):
        rows = [i for i, edge in enumerate(edges) if edge <= free]
        every = (x for size in range(5) for x in itertools.combinations(rows, size))
        disjoint = (
            x
            for x in every
            if sum(len(edges[i]) for i in x) == len(set().union(*(edges[i] for i in x)))
        )
        return temperature * math.log(
            sum(math.exp(output.gains[list(x)].sum() / temperature) for x in disjoint)
        )

    groups = [({v}, sample.labels.vertices[v]) for v in waiting]
    groups += [(e, x) for e, x in zip(edges, sample.labels.edges, strict=True) if not np.isnan(x)]
    values = (output.prices[list(g)].sum() + soft(waiting) - soft(waiting - g) for g, _ in groups)
    return sum(
        (sample.pools["unit"][0] * w - x) ** 2 / 2 for w, (_, x) in zip(values, groups, strict=True)
    )


def test_the_loss_is_that_of_the_soft_values():
    samples = Samples.join(samples_of(list(generate("ride:n=60,d=8", 2)), SHIPPED))
    for index in samples.labelled()[::4]:
        sample = samples.take(np.array([index]))
        output = forward(SHIPPED.weights, sample.graph, NUMPY)
        output = output._replace(corrections=0 * output.corrections)
        assert loss_of(sample, output, 1e9)[0] == pytest.approx(
            plain_loss(sample, output), abs=1e-3
        )


@pytest.mark.parametrize("field", ["prices", "gains", "corrections", "log_temperatures"])
def test_the_losss_slopes_match_a_finite_difference(field):
    sources = "ride:n=40", "lobby:n=40", "city:n=90,d=40,side_km=8", "haulage:n=40"
    instances = [generate(x)[0] for x in (*sources, "random:n=200,d=200,k=2,quit=0.002")]
    samples = Samples.join(samples_of(instances, SHIPPED))
    samples = samples.take(samples.labelled())
    output = Output._make(x.astype(float) for x in forward(SHIPPED.weights, samples.graph, NUMPY))
    slope = getattr(loss_of(samples, output, 1.0)[1], field)
    step = 1e-4 * slope / np.linalg.norm(slope)
    up, down = (
        loss_of(samples, output._replace(**{field: getattr(output, field) + x}), 1.0)[0]
        for x in (step, -step)
    )
    assert (up - down) / 2e-4 == pytest.approx(np.linalg.norm(slope), rel=0.01)
