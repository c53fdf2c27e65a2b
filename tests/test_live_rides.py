"""Rides in a dispatcher, beside the same rides in a table."""

import numpy as np
import polars as pl
import pytest
from test_markets import trips_table

from baselines.reopt import Reopt
from hypermatch_env import (
    Dispatcher,
    HyperMatchError,
    Market,
    backtest,
)
from hypermatch_env.trips import read_trips


def grid():
    networkx, rng = pytest.importorskip("networkx"), np.random.default_rng(0)
    graph = networkx.DiGraph()
    for one, other in networkx.grid_2d_graph(14, 14).to_directed().edges:
        for row, column in (one, other):
            graph.add_node(14 * row + column, y=52.35 + row / 400, x=4.89 + column / 300)
        if rng.random() < 0.9:
            graph.add_edge(
                14 * one[0] + one[1], 14 * other[0] + other[1], length=280 + 60 * rng.random()
            )
    return graph


def live_equals_backtest(market, table, wait):
    (learner := Reopt()).learns = True
    instance, dispatcher = market.instance(table, wait=wait), Dispatcher(market, learner, wait=wait)
    rows = table.to_dicts()
    outcomes = [
        x
        for i, t in zip(instance.ids, instance.times, strict=True)
        for x in dispatcher.submit(i, rows[int(i) - 1], t)
    ]
    outcomes += dispatcher.tick(instance.due[-1])
    history = dispatcher._stream.pools.history
    edges = dict(
        zip(
            map(tuple, history.arrays.members[: history.revealed]),
            history.arrays.weights,
            strict=False,
        )
    )
    assert edges == pytest.approx(
        dict(zip(map(tuple, instance.members), instance.weights, strict=True))
    )
    assert history.arrays.features[: instance.n] == pytest.approx(instance.features)
    assert sum(x.gain for x in outcomes) == pytest.approx(
        backtest(instance, "reopt").results[0].gain, rel=0.01
    )
    return len(edges)


@pytest.mark.parametrize("objective", ["max", "min"])
def test_live_rides_have_the_edges_of_the_table(objective):
    assert live_equals_backtest(Market.rides(objective=objective), trips_table(2), 30) > 200


@pytest.mark.slow
def test_live_rides_on_streets_have_the_edges_of_the_table():
    assert live_equals_backtest(Market.rides(grid(), snap_m=300), trips_table(3), 30) > 100


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("roads", "trips"), [("fleetpy", "fleetpy"), ("Delft.graphml", "delft")])
def test_live_rides_with_stop_only_nodes_and_long_streets(shared, roads, trips):
    pytest.importorskip("networkx")
    options = {"roads": shared / "roads" / roads, "metres": roads == "fleetpy"}
    found = read_trips(shared / "roads" / f"{trips}_requests.csv", limit=150, **options)
    rows = np.c_[found.pickups, found.dropoffs, found.times]
    table = pl.DataFrame(rows, trips_table(0).columns, orient="row")
    assert live_equals_backtest(Market.rides(**options), table, 300) > 30


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pickup_lat": 99}, "out of range"),
        ({"pickup_lat": 5}, "over 100 km"),
        ({"pickup_lon": None}, "not a number"),
    ],
)
def test_a_live_ride_is_screened_as_trips_are(change, message):
    with pytest.raises(HyperMatchError, match=message):
        Dispatcher(Market.rides(), wait=9).submit(
            "a", trips_table(0).row(0, named=True) | change, 0
        )
