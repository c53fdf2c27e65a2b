"""Withdrawals and costs of waiting, from a table's rows and from live ones."""

import json
import math
import pickle

import numpy as np
import polars as pl
import pytest
from conftest import DATA
from test_markets import random_table, trips_table

from hypermatch_env import Dispatcher, HyperMatchError, Instance, Market, evaluate, solve
from hypermatch_env.base import limits
from hypermatch_env.trips import read_trips, trip_instances

ENDS = {"pickup_lat": 52.37, "pickup_lon": 4.89, "dropoff_lat": 52.35, "dropoff_lon": 4.92}
ROWS = [
    {"id": "b", "time": 20, "km": 3, "rush": 0.02, "free": 0} | ENDS,
    {"id": "a", "time": 0, "km": 5, "rush": 0.05, "free": 8} | ENDS,
]


def longest(rows):
    return max(row["km"] for row in rows)


@pytest.fixture(params=["function", "rides"])
def market(request):
    """Makes a market of either kind."""
    if request.param == "rides":
        return lambda **options: Market.rides(k=2, **options)
    return lambda **options: Market(longest, k=2, **options)


def at(*times, **columns):
    return pl.DataFrame({"time": times} | columns).with_columns(km=1, **ENDS)


def test_a_withdrawal_shortens_the_stay_and_hides_no_due_time(market):
    instance = market().instance(at(0, 10, 20, 30, left=[10, None, 99, None]), wait=25)
    assert instance.patience.tolist() == [3, 3, 2, 1]
    assert instance.stays.tolist() == [2, 3, 2, 1]
    assert instance.deadline_kind == "estimated"
    assert instance.edges == ((0, 1), (1, 2), (1, 3), (2, 3))
    assert instance == Instance.from_dict(instance.to_dict())


def test_a_withdrawal_counts_even_if_nobody_comes_before_the_due_time(market):
    instance = market().instance(at(0, 1, left=[5, 5]), wait=60)
    assert instance.stays.tolist() == instance.patience.tolist()
    values = [x.value for x in evaluate(instance, ["reopt", "eager"]).results]
    assert values == [0, instance.weights[0]]


@pytest.mark.parametrize("wait_cost", [None, 0.01])
@pytest.mark.parametrize("left", [[None] * 3, [25, None, 99]])
def test_if_nobody_withdraws_before_being_due_the_column_changes_nothing(market, left, wait_cost):
    table, priced = at(0, 10, 20, left=pl.Series(left, dtype=pl.Int64)), market(wait_cost=wait_cost)
    instance = priced.instance(table, wait=25)
    assert instance == priced.instance(table.drop("left"), wait=25)
    assert (instance.stays, instance.left) == (None, None)


def test_an_empty_column_of_withdrawals_is_as_none():
    path, market = DATA / "awkward_tables" / "empty_left.csv", Market(gain=len)
    assert market.instance(path, wait=9) == market.instance(path, wait=9, columns="left=none")
    trips = read_trips(at(0, 5, left=pl.Series([None, None], dtype=pl.Int64)))
    assert trip_instances(trips, d=2)[0].edges == ((0, 1),)


def test_only_a_part_with_a_withdrawal_has_stays(market):
    parts = market().instances(at(0, 1, 2, 3, left=[None, None, 2, None]), wait=9, split=2)
    assert parts[0].stays is None
    assert parts[1].stays.tolist() == [1, 1]


def test_the_limits_go_by_the_stays(market, monkeypatch):
    monkeypatch.setattr(limits, "MAX_D", 5)
    monkeypatch.setattr(limits, "MAX_CALLS_PER_REQUEST", 1)
    table = at(*range(9)).with_columns(left=pl.col("time") + 1)
    instance = market().instance(table, wait=1e6)
    assert (instance.d, instance.edges) == (5, tuple((i, i + 1) for i in range(8)))
    assert instance == Instance.from_dict(instance.to_dict())
    with pytest.raises(HyperMatchError, match="6 requests come while one waits"):
        market().instance(table.with_columns(left=pl.col("time") + 5), wait=1e6)


def test_the_changelogs_step_gives_the_instance_of_earlier_releases():
    x = Market(gain=len).instance(random_table(3), wait=5)
    old = x.replace(
        d=x.stays.max(),
        patience=x.stays,
        stays=None,
        due=x.due,
        left=x.left,
        deadline_kind="hidden",
    )
    assert old.digest[:16] == "d54b7f329f3c5bf6"
    assert Instance.from_dict(old.to_dict() | {"version": 3}).to_dict() == old.to_dict()


def test_the_order_of_day_and_month_is_asked_for_where_it_matters(market):
    empty = pl.Series([None, None], dtype=pl.String)
    days = at("1/2/26 8:00", "1/3/26 8:00", left=empty)
    assert market().instance(days, wait=60).patience.tolist() == [1, 1]
    assert market().instance(days, wait=1e7).patience.tolist() == [2, 1]
    for wait, wait_cost in ((1e5, None), (1e7, 1)):
        with pytest.raises(HyperMatchError, match="give `date_order"):
            market(wait_cost=wait_cost).instance(days, wait=wait)
    one_day = at("1/2/26 8:00", "1/2/26 8:01", left=["1/2/26 8:01", None])
    assert market(wait_cost=1).instance(one_day, wait=99).stays.tolist() == [2, 1]


FORMS = [
    ({"wait_cost": 0.05}, [0.05, 0.05], None, 1.0),
    ({"wait_cost": "rush", "grace": 5}, [0.05, 0.02], [5, 5], 0.75),
    ({"wait_cost": lambda row: row["km"] / 100, "grace": "free"}, [0.05, 0.03], [8, 0], 0.6),
    ({"wait_cost": np.float32(0.125), "grace": lambda row: row["km"]}, [0.125] * 2, [5, 3], 1.875),
]


@pytest.mark.parametrize(("options", "costs", "grace", "paid"), FORMS)
def test_a_table_and_a_dispatcher_charge_alike(market, options, costs, grace, paid, tmp_path):
    pl.DataFrame(ROWS).write_csv(tmp_path / "t.csv", separator=";", decimal_comma=True)
    for table in (ROWS, pl.DataFrame(ROWS), tmp_path / "t.csv"):
        instance = market(**options).instance(table, wait=60)
        assert (instance.to_dict()["wait_costs"], instance.to_dict().get("grace")) == (costs, grace)
        assert solve(instance).value == pytest.approx(instance.weights[0] - paid)
        assert instance == Instance.from_dict(instance.to_dict())
    live = Dispatcher(market(**options), "eager", wait=60)
    outcomes = [x for row in ROWS[::-1] for x in live.submit(row["id"], row, now=row["time"])]
    assert [x.ids for x in outcomes] == [("a", "b")]
    assert live.stats()["wait_cost"] == pytest.approx(paid)


def test_a_column_is_matched_as_a_feature_is(market):
    rows = [row | {"fee": {"Late": str(row["rush"])}} for row in ROWS]
    parts = market(wait_cost="fee.late").instances(rows, wait=60, split=1)
    assert [x.wait_costs.tolist() for x in parts] == [[0.05], [0.02]]


def test_a_function_sees_an_orders_lines(market):
    table = at(5, 0, 5, order=["A", "B", "A"])
    priced = market(wait_cost=lambda row: len(row["lines"]))
    assert priced.instance(table, wait=9, lines_of="order").wait_costs.tolist() == [1, 2]


def test_costs_follow_the_trips_that_are_kept_and_selected():
    table = trips_table(0).with_row_index("number", offset=1)
    table = table.with_columns(pickup_lat=pl.when(pl.col("number") % 3 > 0).then("pickup_lat"))
    trips = pickle.loads(pickle.dumps(read_trips(table, start=1100, limit=40)))
    for patience in ({"wait": 30}, {"d": 4}):
        for x in trip_instances(trips, **patience, wait_cost="number", split=25):
            assert x.wait_costs.tolist() == list(map(int, x.ids))


def test_no_cost_changes_nothing(market):
    plain = market().instance(ROWS, wait=60)
    assert market(wait_cost=0, grace=5).instance(ROWS, wait=60).to_dict() == plain.to_dict()
    assert repr(market(wait_cost=0)) == repr(market())


def test_the_instance_records_the_cost_and_a_journal_outlasts_it(market, tmp_path):
    priced = market(wait_cost="rush", grace=5)
    assert priced.instance(ROWS, wait=60).meta.items() >= {"wait_cost": "rush", "grace": 5}.items()
    assert repr(priced).endswith("wait_cost=rush, grace=5.0)")
    with Dispatcher(market(), "reopt", wait=60, journal=tmp_path / "j") as live:
        live.submit("a", ROWS[1], now=0)
    with Dispatcher(priced, "reopt", wait=60, journal=tmp_path / "j") as live:
        live.cancel("a", now=25)
        assert live.stats()["wait_cost"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grace": 5}, "give `wait_cost` too"),
        ({"wait_cost": -1}, "`wait_cost` must be a number from 0 .* not -1"),
        ({"wait_cost": math.nan}, "not nan"),
        ({"wait_cost": True}, "not True"),
        ({"wait_cost": np.ones(2)}, "a column's name or a function, not array"),
        ({"wait_cost": 1, "grace": math.inf}, "`grace` must be"),
        ({"wait_cost": "haste"}, "no column 'haste'"),
    ],
)
def test_a_bad_option_is_refused(market, options, message):
    with pytest.raises(HyperMatchError, match=message):
        market(**options).instance(ROWS, wait=60)


@pytest.mark.parametrize("form", ["rush", lambda row: row["rush"]], ids=["column", "function"])
@pytest.mark.parametrize("role", ["wait_cost", "grace"])
@pytest.mark.parametrize("cell", [-1, math.nan, 1e200, None, "soon", "absent"])
def test_a_bad_value_names_the_request_and_changes_nothing_live(market, cell, role, form):
    bad = {key: x for key, x in (ROWS[0] | {"rush": cell}).items() if x != "absent"}
    priced = market(**{"wait_cost": 0.01} | {role: form})
    with pytest.raises(HyperMatchError, match="the request 'b'"):
        priced.instance([bad, ROWS[1]], wait=60)
    live = Dispatcher(priced, "eager", wait=60)
    live.submit("a", ROWS[1], now=0)
    with pytest.raises(HyperMatchError, match="the request 'b'"):
        live.submit("b", bad, now=99)
    assert [x.ids for x in live.submit("b", ROWS[0], now=20)] == [("a", "b")]


def test_the_commands_keep_the_costs_in_every_variant(hypermatch, tmp_path):
    pl.DataFrame(ROWS).write_csv(tmp_path / "t.csv")
    (tmp_path / "priced.py").write_text(
        "from hypermatch_env import Market\nrides = Market.rides(wait_cost='rush', grace=5)"
    )
    lists = ["t.csv", "--wait", "60", "-k", "2,3", "--detour", "0,1"]
    hypermatch("trips", *lists, "--wait-cost", "rush", "--grace", "5", "-o", "trips")
    hypermatch("table", *lists, "--market", "priced:rides", "-o", "table")
    files = [json.loads(path.read_text()) for path in tmp_path.glob("t*/k*.json")]
    assert [(x["wait_costs"], x["grace"]) for x in files] == [([0.05, 0.02], [5, 5])] * 8


def test_solve_says_that_its_value_has_the_cost_of_waiting(hypermatch):
    Market(longest, wait_cost="rush").instance(ROWS, wait=60).save("x.json")
    assert hypermatch("solve", "x.json")[1].startswith("value, with the cost of waiting: 2 (opt")
