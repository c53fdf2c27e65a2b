"""Where waiting has a cost or vertices withdraw, each policy and tool is right, or refuses."""

import math

import numpy as np
import pytest
from conftest import DATA
from oracles import timed_instance

import baselines
from hypermatch_env import (
    Dispatcher,
    HyperMatchEnv,
    Instance,
    Market,
    MisfitError,
    Setting,
    backtest,
    evaluate,
    generate,
    load_report,
    solve,
)
from hypermatch_env.engine.player import Player
from hypermatch_env.scenarios import make_scenario
from hypermatch_env.scenarios.splits import cut
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.playing import play

BLIND = sorted(set(baselines.POLICIES) - {"adaptive", "hedged", "shielded", "random", "lookahead"})


def episode(x, policy):
    return play(make_policy(policy), Player(x), np.random.default_rng(0)).episode


@pytest.mark.parametrize("name", [*BLIND, "risk-threshold-ag:theta=1"])
def test_releases_change_no_match_of_a_policy_that_ignores_wait_costs(name):
    compared = 0
    for source in ("random:n=60,k=2", "ride:n=60", "pair-cost:n=60"):
        [x] = generate(source)
        try:
            make_policy(name).check(Setting.of(x))
        except MisfitError:
            continue
        free, costly = (episode(y, name) for y in (x, x.replace(wait_costs=[0.1] * x.n)))
        assert [c for c in costly.commits if len(c.edge) > 1] == list(free.commits)
        compared += 1
    assert compared


@pytest.mark.parametrize("clock", [None, "times", "due"])
@pytest.mark.parametrize("policy", ["random", "periodic:every=2.5"])
def test_an_episode_tells_what_each_vertexs_waiting_cost(clock, policy):
    for seed in range(12):
        played = episode(timed_instance(seed, "max", clock), policy)
        gain = sum(commit.gain for commit in played.commits)
        assert gain - played.waiting_costs.sum() == pytest.approx(played.value)


def test_batching_releases_those_whom_a_batch_leaves_over():
    x = Instance(objective="max", n=3, d=3, k=2, edges=[[0, 1]], weights=[5], wait_costs=[1] * 3)
    assert episode(x, "batching-exact:shift=0").commits == (((0, 1), 2, 5), ((2,), 2, 0))


def test_an_exact_expectation_counts_the_waiting():
    x = Instance(
        objective="min",
        n=3,
        d=3,
        k=2,
        edges=[[0, 1]],
        weights=[1],
        solo_costs=[1, 1, 1],
        wait_costs=[0.1, 0.01, 0.001],
        stays=[3, 3, 2],
    )
    [row] = evaluate(x, "random-price").results
    assert (row.value, row.notes) == (pytest.approx(2.211), ())


def test_the_batch_solvers_weigh_edges_net_of_waiting():
    edges = {"n": 4, "d": 4, "k": 2, "edges": [[0, 1], [0, 3]], "wait_costs": [1, 0, 0, 0]}
    x = Instance(objective="max", weights=[2, 3], **edges)
    assert baselines.greedy_matching(x) == baselines.depth_k_matching(x) == ((0, 1),)
    y = Instance(objective="min", weights=[4, 3], solo_costs=[3] * 4, **edges)
    assert baselines.weighted_greedy_matching(y) == ((0, 1),)


@pytest.mark.parametrize("objective", ["max", "min"])
def test_a_cut_keeps_the_costs_and_the_withdrawals(objective):
    x = timed_instance(3, objective, "due", n=20)
    piece = Instance.from_dict(cut(x, 5, 20).to_dict())
    for name in ("wait_costs", "grace", "stays"):
        assert getattr(piece, name).tolist() == getattr(x, name)[5:].tolist()
    assert solve(cut(x, 0, 20)).value == pytest.approx(solve(x).value)


@pytest.mark.parametrize("objective", ["max", "min"])
def test_a_future_has_costs_still_to_pay_and_withdrawals_of_its_own(objective):
    spec = f"ride:n=40,objective={objective},wait_cost=0.1,quit=0.25"
    model, env, rng = make_scenario(spec), HyperMatchEnv(spec), np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(15):
        env.step(0)
    pool, futures = env.pool, [model.future(env.pool, rng, 5) for _ in range(300)]
    x = Instance.from_dict(futures[0].to_dict())
    assert np.flatnonzero(x.wait_costs).tolist() == [*pool.vertices, *range(16, 21)]
    assert x.cost_of_waiting(pool.vertices, np.array(16.0)).tolist() == [0.1] * len(pool.vertices)
    assert (x.playable.members[:, 1] < 0).sum() == x.n
    last = np.array([y.last_steps[pool.vertices[pool.time_left > 0]] for y in futures])
    assert last.min() == 15
    assert (last > 15).mean(axis=0) == pytest.approx(0.75, abs=0.08)


@pytest.mark.parametrize("option", ["wait_cost=0.1", "quit=0.1"])
def test_the_analyses_refuse(option):
    source = f"ride:n=5,d=3,{option}"
    with pytest.raises(MisfitError, match="no bound with `wait_cost` or `quit`"):
        baselines.ceiling(source)
    for analyse in (
        lambda: baselines.minimax(generate(source)),
        lambda: baselines.trade_off(source, "greedy"),
        lambda: baselines.shield_trade_off(source, "greedy"),
    ):
        with pytest.raises(MisfitError, match="waiting has a cost or vertices withdraw"):
            analyse()


def test_a_run_that_knows_no_wait_costs_says_so():
    source = "ride:n=20,wait_cost=0.1"
    reason = "here waiting has a cost: use pretrained or adaptive"
    run = DATA / "release-0.3" / "runs" / "hindsight"
    with pytest.raises(MisfitError, match=reason):
        evaluate(source, run)
    with pytest.raises(MisfitError, match=reason):
        Dispatcher(Market(gain=len, k=2, wait_cost=1), run, wait=9)
    [row] = evaluate("ride:n=30,quit=0.1", run, episodes=1).summary
    assert "commits only at deadlines" in row.notes[0]
    text = " ".join(str(evaluate(source, episodes=2)).split())
    assert "no guarantee: the proofs need waiting to be free" in text
    assert "no guarantee" not in str(evaluate("ride:n=20", "greedy", episodes=2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "lead"),
    [("ride:d=16,quit=0.05", 0), ("ride:d=16,wait_cost=0.08", 0.01), ("delivery", 0.05)],
)
def test_the_shipped_agent_leads_adaptive_where_delay_matters(source, lead):
    report = evaluate(source, ["pretrained", "adaptive"], episodes=20)
    assert report.difference("pretrained", "adaptive")[0] > lead
    assert report.summary[0].notes == ()


def test_the_shipped_agent_releases_whom_no_wait_could_repay_but_none_in_grace():
    [x] = generate("ride:n=60")
    costs, grace = np.where(np.arange(60) % 3, 0.01, 1e3), np.where(np.arange(60) % 2, 0, 3)
    commits = episode(x.replace(wait_costs=costs, grace=grace), "pretrained").commits
    ended = {vertex: commit for commit in commits for vertex in commit.edge}
    assert all(ended[v].time - v <= grace[v] for v in range(6, 60, 3))
    assert all(len(c.edge) > 1 or c.time - v >= grace[v] for v, c in ended.items())


def parcels(times, wait, **waiting):
    """Backtest the shipped agent and `adaptive` on parcels that gain at most 52 a group."""
    rng = np.random.default_rng(0)
    rows = [{"time": time, "km": rng.integers(1, 13)} for time in times]
    market = Market(lambda x: 2 + 2 * max(y["km"] for y in x), features=["km"], **waiting)
    policies = ["pretrained", "adaptive"]
    return backtest(rows, policies, market=market, wait=wait, time_limit=0.01).results


STEADY = np.random.default_rng(1).exponential(20, 150).cumsum()


@pytest.mark.parametrize(
    ("times", "market", "wait"),
    [
        (STEADY, {"wait_cost": 1, "grace": 40}, 120),
        (np.arange(150) // 10 * 200, {"wait_cost": 1}, 120),
        (STEADY + np.arange(150) // 60 * 40_000, {"wait_cost": 0.05}, 3_600),
    ],
    ids=["a grace ends", "bursts", "nights"],
)
def test_live_the_shipped_agent_acts_in_time(times, market, wait):
    ours, theirs = parcels(times, wait, **market)
    assert ours.value > 0.85 * theirs.value > 0


def test_negative_ratios_are_printed_and_stored(tmp_path):
    sources = "ride:n=30,wait_cost=0.5", "ride:n=30,wait_cost=1000"
    report = evaluate(sources[0], "patient", episodes=3)
    low, high = report.summary[0].ci95
    assert report.rows()[1][2] == f"{low:.3f} to {high:.3f}"
    report = evaluate(sources[1], "patient", episodes=2, save=tmp_path / "sweep.jsonl")
    assert load_report(tmp_path / "sweep.jsonl").summary == report.summary
    assert report.summary[0][1:4] == (-math.inf, None, -math.inf)
