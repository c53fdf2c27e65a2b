"""The rules on a timer, against their definitions, offline and live."""

import csv
import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from oracles import moments_of, timed_instance

from baselines import tune
from hypermatch_env import (
    Dispatcher,
    HyperMatchEnv,
    HyperMatchError,
    Instance,
    Market,
    Teacher,
    evaluate,
    generate,
)
from hypermatch_env.engine.player import Player
from hypermatch_env.engine.setting import Setting
from hypermatch_env.live.replays import Replay
from hypermatch_env.market import market_of
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.playing import play

RULES = [
    "periodic:every=3",
    "periodic:every=2.5,flush=true",
    "widening:start=1.5,fall=0.3",
    "widening:start=2,fall=0.5,every=0.7",
    "widening:start=0.5,fall=0",
    "matchmaker",
    "matchmaker:every=2",
]


def offline(x, spec):
    """Each commit's moment and edge, as `evaluate` plays them."""
    policy, made = make_policy(spec), []

    def act(pool, act=policy.act):
        plan = act(pool)
        made.extend((pool.now, pool.edges[edge]) for edge in plan.edges)
        return plan

    policy.act = act
    play(policy, Player(x), np.random.default_rng(0))
    return made


def live(x, spec):
    replay, kind = Replay(x), "hidden" if x.deadline_kind == "hidden" else "estimated"
    dispatcher = Dispatcher(market_of(replay.model), spec, deadline_kind=kind)
    outcomes = replay.outcomes(dispatcher)
    served = (outcome for outcome in outcomes if outcome.kind in ("matched", "released"))
    return [(outcome.time, tuple(map(int, outcome.ids))) for outcome in served]


def clocked_instances(objective):
    """With ties, costs and withdrawals, and every fifth with neither of the last two."""
    for seed in range(20):
        x = timed_instance(seed, objective, "due", n=30)
        yield x if seed % 5 else x.replace(wait_costs=None, stays=None, left=None)


@pytest.mark.parametrize("objective", ["max", "min"])
@pytest.mark.parametrize("spec", RULES)
def test_the_dispatcher_makes_the_same_commits_at_the_same_moments(objective, spec):
    made = [(offline(x, spec), live(x, spec)) for x in clocked_instances(objective)]
    assert all(ours == theirs for ours, theirs in made)
    assert sum(len(ours) for ours, _ in made) > 20


@pytest.mark.parametrize("clock", [None, "due"])
@pytest.mark.parametrize("every", [1, 2])
def test_widening_is_the_rule_as_its_users_write_it(clock, every):
    for seed in range(20):
        x, done, made = timed_instance(seed, "max", clock, n=30), set(), []
        (arrivals, ends), edges = moments_of(x), sorted(zip(x.edges, x.gains, strict=True))
        ticks = {(t, x.n) for t in range(0, 99, every) if t not in arrivals}
        for now, newest in sorted({*zip(arrivals, itertools.count()), *ticks}):
            pool = {v for v in range(min(newest + 1, x.n)) if arrivals[v] <= now <= ends[v]}
            for v in sorted(pool):
                own = [(e, g) for e, g in edges if v in e and g > 0 and set(e) <= pool - done]
                edge, gain = max(own, key=lambda pair: pair[1], default=((), 0))
                if edge and gain / len(edge) >= 1 - 0.2 * (now - arrivals[v]):
                    made.append((now, edge))
                    done.update(edge)
        assert offline(x, f"widening:start=1,fall=0.2,every={every}") == made != []


def path(times, weights, wait, **fields):
    """Requests on a clock, each with an edge to the next."""
    times, n = np.array(times, float), len(times)
    patience = times.searchsorted(times + wait, "right") - np.arange(n)
    edges = {"edges": [[i, i + 1] for i in range(n - 1)], "weights": weights}
    clock = {"times": times, "due": times + wait, "patience": patience}
    return Instance(objective="max", n=n, d=n, k=2, **edges, **clock, **fields)


def test_periodic_solves_the_pool_after_all_the_arrivals_of_a_multiple():
    x = path([10, 50, 120, 120, 120], [2, 3, 2, 1], wait=200, wait_costs=[0.01] * 5)
    pairs = [(120, (0, 1)), (120, (2, 3))]
    assert offline(x, "periodic") == pairs
    assert offline(x, "periodic:flush=true") == [*pairs, (120, (4,))]
    assert offline(x.replace(wait_costs=None), "periodic:flush=true") == pairs
    for spec in ("hedged:p=0,policy=periodic", "shielded:slack=1,cap=3,policy=periodic"):
        assert offline(path([10, 50, 130], [2, 1], wait=200), spec) == [(120, (0, 1))]


def test_wake_ups_end_with_the_clock_where_patience_outlasts_the_arrivals():
    x = path([10, 130, 140], [1, 0], wait=200).replace(patience=[3, 3, 3])
    assert offline(x, "periodic:every=135") == [(135, (0, 1))]


def test_periodic_does_not_make_up_for_a_round_at_which_nobody_waited():
    x = path([10, 470, 470], [0, 1], wait=20)
    assert offline(x, "periodic") == live(x, "periodic") == [(480, (1, 2))]


@pytest.mark.parametrize("start", [0, 1_700_000_000, -50])
def test_multiples_are_exact_in_decimals(start):
    for tenth in range(1, 30):
        tick = (10 * start + tenth) / 10
        x = path([tick - 0.05, tick], [1], wait=1).replace(due=[tick, tick])
        assert offline(x, "periodic:every=0.1") == [(tick, (0, 1))]


@pytest.mark.parametrize("spec", ["periodic:every=3,flush=true", "widening:start=2,fall=0.3"])
def test_they_play_the_same_when_asked_at_every_step(spec):
    [x] = generate("ride:n=60,wait_cost=0.05,quit=0.05")
    env, teacher, policy = HyperMatchEnv(x), Teacher(spec), make_policy(spec)
    policy.reset(Setting.of(x), np.random.default_rng(0))
    values = [evaluate(x, y).results[0].value for y in (spec, f"shielded:slack=1,policy={spec}")]
    for choose in (lambda: policy.act(env.pool), lambda: teacher.action(env)):
        env.reset(seed=0)
        while not env.step(choose())[2]:
            pass
        values.append(env.value)
    assert values[0] > 0
    assert values[2:] == pytest.approx([values[0]] * 2)


def test_a_round_of_matchmaker_is_a_third_of_the_median_wait_so_far():
    x = path([0, 10, 20], [0, 1], wait=90).replace(due=[3600, 100, 110])
    assert offline(x, "matchmaker") == [(30, (1, 2))]
    steps = {"objective": "max", "n": 12, "k": 2, "edges": [[0, 1]], "weights": [1]}
    for d in (9, 90):
        assert offline(Instance(**steps, d=d, patience=[9] * 11 + [d]), "matchmaker") == [
            (2, (0, 1))
        ]


@pytest.mark.parametrize(("kind", "ratio"), [("estimated", 0.6), ("hidden", 0.58)])
def test_one_late_due_time_does_not_spoil_matchmaker(kind, ratio):
    examples = Path(__file__).parents[1] / "examples"
    market = runpy.run_path(str(examples / "orders.py"))["market"]
    lines = (examples / "orders.csv").read_text().splitlines()
    rows = [
        {key: cell if key in ("placed_at", "due") else int(cell) for key, cell in row.items()}
        for row in csv.DictReader(lines)
    ]
    for due in ("", "2026-03-02 09:00:09"):
        rows[1]["due"] = due
        x = market.instance(rows, wait=300).replace(deadline_kind=kind)
        assert evaluate(x, "matchmaker").results[0].ratio == pytest.approx(ratio, abs=0.01)


@pytest.mark.parametrize("policy", ["periodic", "widening"])
def test_tuning_finds_a_timer_for_the_sources_units(policy):
    source = "warehouse:n=100,wait_cost=1"
    tuned = tune(source, policy, episodes=4, trials=16)
    default, ours = (evaluate(source, x, episodes=4).summary[0] for x in (policy, tuned.policy))
    assert ours.mean_ratio > default.mean_ratio + 0.02
    assert tuned.gain > tuned.default_gain


def pair_gain(rows):
    return 1.0


@pytest.mark.parametrize(("spec", "moment"), [("periodic", 240), ("widening", 170)])
@pytest.mark.parametrize("restart", [False, True])
def test_next_due_counts_wake_ups_and_a_restart_keeps_them(spec, moment, restart, tmp_path):
    def opened():
        return Dispatcher(Market(gain=pair_gain, k=2), spec, wait=600, journal=tmp_path / "j.db")

    dispatcher = opened()
    assert dispatcher.submit("a", {}, now=130) + dispatcher.submit("b", {}, now=135.5) == []
    if restart:
        dispatcher.close()
        dispatcher = opened()
        assert dispatcher.tick(dispatcher.next_due) == []
    with dispatcher:
        assert dispatcher.next_due == moment
        assert [(x.time, x.ids) for x in dispatcher.tick(500)] == [(moment, ("a", "b"))]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("periodic:every=0", "every must be a finite number at least 0.001"),
        ("periodic:flush=2", "flush must be true or false"),
        ("widening:fall=-1", "fall must be a finite number at least 0"),
    ],
)
def test_bad_parameters_are_named(spec, message):
    with pytest.raises(HyperMatchError, match=message):
        make_policy(spec)
