"""`adaptive` where waiting costs, requests withdraw, or the gains change."""

import numpy as np
import polars as pl
import pytest

from baselines.adaptive.recent import change_in_level
from hypermatch_env import Dispatcher, Market, backtest, evaluate, generate
from hypermatch_env.engine.player import Player
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.playing import play

pytestmark = pytest.mark.slow


def episode(instance, policy="adaptive"):
    return play(make_policy(policy), Player(instance), np.random.default_rng(0)).episode


def ratio(source, policy="adaptive", episodes=6):
    return evaluate(source, policy, episodes=episodes).summary[0].mean_ratio


def impatient(rng, is_shown=True):
    """Random pairs. Two in five requests withdraw with a chance of 0.4 in each step, and say so."""
    [x] = generate("random:n=400,d=16,k=2,degree=8", seed=int(rng.integers(2**31)))
    is_hasty = rng.random(x.n) < 0.4
    stays = np.minimum(rng.geometric(np.where(is_hasty, 0.4, 0.02)), x.patience)
    return x.replace(stays=stays, features=is_hasty[:, None] * float(is_shown))


def test_it_is_good_where_waiting_costs():
    assert ratio("ride:d=24,wait_cost=0.08", episodes=16) > 0.58


@pytest.mark.parametrize("spec", ["ride:quit=0.003", "ride:quit=0.2", "kidney:quit=0.03"])
def test_it_keeps_up_with_the_best_simple_rule_at_any_risk(spec):
    assert ratio(spec) > 0.98 * max(ratio(spec, rule) for rule in ("reopt", "greedy", "eager"))


def test_it_learns_who_will_quit():
    assert ratio(impatient) > ratio(lambda rng: impatient(rng, is_shown=False)) + 0.03


def test_it_waits_for_deadlines_only_where_that_is_free():
    [free] = generate("ride")
    for x, waits in ((free, True), (free.replace(wait_costs=[0.2] * free.n), False)):
        groups = [made for made in episode(x).commits if made.gain]
        at_deadline = [made.time == x.deadlines[made.edge[0]] for made in groups]
        assert all(at_deadline) if waits else np.mean(at_deadline) < 0.3


def test_it_releases_those_for_whom_waiting_cannot_pay_once_their_grace_is_over():
    [x] = generate("ride:n=120")
    x = x.replace(wait_costs=[50] * x.n, grace=[3] * x.n)
    made = [one for one in episode(x).commits if one.time > 20]
    assert {one.time - one.edge[0] for one in made if not one.gain} == {3}
    assert max(one.time - one.edge[0] for one in made) == 3
    assert sum(one.gain > 0 for one in made) > 10


def test_no_unit_of_cost_matters():
    [x] = generate("ride:d=14,wait_cost=0.05,quit=0.05")
    scaled = {name: 1024 * getattr(x, name) for name in ("weights", "solo_costs", "wait_costs")}
    assert [c[:2] for c in episode(x.replace(**scaled)).commits] == [
        c[:2] for c in episode(x).commits
    ]


@pytest.mark.parametrize("factor", [0.1, 10])
@pytest.mark.parametrize("spec", ["ride:n=700", "ride:n=700,patience=hidden", "lobby:n=700"])
def test_it_follows_a_change_in_the_gains(spec, factor):
    [x] = generate(spec)
    x = x.replace(weights=x.weights * np.where(x.members.max(axis=1) >= 400, factor, 1))
    ours, greedys = (
        sum(made.gain for made in episode(x, policy).commits if made.edge[-1] >= 400)
        for policy in ("adaptive", "greedy")
    )
    assert ours > greedys


def test_a_change_is_found_where_it_is_and_noise_is_none():
    for seed in range(20):
        amounts = np.random.default_rng(seed).lognormal(0, 0.5, 400)
        assert change_in_level(amounts) == 0
        assert abs(change_in_level(amounts * np.where(np.arange(400) < 390, 1, 0.1)) - 390) <= 2


def test_live_it_learns_untold_that_everyone_cancels():
    dispatcher = Dispatcher(Market(gain=lambda rows: 1, k=2), wait=60)
    for second in range(300):
        dispatcher.cancel(second - 5, now=second)
        dispatcher.submit(second, {}, now=second)
    assert dispatcher.stats()["matched"] >= 294


def duels(times):
    ratings = np.random.default_rng(0).random(len(times))
    return [{"time": time, "rating": x} for time, x in zip(times, ratings, strict=True)]


DUELS = {"gain": lambda rows: 1 - abs(rows[0]["rating"] - rows[1]["rating"]), "k": 2}


def test_when_arrivals_stop_it_does_not_hold_the_pool_until_it_is_due():
    market = Market(**DUELS, features=["rating"], wait_cost=0.005)
    found = backtest(duels(np.arange(101.0)), market=market, wait=3600, time_limit=0.1)
    assert max(row.wait for row in found.groups) < 600
    assert [row.outcome for row in found.groups].count("released") == 1


def test_it_lets_a_time_stamps_requests_all_come_before_it_decides():
    market = Market(**DUELS, features=["rating"], wait_cost=0.01)
    table = duels(np.repeat(np.arange(12) * 60.0, 10))
    ours, greedys = backtest(table, ["adaptive", "greedy"], market=market, wait=120).results
    assert ours.ratio > 0.95 > greedys.ratio


def closeness(rows):
    return 2 - 8 * abs(rows[0]["x"] - rows[1]["x"])


def two_sided(rows):
    return (rows[0]["side"] != rows[1]["side"]) * (2 - 2 * abs(rows[0]["x"] - rows[1]["x"]))


AWKWARD = {  # Each has its gain, k, wait cost, gaps between arrivals and ages of withdrawal.
    "equal gains": (lambda rows: 2, 2, 0.5, None, None),
    "only full triples": (lambda rows: 3 * (len(rows) == 3), 3, 0.4, None, None),
    "bursts": (closeness, 2, 0.1, lambda gaps: np.where(np.arange(400) % 4, gaps / 2, 100), None),
    "a sudden rush": (closeness, 2, 0.05, lambda gaps: gaps * np.repeat([50, 1], 200), None),
    "a scarce side": (two_sided, 2, 0.05, None, None),
    "a scarce side that withdraws": (two_sided, 2, 0, None, lambda shares: 20 * shares),
    "a time-out": (closeness, 2, 0, None, lambda shares: 5 + 0 * shares),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_it_is_not_far_behind_a_simple_rule_in_awkward_markets(name):
    gain, k, cost, spaced, ages = AWKWARD[name]
    rng = np.random.default_rng(0)
    gaps, (x, sides, shares) = rng.exponential(1, 400), rng.random((3, 400))
    table = pl.DataFrame({"time": (spaced or abs)(gaps).cumsum(), "x": x, "side": sides < 0.2})
    if ages:
        table = table.with_columns(left=table["time"] + ages(shares))
    market = Market(gain=gain, k=k, features=["x", "side"], wait_cost=cost)
    policies = ["adaptive", "greedy", "eager", "periodic:every=5,flush=true"]
    ours, *rules = backtest(table, policies, market=market, wait=12, time_limit=0.01).results
    assert ours.value > 0.95 * max(rule.value for rule in rules) > 0


def test_a_cancel_of_a_served_request_changes_nothing():
    ratings, found = np.random.default_rng(0).random(200), []
    for forwards_all in (True, False):
        dispatcher, outcomes = Dispatcher(Market(**DUELS, features=["rating"]), wait=20), []
        for second, rating in enumerate(ratings):
            outcomes += dispatcher.tick(now=second - 0.5)
            if forwards_all or all(str(second - 4) not in x.ids for x in outcomes):
                outcomes += dispatcher.cancel(second - 4, now=second - 0.5)
            outcomes += dispatcher.submit(second, {"rating": rating}, now=second)
        found.append(outcomes)
    assert found[0] == found[1] != []
