"""`solve` gives the optimum, or says that it has not."""

import math
import subprocess
import sys

import numpy as np
import pytest
from conftest import EXPECTED, case
from oracles import brute_force, small_instance
from scipy import optimize, sparse

from hypermatch_env import HyperMatchError, Instance
from hypermatch_env.offline import solve as solve_module
from hypermatch_env.offline.program import Packing
from hypermatch_env.offline.relaxation import relax
from hypermatch_env.offline.solve import Solution, solve
from hypermatch_env.scenarios import generate


def check(instance, solution):
    """The matching is ascending, playable and disjoint, and has the stated value."""
    weights = dict(zip(instance.edges, instance.weights, strict=True))
    matched = [vertex for edge in solution.matching for vertex in edge]
    assert len(matched) == len(set(matched))
    assert list(solution.matching) == sorted(solution.matching)
    assert all(instance.deadlines[v] >= edge[-1] for edge in solution.matching for v in edge)
    value = sum(weights[edge] for edge in solution.matching)
    if instance.objective == "min":
        value += np.delete(instance.solo_costs, matched).sum()
    assert solution.value == pytest.approx(value, rel=1e-12, abs=0)
    assert not solution.optimal or solution.bound == solution.value


def milp_gain(instance):
    members, _, gains = instance.playable
    edges, places = np.nonzero(members >= 0)
    matrix = sparse.csc_array((np.ones(len(edges)), (members[edges, places], edges)))
    constraint = optimize.LinearConstraint(matrix, ub=1)
    options = {"mip_rel_gap": 0}
    return -optimize.milp(-gains, constraints=constraint, integrality=1, options=options).fun


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.slow
def test_the_known_optima_are_matched(name):
    solution = solve(case(name))
    check(case(name), solution)
    assert solution.optimal
    assert solution.value == pytest.approx(EXPECTED[name]["opt"], rel=1e-9, abs=0)


@pytest.mark.parametrize("objective", ["max", "min"])
@pytest.mark.parametrize("mixed", [False, True])
def test_the_optimum_equals_brute_force(objective, mixed):
    for seed in range(40):
        instance = small_instance(seed, objective, 12, 2 + seed % 7, 2 + seed % 3, mixed)
        solution = solve(instance)
        check(instance, solution)
        assert solution.value == pytest.approx(brute_force(instance), rel=1e-12)


@pytest.mark.parametrize(
    "scenario",
    [
        "random",
        "random:n=120,d=30,k=2",
        "random:n=120,d=40,k=4",
        "random:n=400,d=100,degree=0.5",
        "random:n=36,d=36,degree=16",
        "ride:n=80,d=30",
    ],
)
def test_the_optimum_equals_scipys(scenario):
    for instance in generate(scenario, 3):
        solution = solve(instance)
        check(instance, solution)
        assert solution.optimal
        assert solution.value == pytest.approx(milp_gain(instance), rel=1e-9)


@pytest.mark.parametrize("grain", [1, 3])
def test_whole_weights_give_scipys_optimum(grain):
    for drawn in generate("random:n=70,d=40", 4):
        instance = drawn.replace(weights=grain * np.ceil(drawn.weights / 2))
        solution = solve(instance)
        check(instance, solution)
        assert solution.optimal
        assert solution.value == round(milp_gain(instance))


@pytest.mark.parametrize("scenario", ["ride:n=150,d=40", "ride-cost:n=150,d=40", "random:n=3000"])
@pytest.mark.parametrize("limit", [0, 0.002, 0.02])
def test_any_time_limit_brackets_the_optimum(scenario, limit):
    instance = generate(scenario)[0]
    best, solution = solve(instance).value, solve(instance, limit)
    check(instance, solution)
    low, high = (solution.value, solution.bound)[:: 1 if instance.objective == "max" else -1]
    assert 0 < low <= best * (1 + 1e-12)
    assert best <= high * (1 + 1e-12) < math.inf
    assert not solution.optimal or solution.value == pytest.approx(best, rel=1e-9)


def test_without_time_a_hard_instance_is_not_called_optimal():
    solution = solve(generate("ride:n=300,d=80")[0], time_limit=0)
    assert solution.matching
    assert not solution.optimal
    assert solution.value < solution.bound


def test_a_small_cost_is_not_lost_beside_large_solo_costs():
    instance = Instance(
        objective="min", n=2, d=2, k=2, edges=[[0, 1]], weights=[1e-9], solo_costs=[1e9, 1e9]
    )
    assert solve(instance) == Solution(1e-9, 1e-9, True, ((0, 1),))


def test_overlapping_edges_from_a_solver_are_caught(monkeypatch):
    path = Instance(objective="max", n=3, d=2, k=2, edges=[[0, 1], [1, 2]], weights=[1, 1])
    monkeypatch.setattr(solve_module, "pack", lambda *_: Packing(np.arange(2), 2.0, 2.0, True))
    with pytest.raises(RuntimeError, match="vertex 1 twice"):
        solve(path)


@pytest.mark.parametrize("limit", [-1, math.nan, math.inf, "60", True])
def test_a_bad_time_limit_is_refused(limit):
    with pytest.raises(HyperMatchError, match="time_limit"):
        solve(case("max-k2"), limit)


def test_a_path_is_refused_with_advice():
    with pytest.raises(HyperMatchError, match=r"Instance\.load"):
        solve("instance.json")


@pytest.mark.slow
def test_the_dynamic_program_does_not_load_highs():
    script = (
        "import sys; from hypermatch_env.offline.solve import solve;"
        "from hypermatch_env.scenarios import generate; solve(generate('random')[0]);"
        "sys.exit('highspy' in sys.modules or 'scipy.optimize' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e12])
@pytest.mark.parametrize("scenario", ["ride-cost:n=60,d=20", "random:n=400,d=50,degree=12"])
def test_the_relaxation_is_optimal_and_its_prices_cover_every_edge(scenario, scale):
    instance = generate(scenario)[0]
    members, gains = instance.playable.members, (instance.playable.gains - 0.3) * scale
    shares, prices, bound = relax(members, gains, instance.n)
    paid = np.append(prices, 0.0)[members]
    assert (prices >= 0).all()
    assert (paid.sum(axis=1) >= gains).all()
    assert (paid[:, ::-1].sum(axis=1) >= gains).all()
    assert bound == prices.sum()
    loads = np.bincount(members.ravel() + 1, np.repeat(shares, instance.k))[1:]
    assert shares.min() >= 0
    assert loads.max() <= 1 + 1e-9
    assert shares @ gains == pytest.approx(bound, rel=1e-9, abs=0)


def test_the_relaxation_of_nothing_is_zero():
    shares, prices, bound = relax(np.empty((0, 3), np.int32), np.empty(0), 2)
    assert (shares.tolist(), prices.tolist(), bound) == ([], [0, 0], 0)


def test_the_relaxation_refuses_an_unknown_vertex():
    with pytest.raises(HyperMatchError, match="between 0 and 1"):
        relax(np.array([[0, 2]], np.int32), np.ones(1), 2)
