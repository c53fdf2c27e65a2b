"""Soft values, prices from the past, eagerness, and planning on drawn futures."""

import math

import numpy as np
import pytest
from oracles import small_instance

from baselines import tune
from baselines.planner import SoftLimits, plan_at_prices
from hypermatch_env import Instance, MisfitError, evaluate, generate
from hypermatch_env.engine.player import Player
from hypermatch_env.offline.soft_maxima import bits_of, diagram_of, pull_back, soft_values
from hypermatch_env.scenarios import make_scenario
from hypermatch_env.scenarios.sources import parts_of
from hypermatch_env.scoring.cases import held_out
from hypermatch_env.scoring.lookup import make_policy


def matchings(edges, free):
    yield ()
    for i, edge in enumerate(edges):
        if edge & free == edge:
            yield from (
                (i, *(i + 1 + j for j in x)) for x in matchings(edges[i + 1 :], free ^ edge)
            )


@pytest.mark.parametrize("seed", range(5))
def test_soft_values_and_their_gradient_sum_over_every_matching(seed):
    instance, rng = small_instance(seed, n=9, d=6, density=0.3), np.random.default_rng(seed)
    edges, sets = bits_of(instance.playable.members), np.append(511, rng.integers(512, size=4))
    scores, diagram = rng.normal(0, 2, len(edges)), diagram_of(edges, sets, 10_000)
    values, gradient = soft_values(diagram, scores), np.zeros(len(edges))
    for free, root in zip(sets, diagram.roots, strict=True):
        terms = {x: math.exp(scores[list(x)].sum()) for x in matchings(edges, free)}
        assert values[root] == pytest.approx(math.log(sum(terms.values())))
        for matching, term in terms.items():
            gradient[list(matching)] += term / sum(terms.values())
    assert pull_back(diagram, scores, values, np.ones(5)) == pytest.approx(gradient)


def test_cold_soft_reopt_without_prices_is_reopt():
    report = evaluate("random:n=60", ["soft-reopt:alpha=0,tau=1e-6", "reopt"], episodes=3)
    assert report.difference(*(row.policy for row in report.summary))[0] == pytest.approx(0)


@pytest.mark.parametrize(
    ("scenario", "episodes", "better", "worse"),
    [
        ("ride", 30, "soft-reopt", "priced-reopt"),
        ("random:n=50,d=30,k=4,degree=12", 1, "soft-reopt", "patient"),
        ("city:n=500,d=50,side_km=12", 2, "dual-reopt", "reopt"),
        ("ride:n=100,d=16,patience=hidden", 5, "eager", "greedy"),
        ("random:n=40,d=5", 4, "lookahead:draws=8", "patient"),
    ],
)
@pytest.mark.slow
def test_a_planner_is_ahead_of_a_simpler_one(scenario, episodes, better, worse):
    assert evaluate(scenario, [better, worse], episodes=episodes).difference(better, worse)[0] > 0


@pytest.mark.parametrize("policy", ["priced-greedy", "priced-reopt", "soft-reopt"])
@pytest.mark.parametrize("scenario", ["random:k=2,d=4", "random:k=2,weights=equal"])
def test_prices_never_stop_a_policy_on_equal_weights(scenario, policy):
    [instance] = generate(scenario)
    instance = instance.replace(weights=np.ones(len(instance.weights)))
    assert evaluate(instance, policy).summary[0].mean_ratio > 0.75


@pytest.mark.parametrize(
    ("policy", "patience"), [("soft-reopt", "full"), ("dual-reopt", "full"), ("eager", "hidden")]
)
def test_tune_beats_defaults_that_do_not_suit_and_its_spec_repeats_that(policy, patience):
    def dear(rng):
        instance = make_scenario(f"ride:n=60,d=6,patience={patience}")(rng)
        noise = np.random.default_rng(0).random(60)
        return instance.replace(solo_costs=instance.solo_costs * (0.1 + 5 * noise))

    tuned = tune(dear, policy, episodes=3, trials=10)
    report = evaluate(held_out(parts_of(dear), 3, 0), [tuned.policy, policy])
    assert [x.mean_value for x in report.summary] == pytest.approx([tuned.gain, tuned.default_gain])
    assert tuned.gain > 1.01 * tuned.default_gain
    assert None not in vars(make_policy(tuned.policy)).values()


def pool_at(instance, time):
    player = Player(instance)
    pool = player.restart()
    while pool.time < time:
        pool = player.step(pool.best(pool.gains, pool.urgent))
    return pool


@pytest.mark.parametrize(
    "spec", ["random:n=30", "ride:n=30", "ride-cost:n=30,patience=hidden", "ride:n=30,spots=3"]
)
def test_a_future_goes_on_from_the_pool(spec):
    model, rng = make_scenario(spec), np.random.default_rng(0)
    pool = pool_at(model.draw(1), 15)
    one, other = (model.future(pool, rng).replace() for _ in range(2))
    known = {x: w for x, w in zip(one.edges, one.weights, strict=True) if x[-1] <= 15}
    assert known == dict(zip(pool.edges, pool.weights, strict=True))
    assert {v for edge in one.edges for v in edge if v <= 15} <= set(pool.vertices)
    assert (one.deadlines[pool.vertices] >= 15).all()
    assert (one.n, model.future(pool, rng, 3).n, one != other) == (30, 19, True)


@pytest.mark.parametrize("spec", ["random:n=24,d=6", "ride:n=24,d=6"])
def test_futures_have_the_scenarios_own_distribution(spec):
    def late_gain(x):
        return sum(g for edge, g in zip(x.edges, x.gains, strict=True) if edge[-1] > 3)

    model, rng = make_scenario(spec), np.random.default_rng(0)
    real = generate(spec, 300)
    gaps = [late_gain(model.future(pool_at(x, 3), rng)) - late_gain(x) for x in real]
    assert abs(np.mean(gaps)) < 3 * np.std(gaps) / len(gaps) ** 0.5


def test_a_model_that_does_not_fit_says_why():
    for model, message in [("fork", "draw futures"), ("ride:d=7", "model's d")]:
        with pytest.raises(MisfitError, match=message):
            evaluate("ride:n=20", f"lookahead:model={model}", episodes=1)


@pytest.mark.parametrize(
    ("limits", "committed"),
    [
        ({}, (0, 2)),
        ({"most_vertices": 5, "most_edges": 5, "most_urgent": 2, "most_score": 2}, (0, 2)),
        ({"most_vertices": 4}, (0, 1)),
        ({"most_edges": 4}, (0, 1)),
        ({"most_urgent": 1}, (0, 1)),
        ({"most_score": 1}, (0, 1)),
    ],
)
def test_the_planner_uses_soft_values_within_its_limits_and_else_a_matching(limits, committed):
    edges, weights = [(0, 1), (0, 2), (1, 3), (1, 4), (2, 3)], [1.1, 1, 1, 1, 1]
    instance = Instance(objective="max", n=5, d=5, k=2, edges=edges, weights=weights)
    pool = Player(instance).restart("deadline")
    [edge] = plan_at_prices(
        pool, pool.gains, pool.urgent, temperature=1, limits=SoftLimits(**limits)
    )
    assert pool.edges[edge] == committed
