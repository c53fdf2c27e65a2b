import gc
import itertools

import numpy as np
import pytest
from conftest import EXPECTED, case
from oracles import brute_force, small_instance

import baselines
from baselines import solvers
from hypermatch_env import HyperMatchEnv, Instance, MisfitError, Policy, Setting, evaluate, generate
from hypermatch_env.engine.player import Player
from hypermatch_env.scoring.lookup import make_policy, policy_table
from hypermatch_env.scoring.playing import play


def value(instance, policy):
    return evaluate(instance, policy).results[0].value


def weight(instance, matching):
    return sum(instance.weights[instance.edges.index(edge)] for edge in matching)


@pytest.mark.parametrize("name", [name for name in EXPECTED if EXPECTED[name]["policies"]])
def test_values_match_the_independent_implementation(name):
    expected = EXPECTED[name]["policies"]
    results = evaluate(case(name), list(expected)).results
    assert {row.policy: row.value for row in results} == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("name", policy_table())
def test_a_policy_plays_the_same_in_the_environment_as_in_the_evaluator(name):
    policy = make_policy(name)
    instance = small_instance(1, policy.objectives[0], n=30, d=5, k=2, mixed=True)
    expected = play(policy, Player(instance), np.random.default_rng(0)).episode
    policy.reset(Setting.of(instance), np.random.default_rng(0))
    env = HyperMatchEnv(
        instance, decisions=policy.decisions, hide_patience=policy.hide_patience, strict=True
    )
    env.reset()
    while not env.step(policy.act(env.pool))[2]:
        pass
    assert (env.value, env.episode.commits) == (expected.value, expected.commits)


class Spy(Policy):
    """Records every array that can be reached from the pool, buffers included."""

    def reset(self, setting, rng):
        self.seen = []

    def act(self, pool):
        found, queue = [], [pool, pool.past, pool.revealed, pool.gains, pool.time_left]
        while queue:
            item = queue.pop()
            if isinstance(item, np.ndarray):
                found.append((item if item.base is None else item.base).tolist())
            elif not isinstance(item, type):
                assert not isinstance(item, Instance | Player)
                queue += gc.get_referents(item)
        self.seen.append((pool.time, found))
        return 0


def test_the_pool_holds_nothing_of_the_future():
    one = small_instance(0, "min", n=12)
    early = [i for i, edge in enumerate(one.edges) if edge[-1] <= 6]
    other = one.replace(
        edges=[one.edges[i] for i in early] + [(5, 7)],
        weights=[*one.weights[early], 1e9],
        solo_costs=[*one.solo_costs[:7], *[1e9] * 5],
    )
    spies = Spy(), Spy()
    for spy, instance in zip(spies, (one, other), strict=True):
        play(spy, Player(instance), None)
    assert spies[0].seen[:7] == spies[1].seen[:7]
    assert spies[0].seen[7] != spies[1].seen[7]


def test_the_pool_is_read_only_and_lists_revealed_edges_that_are_not_live():
    player = Player(case("fork-1"))
    player.restart()
    player.step(player.step(0).action([1, 0]))
    pool = player.step(0)
    assert (pool.edges, pool.revealed.members.tolist()) == ((), [[0, 2]])
    for array in (pool.vertices, pool.urgent, pool.gains, pool.past.weights, pool.revealed.gains):
        assert not array.flags.writeable


def test_ties_go_to_the_smallest_vertex_tuple():
    edges = [(1, 2), (0, 2), (0, 1, 2)]
    instance = Instance(objective="max", n=3, d=3, k=3, edges=edges, weights=[1, 1, 1])
    for name in ("greedy", "patient", "reopt", "batching-greedy:shift=0"):
        [commit] = play(make_policy(name), Player(instance), None).episode.commits
        assert commit.edge == (0, 1, 2)


def plain_depth_k(instance):
    """Algorithm 2, word for word."""
    by_weight = sorted(instance.edges, key=lambda e: (-weight(instance, [e]), e))
    long = [e for e in by_weight if e[0] < instance.k and e[-1] >= instance.n - instance.k]
    best = 0
    for size in range(instance.k + 1):
        for seed in itertools.combinations(long, size):
            matching, used = list(seed), [v for edge in seed for v in edge]
            if len(used) == len(set(used)):
                for edge in by_weight:
                    if not set(edge) & set(used):
                        matching, used = [*matching, edge], [*used, *edge]
                best = max(best, weight(instance, matching))
    return best


@pytest.mark.parametrize("seed", range(12))
def test_the_offline_solvers_keep_their_bounds(seed):
    instance = small_instance(seed, n=10, d=10, k=3, density=0.15)
    best = brute_force(instance)
    greedy = weight(instance, baselines.greedy_matching(instance))
    deep = weight(instance, baselines.depth_k_matching(instance))
    assert weight(instance, baselines.exact_matching(instance)) == pytest.approx(best)
    assert deep == pytest.approx(plain_depth_k(instance))
    assert best / 3 <= greedy <= deep + 1e-12


def test_weighted_greedy_lets_solo_service_compete():
    instance = Instance(
        objective="min",
        n=4,
        d=2,
        k=2,
        edges=[(0, 1), (2, 3)],
        weights=[4, 4],
        solo_costs=[1, 4, 3, 3],
    )
    assert baselines.weighted_greedy_matching(instance) == ((2, 3),)
    with pytest.raises(MisfitError, match="for max"):
        baselines.greedy_matching(instance)


def test_depth_k_plays_large_batches_and_refuses_past_its_limit(monkeypatch):
    [instance] = generate("random:n=60,d=30,k=4,degree=30")
    assert value(instance, "batching-depth-k") > value(instance, "batching-greedy")
    monkeypatch.setattr(solvers, "MOST_WORK", 100)
    with pytest.raises(MisfitError, match="batching-exact"):
        evaluate(instance, "batching-depth-k")


def test_exact_batching_on_large_batches_says_that_it_samples():
    [instance] = generate("random:n=100,d=70,k=2,degree=1")
    sampled, full = evaluate(instance, ["batching-exact", "batching-exact:shifts=70"]).summary
    assert (sampled.guarantee, sampled.notes) == (
        1 / 70,
        ("it averages 5 sampled shifts, not all",),
    )
    assert (full.guarantee, full.notes) == (1 / 70, ())


def test_reopt_rounds_the_lp_on_a_large_pool():
    report = evaluate("city:n=400,d=150", ["patient", "reopt"], episodes=1, time_limit=2)
    assert report.summary[1].mean_ratio > max(report.summary[0].mean_ratio, 0.9)


@pytest.mark.parametrize(
    ("priced", "plain"), [("priced-greedy", "patient"), ("priced-reopt", "reopt")]
)
@pytest.mark.parametrize("scenario", ["random", "ride"])
def test_prices_help_and_vanish_at_alpha_zero(priced, plain, scenario):
    report = evaluate(scenario, [priced, f"{priced}:alpha=0", plain], episodes=10)
    assert report.ratios(f"{priced}:alpha=0") == report.ratios(plain)
    assert report.difference(priced, plain)[1][0] > 0


def test_a_price_is_alpha_times_the_share_left_to_the_gamma_times_the_solo_cost():
    def commits(gain):
        sizes = {"objective": "max", "n": 9, "d": 5, "k": 2}
        instance = Instance(**sizes, edges=[(0, 2)], weights=[gain], solo_costs=[8] * 9)
        return value(instance, "priced-greedy:alpha=0.5,gamma=2") > 0

    assert commits(1.001)
    assert not commits(0.999)


def test_tuning_improves_on_defaults_that_do_not_suit_the_source():
    def scaled(rng):
        instance = generate("ride:n=60", seed=int(rng.integers(1000)))[0]
        return instance.replace(solo_costs=3 * instance.solo_costs)

    tuned = baselines.tune(scaled, episodes=6, trials=12)
    assert tuned.gain > 1.02 * tuned.default_gain
    assert make_policy(tuned.policy).alpha == tuned.alpha


@pytest.mark.parametrize("seed", range(25))
def test_postponed_greedy_earns_half_its_prices_and_a_quarter_of_the_optimum(seed):
    instance = small_instance(seed, "min", n=9, d=4, k=2, spread=2).replace(objective="max")

    class Tosses:
        def __init__(self, outcomes):
            self.random = iter(outcomes).__next__

    policy, player = baselines.PostponedGreedy(), Player(instance)
    every = [play(policy, player, Tosses(x)).value for x in itertools.product((0, 1), repeat=5)]
    [row] = evaluate(instance, "postponed-greedy").results
    assert np.mean(every) == pytest.approx(policy.prices.sum() / 2) == pytest.approx(row.value)
    assert row.ratio >= row.guarantee == 1 / 4


@pytest.mark.parametrize(
    ("scenario", "safe", "guarantee"),
    [
        ("random:n=30", "batching-exact", 0.3 / 10),
        ("pair-cost:n=30", "risk-threshold", 0.3 * 1.5 + 0.7 * 2),
        ("ride-cost:n=30", "batching-exact", 0.3 * 1.9 + 0.7 * 3),
    ],
)
def test_hedging_mixes_expectations_exactly(scenario, safe, guarantee):
    names = [
        "hedged:p=0.3,policy=priced-greedy:alpha=1,gamma=2",
        safe,
        "priced-greedy:alpha=1,gamma=2",
    ]
    hedged, paper, other = evaluate(scenario, names, episodes=1).results
    assert hedged.value == pytest.approx(0.3 * paper.value + 0.7 * other.value, rel=1e-12)
    assert (hedged.guarantee, hedged.notes) == (pytest.approx(guarantee), ())
