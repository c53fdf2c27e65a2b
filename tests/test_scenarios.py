import collections
import itertools
import math

import numpy as np
import pytest
from conftest import case

from hypermatch_env import HyperMatchEnv, HyperMatchError, Instance, generate, solve
from hypermatch_env.base import limits
from hypermatch_env.rides.geometry import great_circle_km
from hypermatch_env.scenarios import SCENARIOS
from hypermatch_env.trips.instances import ride_instance


@pytest.mark.parametrize("spec", [*SCENARIOS, "random:n=9,d=20,k=5", "random:d=1", "ride:k=1"])
def test_generated_instances_are_valid_and_in_tuple_order(spec):
    [instance] = generate(spec)
    assert Instance.from_dict(instance.to_dict()) == instance
    assert list(instance.edges) == sorted(instance.edges)


@pytest.mark.parametrize(("spec", "mean"), [("random", 275), ("ride", 251)])
def test_the_mean_optimum_is_the_documented_one(spec, mean):
    assert np.mean([solve(x).value for x in generate(spec, 300)]) == pytest.approx(mean, rel=0.015)


def test_random_subsets_are_edges_with_the_stated_probability_and_weight():
    [instance] = generate("random:n=20000,d=6,k=4,degree=3")
    shapes = collections.Counter(tuple(v - e[0] for v in e) for e in instance.edges)
    assert len(shapes) == 5 + 10 + 10
    for shape, count in shapes.items():
        assert count == pytest.approx(20000 / math.comb(5, len(shape) - 1), rel=0.08)
    sizes = (instance.members >= 0).sum(axis=1)
    for size in (2, 3, 4):
        weights = instance.weights[sizes == size]
        assert (weights.mean(), weights.std()) == pytest.approx((size - 1, size - 1), rel=0.04)


def test_a_high_degree_gives_every_subset():
    assert len(generate("random:n=5,d=5,k=4,degree=99")[0].edges) == 10 + 10 + 5


def test_the_lower_bound_families_are_the_papers():
    forks = collections.Counter(generate("fork", 400))
    assert set(forks) == {case("fork-1"), case("fork-2")}
    assert min(forks.values()) > 160
    secretaries = set(generate("secretary", 100))
    assert len(secretaries) == 5
    assert {case(f"secretary-{i}") for i in (0, 2, 4)} <= secretaries


def test_the_cost_scenarios_have_the_same_trips_and_gains():
    saved, driven = generate("ride")[0], generate("ride-cost")[0]
    assert saved.edges == driven.edges
    assert saved.gains == pytest.approx(driven.gains)


def test_environments_never_play_an_evaluations_instances():
    env, played = HyperMatchEnv("random:n=12"), set()
    for seed, episode in itertools.product(range(5), range(20)):
        env.reset(seed=None if episode else seed)
        played.add(env.instance)
    scored = {x for seed in range(5) for x in generate("random:n=12", 20, seed)}
    assert len(played) == len(scored) == 100
    assert not played & scored


def routed_edges(instance, gap, detour, pickup_km):
    """Each edge's km saved, by trying every order of stops, empty legs included."""

    def route(group):
        best = math.inf
        for order in itertools.permutations([2 * v + end for v in group for end in (0, 1)]):
            if all(order.index(2 * v) < order.index(2 * v + 1) for v in group):
                legs = (gap[a, b] for a, b in itertools.pairwise(order))
                at = dict(zip(order, itertools.accumulate(legs, initial=0), strict=True))
                if all(
                    at[2 * v] <= pickup_km + 1e-9
                    and at[2 * v + 1] - at[2 * v] <= (1 + detour) * gap[2 * v, 2 * v + 1] + 1e-9
                    for v in group
                ):
                    best = min(best, at[order[-1]])
        return best

    costs, edges = {(v,): gap[2 * v, 2 * v + 1] for v in range(instance.n)}, {}
    for size in range(2, instance.k + 1):
        for group in itertools.combinations(range(instance.n), size):
            if group[-1] <= instance.deadlines[group[0]]:
                parts = [p for s in range(1, size) for p in itertools.combinations(group, s)]
                split = min(costs[p] + costs[tuple(sorted({*group} - {*p}))] for p in parts)
                costs[group] = min(route(group), split)
                if costs[group] < split - 1e-9:
                    edges[group] = sum(costs[v,] for v in group) - costs[group]
    return edges


@pytest.mark.parametrize(
    ("n", "d", "k", "detour", "pickup_km"),
    [(60, 6, 3, 0.5, math.inf), (40, 7, 3, 1.0, 5.0), (6, 6, 4, 1.0, 12.0)],
)
def test_ride_edges_are_those_of_exhaustive_routing(n, d, k, detour, pickup_km):
    drawn = generate(f"ride:n={n},d={d},k={k},detour={detour},pickup_km={pickup_km}", 99)
    instance = next(x for x in drawn if (x.members[:, -1] >= 0).sum() >= 2)
    points = instance.features.reshape(-1, 2)
    expected = routed_edges(
        instance, np.linalg.norm(points[:, None] - points, axis=2), detour, pickup_km
    )
    assert max(map(len, expected)) == k
    assert dict(zip(instance.edges, instance.weights, strict=True)) == pytest.approx(expected)


def city_trips(n):
    places = np.random.default_rng(0).normal((40.75, -73.98), 0.01, (n, 2, 2))
    return places[:, 0], places[:, 1]


def test_real_trips_are_routed_on_great_circles_within_their_patience():
    pickups, dropoffs = city_trips(30)
    patience = 8 - np.arange(30) % 4
    rules = {"detour": 0.8, "pickup_km": 2.0}
    instance = ride_instance(pickups, dropoffs, patience=patience, k=3, objective="max", **rules)
    stops = np.stack([pickups, dropoffs], axis=1).reshape(-1, 2)
    gap = great_circle_km(np.repeat(stops, 60, axis=0), np.tile(stops, (60, 1))).reshape(60, 60)
    expected = routed_edges(instance, gap, **rules)
    assert len(expected) > 20
    assert dict(zip(instance.edges, instance.weights, strict=True)) == pytest.approx(expected)
    degree = great_circle_km(np.array([[0.0, 0.0]]), np.array([[1.0, 0.0]]))
    assert degree == pytest.approx(6371.0088 * math.pi / 180)


@pytest.mark.parametrize("n", [100, 1000])
def test_too_many_ride_edges_name_the_options_to_tighten(n, monkeypatch):
    monkeypatch.setattr(limits, "MAX_EDGES", 100)
    with pytest.raises(HyperMatchError, match="`pickup_km`"):
        ride_instance(*city_trips(n), patience=30, k=3, detour=1, pickup_km=5, objective="max")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("rider", "did you mean ride"),
        ("ride:q=1", "no parameter 'q'"),
        ("ride:d", "key=value"),
        ("ride:d=x", "d must be a whole number"),
        ("ride:k=9", "`k` must be between 1 and 6"),
        ("random:degree=-1", "degree must be"),
        ("random:n=10000000,degree=50", "more than the limit"),
        ("random:d=20000,k=9", "too many subsets"),
        ("secretary:d=200", "too large"),
    ],
)
def test_a_bad_scenario_says_why(spec, message):
    with pytest.raises(HyperMatchError, match=message):
        generate(spec)
