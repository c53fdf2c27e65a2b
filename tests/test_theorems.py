"""The paper's results, with exact expectations over the shifts."""

import itertools
import math

import numpy as np
import pytest
from conftest import case
from oracles import small_instance

from hypermatch_env import Instance, Setting, evaluate, generate, solve
from hypermatch_env.offline.assumptions import assumptions_of
from hypermatch_env.scoring.worst_case_genome import mutate, random_genome

GOLDEN = (1 + math.sqrt(5)) / 2
SIZES = [(2, 2), (3, 3), (5, 2), (5, 3), (7, 3), (8, 4)]


def ride_like(seed, d, k, mixed=False):
    rng = np.random.default_rng(seed)
    genome = random_genome(Setting("min", 12, d, k, True), rng)
    for _ in range(120):
        genome = mutate(genome, rng)
    return genome.instance().replace(patience=rng.integers(1, d + 1, 12) if mixed else None)


def summaries(instances, policies):
    return {row.policy: row for row in evaluate(instances, policies).summary}


@pytest.mark.parametrize(("d", "k"), SIZES)
def test_batching_keeps_theorem_2s_bound_edge_by_edge(d, k):
    for seed in range(8):
        instance = small_instance(seed, n=14, d=d, k=k, density=1 / d, spread=2)
        # The right-hand side is largest for the best matching under these weights.
        shares = [
            w * (d - e[-1] + e[0]) / d
            for e, w in zip(instance.edges, instance.weights, strict=True)
        ]
        bound = solve(instance.replace(weights=shares)).value * (1 - 1e-12)
        exact, greedy = evaluate(instance, ["batching-exact", "batching-greedy"]).results
        assert exact.value >= bound
        assert greedy.value >= bound / k


@pytest.mark.parametrize(("d", "k"), SIZES)
def test_the_guarantees_under_max_hold(d, k):
    instances = [small_instance(s, n=14, d=d, k=k, density=1 / d, spread=4) for s in range(20)]
    bounds = dict.fromkeys(["batching-exact", "batching-depth-k", "batching-greedy"], 1 / d)
    for name, row in summaries(instances, list(bounds)).items():
        assert row.guarantee == pytest.approx(bounds[name])
        assert bounds[name] - 1e-12 <= row.worst_ratio <= 1 + 1e-12


@pytest.mark.parametrize(("d", "k"), SIZES)
def test_the_guarantees_under_min_hold(d, k):
    bounds = {
        "batching-exact": 2 - 1 / d,
        "batching-weighted-greedy": (2 - 1 / d) * (1 + math.log(k)),
        "single-occupancy": k,
    }
    for name, row in summaries([ride_like(s, d, k) for s in range(20)], list(bounds)).items():
        assert row.guarantee == pytest.approx(bounds[name])
        assert 1 - 1e-12 <= row.worst_ratio <= bounds[name] + 1e-12


@pytest.mark.parametrize("mixed", [False, True])
def test_the_thresholds_keep_their_guarantees(mixed):
    bounds = {"risk-threshold": 3 / 2, "risk-threshold-ag": GOLDEN}
    instances = [ride_like(seed, 2 + seed % 4, 2, mixed) for seed in range(100)]
    for name, row in summaries(instances, list(bounds)).items():
        assert row.guarantee == pytest.approx(bounds[name])
        assert 1.1 < row.worst_ratio <= bounds[name] + 1e-12


def long_pair(objective, d, weight):
    sizes = {"objective": objective, "n": d, "d": d, "k": 2}
    solo_costs = [1] + [0] * (d - 2) + [1]
    return Instance(**sizes, edges=[(0, d - 1)], weights=[weight], solo_costs=solo_costs)


def greedy_trap():
    """Greedy takes an edge that blocks k others, each of which one shift alone can reach."""
    edges = [(0, 1), (0, 2), (1, 3)]
    return Instance(objective="max", n=4, d=4, k=2, edges=edges, weights=[1 + 1e-9, 1, 1])


@pytest.mark.parametrize(
    ("policy", "instance", "ratio"),
    [
        ("batching-exact", case("secretary-0"), 1 / 5),
        ("batching-depth-k", case("secretary-0"), 1 / 5),
        ("batching-greedy:shift=0", greedy_trap(), 1 / 2),
        ("batching-exact", long_pair("min", 6, 1), 2 - 1 / 6),
        ("single-occupancy", case("fork-1"), 2),
        ("risk-threshold", case("fork-1"), 3 / 2),
        ("risk-threshold", case("theta-above-threshold"), 3 / 2),
        ("risk-threshold-ag", long_pair("min", 2, 2 / GOLDEN + 1e-9), GOLDEN),
    ],
)
def test_the_tight_cases_are_tight(policy, instance, ratio):
    assert evaluate(instance, policy).results[0].ratio == pytest.approx(ratio, rel=1e-8)


@pytest.mark.slow
def test_no_policy_beats_the_lower_bounds():
    for row in evaluate([case("fork-1"), case("fork-2")]).summary:
        assert row.worst_ratio >= 5 / 4
    for row in evaluate(list(set(generate("secretary", 100)))).summary:
        assert row.worst_ratio <= 1 / 5 + 1e-3


@pytest.mark.parametrize(("shift", "epsilon"), list(itertools.product(range(3), [1e-3, 1e-9])))
def test_a_fixed_shift_can_be_made_arbitrarily_bad(shift, epsilon):
    edges = [(shift, shift + 1), (shift + 2, shift + 3)]
    instance = Instance(objective="max", n=7, d=3, k=2, edges=edges, weights=[epsilon, 1])
    [row] = evaluate(instance, f"batching-exact:shift={shift}").results
    assert 0 < row.ratio < epsilon
    assert row.guarantee is None


@pytest.mark.parametrize(
    ("edges", "monotone", "subadditive"),
    [
        ({(0, 1): 3, (0, 1, 2): 5}, True, True),
        ({(0, 1): 1.9}, False, True),
        ({(0, 1): 4.1}, True, False),
        ({(0, 1, 2): 3.9}, False, True),  # the absent pairs cost 4
        ({(0, 1): 3, (0, 2): 3, (1, 2): 3, (0, 1, 2): 3}, True, True),
        ({(0, 1): 3, (0, 1, 2): 5.1}, True, False),
    ],
)
def test_the_guarantee_needs_both_assumptions(edges, monotone, subadditive):
    sizes = {"objective": "min", "n": 3, "d": 3, "k": 3}
    instance = Instance(**sizes, edges=list(edges), weights=[*edges.values()], solo_costs=[2] * 3)
    holds = assumptions_of(instance)
    assert (holds.monotone, holds.subadditive) == (monotone, subadditive)
    [row] = evaluate([instance, case("fork-1")], "batching-exact").summary
    assert (row.guarantee is not None) == (monotone and subadditive)


def test_rides_meet_the_assumptions_and_short_patience_voids_batchings_guarantee_under_min():
    assert all(assumptions_of(x).ride_like for x in generate("ride-cost:k=4,n=80", 5))
    assert evaluate(case("min-k2-patience"), "batching-exact").summary[0].guarantee is None
