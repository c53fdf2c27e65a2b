"""`adaptive` where waiting has a cost: in a game's duels, and on New York's streets."""

from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from baselines import tune
from benchmarks.city import RUSH
from benchmarks.results.page import JOBS, PICTURES, Rows, with_error
from hypermatch_env import Instance, Market, backtest
from hypermatch_env.environment import canvas
from hypermatch_env.scoring.workers import Workers
from hypermatch_env.trips import read_trips, trip_instances

PLAYERS_A_SECOND = 20
_PLAYERS = 6_000
_MEAN_WAIT = 30.0


def _quality(rows: list[dict[str, Any]]) -> float:
    one, other = rows
    gap = abs(one["rating"] - other["rating"])
    return 2 * (1 - gap / 400 - 0.15 * (one["region"] != other["region"]))


DUELS = Market(gain=_quality, k=2, features=["rating", "region"], wait_cost=0.01)


def player_table(rng: Generator, count: int, rate: float = PLAYERS_A_SECOND) -> dict[str, Any]:
    """The columns of so many players or parties, who stay 60 s on average."""
    time = rng.exponential(1 / rate, count).cumsum()
    table = {"time": time, "left": time + rng.exponential(60, count)}
    table["rating"] = rng.normal(1600, 350, count)
    table["region"] = rng.choice(3, count, p=[0.5, 0.3, 0.2])
    return table


def players(rng: Generator) -> Instance:
    """Duels, in which a second costs 0.01."""
    return DUELS.instance(pl.DataFrame(player_table(rng, _PLAYERS)), wait=30)


def duels() -> Rows:
    """The net value for each player. `widening` is tuned on another seed."""
    rule = tune(players, "widening", episodes=1, seed=1).policy
    found = backtest(players, ["adaptive", "greedy"], baseline=rule, episodes=4, time_limit=1)
    yield ["policy", "net value per player", "lead over `widening`"]
    for x in found.summary:
        lead = ""
        if x.saving is not None and x.ci95:
            lead = with_error(x.saving / _PLAYERS, (0, x.ci95[1] / _PLAYERS), sign="+")
        yield [f"`{x.policy}`", f"{x.value / _PLAYERS:.4f}", lead]


def frontier(trips: str, roads: str) -> Rows:
    """Draw the km saved against the mean wait on New York's streets, and read it at 30 s."""
    rush = read_trips(trips, roads=roads, start=RUSH)
    [longest] = trip_instances(rush, wait=120)
    rates = 0.001, 0.002, 0.004, 0.008, 0.012, 0.016, 0.024, 0.04
    fixed = {wait: trip_instances(rush, wait=wait)[0] for wait in (10, 20, 30, 40, 50, 60, 90)}
    lines = {
        "`adaptive`, with a cost of waiting and a limit of 120 s": [
            (longest.replace(wait_costs=np.full(longest.n, rate)), "adaptive") for rate in rates
        ],
        "`adaptive`, with a fixed wait": [(x, "adaptive") for x in fixed.values()],
        "`periodic`, once in each fixed wait": [
            (x, f"periodic:every={wait}") for wait, x in fixed.items()
        ],
        "`periodic`, with a limit of 120 s": [
            (longest, f"periodic:every={every}") for every in (5, 10, 20, 30, 45, 60, 90)
        ],
    }
    yield ["policy", "km saved"]
    with canvas.drawing(7, 4.4) as figure:
        axes = figure.subplots()
        colours = canvas.BLUE, canvas.ORANGE, canvas.GREEN, canvas.PURPLE
        for (name, plays), colour in zip(lines.items(), colours, strict=True):
            waits, saved = zip(*sorted(Workers(JOBS).run(_wait_and_gain, plays)), strict=True)
            axes.plot(waits, saved, "o-", color=colour, ms=4, label=name.replace("`", ""))
            yield [name, f"{np.interp(_MEAN_WAIT, waits, saved):,.0f}"]
        axes.axvline(_MEAN_WAIT, color=canvas.GREY, linewidth=0.8, zorder=0)
        axes.set(xlabel="mean wait, seconds", ylabel="km saved", xlim=(0, None))
        axes.legend(loc="lower right")
        canvas.save(figure, PICTURES / "frontier.png")


def _wait_and_gain(trial: tuple[Instance, str]) -> tuple[float, float]:
    [row] = backtest(*trial, time_limit=0.01).results
    return row.mean_wait, row.gain
