"""This project's own results: each rule against a slow reading of it, and each ratio."""

import functools
import math

import numpy as np
import pytest
from conftest import DATA, case
from oracles import KINDS, coarse_instance, live_edges, small_instance

import baselines.batching
from baselines import HalfPrice, RandomPrice, minimax
from hypermatch_env import (
    HyperMatchError,
    Instance,
    MisfitError,
    Setting,
    backtest,
    evaluate,
    generate,
    solve,
)
from hypermatch_env.engine.player import NO_EDGES, Player
from hypermatch_env.offline.assumptions import assumptions_of
from hypermatch_env.offline.program import Packing
from hypermatch_env.scenarios import make_scenario
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.playing import play

THETA = (math.sqrt(5) - 1) / 2
SEEN = KINDS[:2]


def commits(policy, instance):
    episode = play(make_policy(policy), Player(instance), np.random.default_rng(0)).episode
    return [(commit.edge, commit.time) for commit in episode.commits]


def critical(instance, gone, time):
    return [v for v in range(instance.n) if instance.deadlines[v] == time and v not in gone]


def plain_half_price(instance, price):
    c, gone, made = instance.solo_costs, set(), []
    for time in range(instance.n + instance.d):
        while due := critical(instance, gone, time):
            u, options = due[0], [(c[due[0]], ())]
            for edge, w in live_edges(instance, gone, time).items():
                if u in edge:
                    options.append((w - price * sum(c[v] for v in edge if v != u), edge))
            _, edge = min(options)
            gone |= {u, *edge}
            made += [(edge, time)] * bool(edge)
    return made


def plain_threshold(instance, theta):
    c, gone, made = instance.solo_costs, set(), []
    for time in range(instance.n + instance.d):
        while True:
            live = live_edges(instance, gone, time).items()
            risks = [(w / apart if (apart := sum(c[v] for v in e)) else 1, e) for e, w in live]
            if not risks or min(risks)[0] > theta:
                break
            gone |= set(min(risks)[1])
            made.append((min(risks)[1], time))
    return made


def plain_random_price(instance):
    """The expected cost, over every vertex's own draw."""
    c, a = instance.solo_costs, 1 / (36 * max(instance.d - 1, 1))
    beta = (1 - 5 * a) / 2
    h, rho = 1 + a - beta, 1 + a + beta

    @functools.cache
    def cost(gone):
        waiting = [(instance.deadlines[v], v) for v in range(instance.n) if v not in gone]
        if not waiting:
            return 0.0
        time, u = min(waiting)
        w = {sum(e) - u: x for e, x in live_edges(instance, gone, time).items() if u in e}
        t = {i: w[i] - beta * c[i] for i in w} | {u: c[u]}
        level, x = min(t.values()) + a * c[u], dict.fromkeys(t, 0.0)
        for i in w:
            if c[i] > 0:
                x[i] = min(max(0, level + (1 + a) * c[i] - rho * w[i]) / (h * c[i]), 6 * a / h)
        least, rest = [i for i in t if t[i] == min(t.values())], 1 - sum(x.values())
        for i in least:
            x[i] += rest / len(least)
        return sum(p * (w.get(i, c[u]) + cost(gone | {u, i})) for i, p in x.items() if p)

    return cost(frozenset())


def varied(seed, k, kinds=SEEN):
    """Half meet the assumptions, with ties and zeros; the others meet none."""
    if seed % 2:
        return coarse_instance(seed, "min", k, kinds[seed // 2 % len(kinds)])
    return small_instance(seed, "min", n=12, d=2 + seed % 5, k=k, mixed=True)


@pytest.mark.parametrize("k", [2, 3, 4])
def test_half_price_and_the_threshold_follow_their_rules(k):
    made = 0
    for seed in range(60):
        instance, price = varied(seed, k), (0.5, 0.25, 0.5, 0, 1)[seed % 5]
        assert commits(f"half-price:price={price}", instance) == plain_half_price(instance, price)
        instance, theta = varied(seed, k, KINDS), (THETA, 0.5, 0.75)[seed % 3]
        expected = plain_threshold(instance, theta)
        assert commits(f"risk-threshold-ag:theta={theta}", instance) == expected
        made += len(expected)
    assert made > 60


def test_random_prices_exact_expectation_is_that_of_its_rule():
    instances = [varied(seed, 2) for seed in range(120)]
    rows = evaluate(instances, "random-price").results
    assert [x.value for x in rows] == pytest.approx(list(map(plain_random_price, instances)), 1e-12)
    assert not any(row.notes for row in rows)


def test_random_price_plays_at_the_chances_that_it_states():
    pairs = [(0, 1), (0, 2), (0, 3), (1, 3), (1, 4)]
    instance = Instance(
        objective="min",
        n=5,
        d=5,
        k=2,
        patience=[5, 4, 3, 2, 1],
        edges=pairs,
        weights=[1] * len(pairs),
        solo_costs=[1] * 5,
    )
    policy, player, rng = RandomPrice(), Player(instance), np.random.default_rng(0)
    values = [play(policy, player, rng).value for _ in range(600)]
    error = 4 * np.std(values) / math.sqrt(len(values))
    assert error > 0
    assert np.mean(values) == pytest.approx(plain_random_price(instance), abs=error)


def test_random_price_says_when_it_is_sampled(monkeypatch):
    monkeypatch.setattr(RandomPrice, "most_moves", 3)
    [row] = evaluate(case("fork-1"), "random-price").results
    assert (row.notes, row.guarantee) == (("its expectation is sampled",), 3 / 2 - 1 / 48)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("k", [2, 3, 4])
def test_the_guarantees_under_min_hold_with_ties_and_zeros(k, kind):
    bounds = {"risk-threshold-ag": {2: 1 + THETA, 3: math.sqrt(5), 4: 1 + 3 * THETA}[k]}
    bounds["risk-threshold-ag:theta=0.4"] = {2: 2, 3: 2.5, 4: 2.9}[k]
    if kind != "hidden":
        bounds["half-price"] = (k + 1) / 2
        bounds["half-price:price=0.4"] = {2: 1.6, 3: 2, 4: 2.4}[k]
        bounds |= {"random-price": 3 / 2 - 1 / 96} if k == 2 else {}
    report = evaluate([coarse_instance(seed, "min", k, kind) for seed in range(50)], list(bounds))
    assert {row.policy: row.guarantee for row in report.summary} == pytest.approx(bounds)
    assert all(1 - 1e-12 <= row.ratio <= row.guarantee + 1e-12 for row in report.results)


@pytest.mark.parametrize("kind", KINDS)
def test_batching_earns_each_arrivals_heaviest_edge_once_in_d(kind):
    for seed in range(24):
        instance = coarse_instance(seed, "max", 2 + seed % 3, kind)
        at_once = (live_edges(instance, (), t).items() for t in range(instance.n))
        best = [max((w for e, w in x if e[-1] == t), default=0) for t, x in enumerate(at_once)]
        names = ["batching-exact", "batching-greedy", "batching-depth-k"]
        for row in evaluate(instance, names).results:
            assert row.guarantee == 1 / instance.d
            assert row.value * instance.d >= sum(best) - 1e-12 >= row.opt - 2e-12


def test_a_solver_that_stops_early_gives_way_to_greedy(monkeypatch):
    monkeypatch.setattr(baselines.batching, "pack", lambda *_: Packing(NO_EDGES, 0, 1e9, False))
    exact, greedy = evaluate(case("max-patience"), ["batching-exact", "batching-greedy"]).results
    assert (exact.value, exact.guarantee) == (greedy.value, greedy.guarantee)
    assert exact.notes == ("its solver was limited on some batches",)
    assert evaluate(case("fork-1"), "batching-exact").results[0].guarantee is None


def test_under_min_the_guarantees_need_assumption_1_alone():
    def guarantees(weight):
        sizes = {"objective": "min", "n": 2, "d": 2, "k": 2, "solo_costs": [2, 2]}
        instance = Instance(**sizes, edges=[(0, 1)], weights=[weight])
        names = ["half-price", "random-price", "risk-threshold-ag", "risk-threshold-ag:theta=1"]
        return [row.guarantee is not None for row in evaluate(instance, names).results]

    assert (guarantees(1.9), guarantees(3)) == ([False] * 4, [True] * 4)
    assert guarantees(4.1) == [True, True, True, False]


@pytest.mark.parametrize("policy", ["half-price", "random-price"])
def test_the_prices_need_to_see_a_deadline_come_and_run_live(policy):
    with pytest.raises(MisfitError, match="hidden"):
        evaluate("pair-cost:patience=hidden", policy)
    source = "pair-cost:n=40,patience=mixed"
    [live], [row] = backtest(source, policy).results, evaluate(source, policy, episodes=1).results
    assert live.value == pytest.approx(row.value, rel=1e-3)


def test_a_price_is_between_0_and_1():
    with pytest.raises(HyperMatchError, match="price"):
        HalfPrice(1.1)


def test_a_hedge_needs_assumption_2_for_the_policy_that_has_no_guarantee():
    sizes = {"objective": "min", "n": 2, "d": 2, "k": 2, "solo_costs": [2, 2]}
    instance = Instance(**sizes, edges=[(0, 1)], weights=[1e6], deadline_kind="hidden")
    rows = evaluate(instance, [f"hedged:p={p},policy=random" for p in (0.5, 1)]).results
    assert [row.guarantee for row in rows] == [None, pytest.approx(1 + THETA)]


def test_only_known_deadlines_can_show_full_patience():
    [full], [mixed] = generate("ride:n=30"), generate("ride:n=30,patience=mixed")
    others = [mixed, *(full.replace(deadline_kind=kind) for kind in KINDS[1:])]
    assert Setting.of(full).full_patience
    assert not any(Setting.of(x).full_patience for x in others)


def test_triples_is_the_stored_family():
    stored = [Instance.load(path) for path in sorted((DATA / "triples").iterdir())]
    assert make_scenario("triples:length=2").instances() == stored


@pytest.mark.parametrize("length", [1, 2, 3])
@pytest.mark.slow
def test_no_deterministic_policy_beats_half_price_on_triples(length):
    source, bound = f"triples:length={length}", (2 * length + 1) / (length + 1)
    best = minimax(source)
    assert best.deterministic == pytest.approx(bound)
    assert best.ratio == pytest.approx((5 / 4, 4 / 3, 11 / 8)[length - 1])
    [row] = evaluate(make_scenario(source).instances(), "half-price").summary
    assert (row.worst_ratio, row.guarantee) == (pytest.approx(bound), 2)


def test_triples_has_any_length():
    one, other = generate("triples:length=120", 2)
    assert Instance.from_dict(one.to_dict()) == one
    assert assumptions_of(one).ride_like
    assert solve(one).value == 121
    assert one.edges[-300:] != other.edges[-300:]
    with pytest.raises(HyperMatchError, match="limit"):
        minimax("triples:length=120")
