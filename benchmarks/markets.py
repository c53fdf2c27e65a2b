"""Building an instance from a function, and the time that `adaptive` takes to play."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from benchmarks.measure import Row, medians, seconds
from hypermatch_env import Market, generate
from hypermatch_env.engine.player import Player
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.playing import play

_CALL = 10e-6  # seconds
_SCENARIOS = {"ride": 10, "ride:d=30": 5, "kidney": 10, "warehouse": 10, "city": 1}


def rows() -> Iterator[Row]:
    """Medians of five, and of three for `adaptive`."""
    for k, wait in ((2, 10), (3, 10), (4, 8)):
        cost, inside = _slow_cost()
        build = _building(cost, 2_000, k, wait)
        runs = [(seconds(build), inside()) for _ in range(5)]
        whole, own = np.median(runs, axis=0)
        what = f"building 2,000 rows at k={k}, with a function of 10 us"
        yield Row(what, f"{whole:.2f} s", "inside the function", f"{own:.2f} s", whole / own)
    builds = (partial(seconds, _building(_slow_cost()[0], n, 3, 10)) for n in (20_000, 2_000))
    long, short = medians(*builds, repeats=3, warm_ups=0)
    yield Row(
        "building 20,000 rows at k=3", f"{long:.1f} s", "2,000", f"{short:.2f} s", long / short
    )
    for name, episodes in _SCENARIOS.items():
        players = list(map(Player, generate(name, episodes)))
        timers = (partial(seconds, partial(_play, x, players)) for x in ("adaptive", "dual-reopt"))
        ours, peer = (1000 * x / episodes for x in medians(*timers, repeats=3))
        what = f"an episode of `adaptive` on `{name}`"
        yield Row(what, f"{ours:,.0f} ms", "`dual-reopt`", f"{peer:,.0f} ms", ours / peer)


def _slow_cost() -> tuple[Callable[[Any], float], Callable[[], float]]:
    """A cost function, and one that takes the seconds spent in it so far."""
    spent = [0.0]

    def cost(group: list[dict[str, float]]) -> float:
        start = time.perf_counter()
        places = [row["x"] for row in group]
        value = 1 + 4 * (max(places) - min(places))
        while (now := time.perf_counter()) < start + _CALL:
            pass
        spent[0] += now - start
        return value

    def take() -> float:
        total, spent[0] = spent[0], 0.0
        return total

    return cost, take


def _building(cost: Callable[[Any], float], n: int, k: int, wait: float) -> Callable[[], object]:
    rng = np.random.default_rng(0)
    table = pl.DataFrame({"time": rng.exponential(1, n).cumsum(), "x": rng.random(n)})
    return partial(Market(cost, k=k, features=["x"]).instance, table, wait=wait)


def _play(name: str, players: list[Player]) -> None:
    for player in players:
        play(make_policy(name), player, np.random.default_rng(0))
