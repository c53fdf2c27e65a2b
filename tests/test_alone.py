"""Markets in which a request may be matched by itself."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from hypermatch_env import Dispatcher, Instance, Market, backtest, evaluate, solve


def full_lobby(parties):
    if sum(party["players"] for party in parties) != 4:
        return None
    ratings = [party["rating"] for party in parties]
    return 4 - (max(ratings) - min(ratings))


LOBBIES = Market(gain=full_lobby, k=4, features=["players", "rating"], alone=True)
FEW = [
    {"id": name, "time": time, "players": players, "rating": time / 2}
    for time, (name, players) in enumerate({"a": 3, "b": 4, "c": 1, "d": 2}.items())
]


def parties(n, sizes):
    rng = np.random.default_rng(0)
    columns = {"players": rng.choice(sizes, n), "rating": rng.random(n)}
    return pl.DataFrame({"time": rng.exponential(size=n).cumsum()} | columns)


def test_a_party_fills_a_lobby_only_where_the_market_allows_it():
    instance = LOBBIES.instance(FEW, wait=5)
    assert dict(zip(instance.edges, instance.weights, strict=True)) == {(0, 2): 3, (1,): 4}
    assert solve(instance).value == 7
    assert Market(gain=full_lobby, k=1, alone=True).instance(FEW, wait=5).edges == ((1,),)
    apart = Market(gain=full_lobby, compatible=lambda a, b: False, alone=True)
    assert apart.instance(FEW, wait=5).edges == ((1,),)
    pairs_only = Market(gain=lambda rows: rows[1]["time"] - rows[0]["time"] - 2, k=2)
    assert pairs_only.instance(FEW, wait=5).edges == ((0, 3),)


def test_the_command_keeps_alone_when_it_changes_k(hypermatch):
    Path("lobbies.py").write_text("from test_alone import LOBBIES")
    pl.DataFrame(FEW).write_csv("few.csv")
    assert not hypermatch(
        "table", "few.csv", "--market=lobbies:LOBBIES", "--wait=5", "-k1,2", "-ox"
    )[0]
    assert Instance.load("x/k1.json").edges == ((1,),)
    assert Instance.load("x/k2.json") == Market(
        gain=full_lobby, k=2, features=["players", "rating"], alone=True
    ).instance(FEW, wait=5)


def test_a_lone_edge_survives_a_restart_and_the_journal_knows_its_market(tmp_path):
    options = {"wait": 5, "journal": tmp_path / "j.db"}
    with Dispatcher(LOBBIES, "reopt", **options) as dispatcher:
        assert not any(dispatcher.submit(row["id"], row, row["time"]) for row in FEW)
    with Dispatcher(LOBBIES, "reopt", **options) as dispatcher:
        assert dispatcher.tick(9) == [
            (1, 5, "matched", ("a", "c"), 3),
            (2, 6, "matched", ("b",), 4),
            (3, 8, "expired", ("d",), 0),
        ]
    with pytest.warns(UserWarning, match="its alone was True"):
        Dispatcher(Market(gain=full_lobby, k=4, features=["players", "rating"]), **options).close()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("policy", ["greedy", "reopt", "adaptive", "pretrained"])
def test_the_main_policies_serve_every_full_party(policy):
    table = parties(150, [1, 2, 3, 4])
    instance, full = LOBBIES.instance(table, wait=6), table["players"].to_numpy() == 4
    groups = backtest(instance, policy).groups
    assert {x.outcome for x, is_full in zip(groups, full, strict=True) if is_full} == {"matched"}
    only_full = LOBBIES.instance(table.filter(full), wait=6)
    assert evaluate(only_full, policy).summary[0].mean_ratio == 1
