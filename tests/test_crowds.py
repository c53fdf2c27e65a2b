"""The dispatcher's budget of groups."""

import itertools
from collections import Counter

import numpy as np
import pytest
from test_dispatcher import drained
from test_live_rides import grid
from test_markets import trips_table

from benchmarks import crowds
from hypermatch_env import Dispatcher, Market, backtest, evaluate
from hypermatch_env.live import pools, search
from hypermatch_env.live.replays import Replay
from hypermatch_env.market import market_of
from hypermatch_env.markets import live_groups


def burst(market, count, policy="adaptive", **options):
    dispatcher = Dispatcher(market, policy, wait=60, **options)
    for number, (x, y, noise) in enumerate(np.random.default_rng(0).random((count, 3)).tolist()):
        dispatcher.submit(number, {"id": str(number), "x": x, "y": y, "noise": noise}, 0)
    return dispatcher


@pytest.mark.parametrize("compatible", [None, lambda a, b: abs(a["x"] - b["x"]) < 0.5])
@pytest.mark.parametrize("k", [2, 3, 5])
@pytest.mark.parametrize("budget", [1, 30])
def test_no_request_is_in_more_groups_than_the_budget_at_one_time(
    k, compatible, budget, monkeypatch
):
    monkeypatch.setattr(live_groups, "_MOST_PARTNERS", 10)
    groups = []
    market = Market(lambda x: groups.append(x) or crowds.flat_fee(x), k=k, compatible=compatible)
    dispatcher = burst(market, 70, budget=budget)
    most = max(Counter(x[-1]["id"] for x in groups if x[1:]).values())
    assert budget / 2 < most <= budget
    groups.clear()
    ends = drained(dispatcher)
    assert len(groups) <= 70 * budget and sum(len(x[2:]) for x in ends) == 70
    for group in groups:
        assert [int(x["id"]) for x in group] == sorted({int(x["id"]) for x in group})
        assert not compatible or all(compatible(*x) for x in itertools.combinations(group, 2))
    assert budget == 1 or dispatcher.stats()["matched"] >= 66


def test_a_crowd_of_pairs_keeps_few_edges_but_a_backtest_keeps_all(monkeypatch):
    monkeypatch.setattr(search, "_MOST_PARTNERS", 50)
    market = Market(crowds.flat_fee, k=2)
    dispatcher = burst(market, 150, budget=200)
    assert dispatcher._stream.pools.history.revealed <= 51 * 50 / 2 + 99 * 36
    assert {x[1] for x in drained(dispatcher)} == {"matched"}
    rows = [{"time": 0, "x": x, "y": 0} for x in np.random.default_rng(0).random(150)]
    listed = Replay(market.instance(rows, wait=9))
    list(listed.outcomes(dispatcher := Dispatcher(market_of(listed.model), "reopt", budget=1)))
    assert dispatcher._stream.pools.history.revealed == 150 * 149 / 2


def test_only_compatible_groups_count_towards_the_budget():
    market = Market(crowds.route, compatible=lambda a, b: abs(a["x"] - b["x"]) < 0.05)
    assert drained(burst(market, 100, budget=150)) == drained(burst(market, 100, budget=10**6))


def trio(rows):
    return None if len(rows) < 3 else 4 - crowds.route(rows) + np.hypot(rows[0]["x"], rows[0]["y"])


@pytest.mark.slow
@pytest.mark.parametrize("features", [["x", "y"], ["noise", "y", "x"], None])
@pytest.mark.parametrize("given", [{"cost": crowds.route, "objective": "min"}, {"gain": trio}])
def test_a_crowd_gains_nearly_what_it_would_with_no_budget(given, features):
    gains = []
    for budget in (300, 10**6):
        drained(dispatcher := burst(Market(**given, features=features), 75, budget=budget))
        gains.append(dispatcher.stats()["gain"])
    assert gains[0] > 0.975 * gains[1]


@pytest.mark.parametrize("policy", ["reopt", "adaptive", "shielded:cap=9,slack=1", "pretrained"])
def test_a_request_is_tried_again_when_it_falls_due(policy):
    market = Market(gain=lambda x: 1 if x[0]["odd"] and x[1]["odd"] else None, k=2, features=["x"])
    dispatcher = Dispatcher(market, policy, budget=4, d=99)
    dispatcher.submit("a", {"x": 0, "odd": "yes"}, 0, due=20)
    for number in range(40):
        dispatcher.submit(number, {"x": 9, "odd": ""}, 0, due=10)
    dispatcher.submit("b", {"x": 9, "odd": "yes"}, 1, due=30)
    assert drained(dispatcher)[-1] == (20, "matched", "a", "b")


@pytest.mark.parametrize(("policy", "learns"), [("greedy", False), ("eager", True)])
def test_groups_with_served_members_are_tried_only_for_a_policy_that_learns(policy, learns):
    calls = []
    market = Market(lambda x: calls.append(len(x)) or 1.0)
    dispatcher = burst(market, 40, policy, budget=50)
    calls.clear()
    dispatcher.submit("last", {}, 0)
    assert 40 < len(calls) <= 51 if learns else len(calls) <= 2


def test_the_past_is_bounded_by_its_edges_too(monkeypatch):
    monkeypatch.setattr(pools, "KEPT_EDGES", 3_000)
    dispatcher, most = Dispatcher(Market(crowds.flat_fee), wait=12), 0
    for now, (x, y) in enumerate(np.random.default_rng(0).random((250, 2)).tolist()):
        dispatcher.submit(now, {"x": x, "y": y}, now)
        history = dispatcher._stream.pools.history
        most = max(most, history.revealed - history.forgotten.edges)
    assert 3_000 < most < 5_000 < history.revealed / 3


@pytest.mark.slow
@pytest.mark.parametrize("has_streets", [False, True])
def test_rides_in_a_crowd_get_the_gains_that_the_table_has(has_streets):
    market = Market.rides(grid(), snap_m=300) if has_streets else Market.rides()
    table = trips_table(3)
    instance, dispatcher = market.instance(table, wait=60), Dispatcher(market, wait=60, budget=5)
    for vertex, (name, now) in enumerate(zip(instance.ids, instance.times, strict=True)):
        dispatcher.submit(vertex, table.row(int(name) - 1, named=True), now)
    drained(dispatcher)
    gains = dict(zip(instance.edges, instance.gains, strict=True))
    matched = {tuple(map(int, x.ids)): x.gain for x in dispatcher.outcomes() if x.gain}
    assert len(matched) > 10 and matched == pytest.approx({edge: gains[edge] for edge in matched})


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_five_against_five_is_served_live_and_in_a_backtest():
    table = crowds.party_table(np.random.default_rng(5), 60)
    rows = [{name: x[i].item() for name, x in table.items()} for i in range(len(table["time"]))]
    rule = "widening:start=1.5,fall=0.02"
    ours, theirs = backtest(rows, ["adaptive", rule], market=crowds.TEAMS, wait=30).results
    assert ours.value > theirs.value > 0.5 * table["size"].sum()


def test_adaptive_fills_large_lobbies_by_a_bar_and_releases_where_none_can_pay():
    policies = ["adaptive", "greedy"]
    ours, theirs = evaluate("lobby:k=5,d=14,n=300", policies, episodes=3, time_limit=0.01).summary
    assert ours.mean_value > 1.1 * theirs.mean_value
    dear = "lobby:k=5,d=14,n=300,patience=full,wait_cost=0.5"
    assert evaluate(dear, "adaptive", episodes=3, time_limit=0.01).summary[0].mean_value > -30
