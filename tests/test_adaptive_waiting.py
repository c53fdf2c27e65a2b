"""`adaptive` where waiting costs, requests withdraw, or the gains change."""

import numpy as np
import pytest

from baselines.adaptive.recent import change_in_level
from benchmarks.results.waiting import impatient
from hypermatch_env import Dispatcher, Market, backtest, evaluate, generate
from hypermatch_env.engine.player import Player
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.playing import play

pytestmark = pytest.mark.slow


def episode(instance, policy="adaptive"):
    return play(make_policy(policy), Player(instance), np.random.default_rng(0)).episode


def ratio(source, policy="adaptive", episodes=6):
    return evaluate(source, policy, episodes=episodes).summary[0].mean_ratio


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
