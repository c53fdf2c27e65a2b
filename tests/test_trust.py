"""Policies and instances on which a careless evaluation would give a wrong number."""

import math
import random
import sys

import gymnasium as gym
import numpy as np
import pytest
from conftest import case
from scipy.optimize import Bounds, LinearConstraint, milp

import baselines
from hypermatch_env import (
    HyperMatchError,
    Instance,
    Policy,
    Report,
    evaluate,
    generate,
    plot_ratios,
    solve,
    worst_case,
)
from hypermatch_env.environment import canvas
from hypermatch_env.scenarios.sources import parts_of
from hypermatch_env.scoring.cases import cases_of
from hypermatch_env.scoring.report import SAMPLED, UNCONFIRMED, UNREPEATABLE

pytestmark = pytest.mark.slow

MEMORY = {}
OWN = np.random.default_rng()


class Remembers(Policy):
    """On `secretary`, waits to the end, or for the best weight of its last episode."""

    def __init__(self, memory=None, tosses=False):
        self.memory, self.tosses = {} if memory is None else memory, tosses

    def notes(self):
        return self.memory

    def reset(self, setting, rng):
        self.wanted, self.notes()["best"] = self.notes().get("best", math.inf), 0
        if self.tosses:
            rng.random()

    def act(self, pool):
        self.notes()["best"] = pool.past.weights.max(initial=0)
        return pool.best(pool.weights, among=pool.weights == self.wanted)


class RemembersGlobally(Remembers):
    def notes(self):
        return MEMORY


class Learns(Policy):
    """Waits on an instance that it has not met, and is greedy on one that it has."""

    def __init__(self):
        self.met = set()

    def reset(self, setting, rng):
        self.greedy = None

    def act(self, pool):
        if self.greedy is None:
            self.greedy = pool.features.tobytes() in self.met
            self.met.add(pool.features.tobytes())
        return pool.best(pool.gains) if self.greedy else 0


@pytest.mark.parametrize("kind", [Remembers, RemembersGlobally])
@pytest.mark.parametrize("tosses", [False, True])
def test_remembering_the_last_episode_does_not_beat_theorem_1(kind, tosses):
    [row] = evaluate("secretary", kind(tosses=tosses), episodes=60).summary
    assert row.mean_ratio < 0.33
    assert (UNREPEATABLE in row.notes) == (kind is RemembersGlobally)


def test_a_policy_gains_nothing_from_an_instance_that_recurs_and_still_sees_each():
    policy, (one, other) = Learns(), generate("ride:n=20", 2)
    assert evaluate([one, other, one, one.replace()], policy).ratios("Learns") == [0] * 4
    assert len(policy.met) == 2
    assert evaluate(["ride:n=20"] * 2, Learns(), episodes=2).ratios("Learns") == [0] * 4


def test_the_worst_case_search_does_not_teach_the_policy():
    policy = Remembers()
    assert worst_case(policy, "max", 3, 2, trials=20).ratio == 0
    assert policy.memory == {}


class Sometimes(baselines.Patient):
    """`patient` with probability 0.8."""

    def __init__(self, toss):
        self.toss, self.own = toss, np.random.default_rng(1)

    def reset(self, setting, rng):
        self.playing = self.toss(self, rng) < 0.8

    def act(self, pool):
        return super().act(pool) if self.playing else 0


TOSSES = {
    "attribute": lambda policy, _: policy.own.random(),
    "module": lambda *_: OWN.random(),
    "numpy": lambda *_: np.random.random(),
    "python": lambda *_: random.random(),
    "spawned": lambda _, rng: rng.spawn(1)[0].random(),
}


@pytest.mark.parametrize("name", TOSSES)
def test_a_policys_own_generator_is_averaged_without_bias(name, monkeypatch):
    monkeypatch.setattr(sys.modules[__name__], "OWN", np.random.default_rng(2))
    before = random.getstate(), OWN.bit_generator.state
    report = evaluate("random:n=50", ["patient", Sometimes(TOSSES[name])], episodes=30)
    patient, sometimes = report.summary
    assert sometimes.mean_ratio / patient.mean_ratio == pytest.approx(0.8, abs=0.05)
    assert sometimes.notes == (SAMPLED,)
    assert (random.getstate(), OWN.bit_generator.state) == before


def test_a_generator_that_cannot_be_seeded_is_not_sampled_until_two_agree():
    tosses = iter([0.9, 0.0] * 9)

    class Opaque(Sometimes):
        def reset(self, setting, rng):
            self.playing = next(tosses) < 0.8

    [row] = evaluate(case("max-k3"), Opaque(None)).results
    assert (row.value, UNREPEATABLE in row.notes) == (0, True)


def test_a_space_is_sampled_as_a_generator_is():
    space = gym.make("HyperMatch-Fork-v0").action_space
    [row] = evaluate(case("fork-1"), lambda x: space.sample(mask=x["action_mask"])).results
    assert row.notes == (SAMPLED,)
    assert 2.4 < row.value < 3.2


def test_two_processes_give_what_one_gives_and_do_not_repeat_a_policys_own_draws():
    own = Sometimes(lambda policy, _: policy.own.random())
    policies = {"random": "random", "agent": "pretrained", "lambda": lambda x: 1, "own": own}
    one, two = (evaluate(["random:n=30", "fork"], policies, episodes=6, jobs=x) for x in (1, 2))
    assert one == two
    assert len(set(one.ratios("own", "min"))) > 2


def test_the_worst_of_a_sampled_policy_is_confirmed_on_fresh_draws():
    report = evaluate("fork", "random", episodes=200)
    assert max(report.ratios("random")) > 1.53
    assert report.summary[0].worst_ratio == report.worsts[0].ratio == pytest.approx(1.5, abs=0.012)
    [pooled] = Report(report.results, origins=report.origins).summary
    assert pooled.worst_ratio == pytest.approx(1.5, abs=0.012)
    assert UNCONFIRMED in set(pooled.notes) - set(report.summary[0].notes)


def test_instances_that_share_their_trips_count_once_in_an_interval():
    sources = [f"ride:n=30,k={k}" for k in (3, 4, 5)]
    files = [x for source in sources for x in generate(source, 10)]
    for source in (sources, files):
        report = evaluate(source, ["greedy", "patient"], episodes=10)
        greedy, patient = (np.reshape(report.ratios(x), (3, 10)) for x in ("greedy", "patient"))
        found = report.summary[0].ci95, report.difference("greedy", "patient")[1]
        for (low, high), means in zip(found, (greedy, greedy - patient), strict=True):
            half = 2.262157 * means.mean(axis=0).std(ddof=1) / math.sqrt(10)
            assert (high - low) / 2 == pytest.approx(half)


@pytest.mark.parametrize("penalty", [1e6, 1e12, 1e100])
@pytest.mark.parametrize("d", [8, 60])
def test_huge_solo_costs_do_not_blur_the_optimum(penalty, d):
    rng, n = np.random.default_rng(d), 200
    pairs = [(i, j) for i in range(n) for j in range(i + 1, min(i + d, n))]
    edges = [(i, j) for i, j in pairs if j == i + 1 or rng.random() < 6 / d]
    weights, matrix = 1 + rng.random(len(edges)), np.zeros((n, len(edges)))
    matrix[np.transpose(edges), np.arange(len(edges))] = 1
    perfect = {"constraints": LinearConstraint(matrix, 1, 1), "bounds": Bounds(0, 1)}
    best = milp(weights, integrality=1, options={"mip_rel_gap": 0}, **perfect).fun
    sizes = {"n": n, "d": d, "k": 2, "solo_costs": [penalty] * n}
    instance = Instance(objective="min", edges=edges, weights=weights, **sizes)
    found, hurried = solve(instance), solve(instance, time_limit=0)
    assert (found.value, found.optimal) == (pytest.approx(best, rel=1e-9), True)
    assert hurried.bound <= best + 1e-6 <= hurried.value + 2e-6


def test_the_worst_case_of_an_approximated_policy_has_no_guarantee():
    with pytest.warns(UserWarning, match="2 sampled shifts"):
        assert worst_case("batching-exact:shifts=2", "max", 5, 3, trials=20).guarantee is None
    assert worst_case("batching-exact", "max", 5, 3, trials=20).guarantee == 0.2


def test_tune_measures_on_files_that_it_did_not_tune_on():
    instances = list(generate("ride:n=40", 10))
    tuned = baselines.tune(instances, trials=6)
    for policy, gain in ((tuned.policy, tuned.gain), ("priced-reopt", tuned.default_gain)):
        assert evaluate(instances[8:], policy).summary[0].mean_value == pytest.approx(gain)
    with pytest.warns(UserWarning, match="too short to hold a part out"):
        baselines.tune(instances[0], trials=3)


def test_masked_actions_are_counted():
    report = evaluate("fork", lambda observation: len(observation["gain"]), episodes=4)
    assert report.results[0].notes == ("masked actions, which counted as waiting: 6",)
    assert report.summary[0].notes == ("masked actions, which counted as waiting: 24",)


@pytest.mark.filterwarnings("ignore:.*max_edges")
def test_edges_hidden_from_a_policy_are_noted():
    [row] = evaluate(case("max-k3"), lambda _: 0, env_options={"max_edges": 1}).summary
    assert "max_edges" in row.notes[0]


def test_a_misspelt_choice_is_refused():
    class Misspelt(baselines.Greedy):
        decisions = "deadlines"

    with pytest.raises(HyperMatchError, match="must be one of any, deadline, not 'deadlines'"):
        evaluate("fork", Misspelt)
    for options in ({"decisions": "deadlines"}, {"strict": "no"}):
        with pytest.raises(HyperMatchError, match="must be"):
            evaluate("fork", "greedy", env_options=options)


def test_an_infinite_ratio_is_drawn(tmp_path, monkeypatch):
    free = Instance(objective="min", n=2, d=2, k=2, edges=[(0, 1)], weights=[0], solo_costs=[1, 1])
    figures = []
    monkeypatch.setattr(canvas, "save", lambda figure, _: figures.append(figure))
    plot_ratios(evaluate([free, case("fork-1")], ["greedy", "single-occupancy"]), tmp_path / "x")
    [[text]] = [axes.texts for axes in figures[0].axes]
    assert (text.get_text(), text.get_position()[1]) == ("infinite on 1 of 2", 1)


def test_a_policys_generator_does_not_carry_the_seed():
    seed = 987_654_321
    generators = [x.rng(seed) for x in cases_of(parts_of(["fork", "secretary"]), 3, seed)]
    assert not any(str(seed) in repr(x.bit_generator.seed_seq) for x in generators)
    assert (
        len({x.random() for x in generators} | {x.spawn(1)[0].random() for x in generators}) == 12
    )
