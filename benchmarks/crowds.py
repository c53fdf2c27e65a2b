"""The dispatcher in crowds: bursts, a market in which every group is feasible, and large teams."""

import itertools
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks.measure import Row, medians, resident_mb, seconds
from benchmarks.results.waiting import DUELS, PLAYERS_A_SECOND, player_table
from hypermatch_env import Dispatcher, Market

_PARTIES = {1: 0.5, 2: 0.25, 3: 0.15, 5: 0.1}  # This has the share of the parties of each size.
_TEAM, _WAIT = 5, 30


def route(stops: list[dict[str, float]]) -> float:
    """A van drives out to the farthest stop, and round them all."""
    xs, ys = [stop["x"] for stop in stops], [stop["y"] for stop in stops]
    return 1 + max(map(math.hypot, xs, ys)) + 2 * (max(xs) - min(xs) + max(ys) - min(ys))


def flat_fee(stops: list[dict[str, float]]) -> float:
    """Sharing always pays, so every group is an edge."""
    return 10 + route(stops)


def lobby(parties: list[dict[str, Any]]) -> float | None:
    """Two full teams. Each player gains 1, less the ratings' range over 400 and 0.15 abroad."""
    sizes = [party["size"] for party in parties]
    if sum(sizes) != 2 * _TEAM:
        return None
    teams = (x for count in range(1, _TEAM + 1) for x in itertools.combinations(sizes, count))
    if _TEAM not in map(sum, teams):
        return None
    ratings, is_mixed = [x["rating"] for x in parties], len({x["region"] for x in parties}) > 1
    return 2 * _TEAM * (1 - (max(ratings) - min(ratings)) / 400 - 0.15 * is_mixed)


VANS = Market(route, features=["x", "y"])
TEAMS = Market(
    gain=lobby, k=10, features=["rating", "region", "size"], wait_cost=lambda x: 0.01 * x["size"]
)


def rows() -> Iterator[Row]:
    """All play `adaptive`, at the default budget."""
    large, small = medians(*(partial(seconds, partial(burst, n)) for n in (2_000, 200)), repeats=3)
    yield Row("a burst of 2,000 at k=3", f"{large:.1f} s", "200", f"{small:.2f} s", large / small)
    ours, whole = burst(300), burst(300, budget=10**6)
    yield Row("a burst of 300: its gain", f"{ours:.1f}", "no budget", f"{whole:.1f}", ours / whole)
    for cost in (0, 0.05):
        done = subprocess.run([sys.executable, "-m", __name__, str(cost)], capture_output=True)
        peak, early, median, slowest = map(float, done.stdout.split())
        what = f"every group feasible, waiting {'at a cost' if cost else 'free'}: peak memory"
        calls = f"{peak:.0f} MB; a call {1000 * median:.1f} ms, the slowest {slowest:.2f} s"
        yield Row(what, calls, "after 2,000", f"{early:.0f} MB", peak / early)
    yield from team_rows()
    yield from restart_rows()


def burst(count: int, **options: Any) -> float:
    """The gain of so many requests that come at once."""
    dispatcher = Dispatcher(VANS, wait=60, **options)
    for number, (x, y) in enumerate(np.random.default_rng(1).random((count, 2)).tolist()):
        dispatcher.submit(number, {"x": x, "y": y}, now=0)
    return _drained(dispatcher)["gain"]


def team_rows() -> Iterator[Row]:
    """Five against five. `widening` is tuned on a grid, on another seed."""
    grid = itertools.product((1.4, 1.7, 2.0, 2.3, 2.6), (0.02, 0.04, 0.08, 0.16))
    rules = (f"widening:start={start},fall={fall}" for start, fall in grid)
    rule = max(rules, key=lambda rule: _teams(rule, seed=0, duration=300))
    ours, took = list[float](), 0.0
    for seed in (1, 2, 3):
        took += seconds(lambda seed=seed: ours.append(_teams("adaptive", seed, 600)))
    net, theirs = fmean(ours), fmean(_teams(rule, seed, 600) for seed in (1, 2, 3))
    yield Row("five against five: time", f"{took:.0f} s", "real time", "1,800 s", took / 1800)
    what = "five against five: net value for each player"
    yield Row(what, f"{net:.4f}", f"`{rule}`", f"{theirs:.4f}", net / theirs)


def restart_rows() -> Iterator[Row]:
    """The duels for ten waits, after ten waits and a restart."""
    values = [[_duels(seed, restarts) for seed in range(4)] for restarts in (True, False)]
    ours, theirs = map(fmean, values)
    what = "duels after a restart: net value for each player"
    yield Row(what, f"{ours:.4f}", "no restart", f"{theirs:.4f}", ours / theirs)


def party_table(rng: np.random.Generator, duration: float) -> dict[str, Any]:
    """The columns of the parties that come in about so many seconds."""
    rate = PLAYERS_A_SECOND / sum(size * share for size, share in _PARTIES.items())
    table = player_table(rng, count := round(duration * rate), rate)
    return table | {"size": rng.choice(list(_PARTIES), count, p=list(_PARTIES.values()))}


def _teams(policy: str, seed: int, duration: float) -> float:
    """The net value for each player."""
    table = party_table(np.random.default_rng(seed), duration)
    dispatcher = Dispatcher(TEAMS, policy, wait=_WAIT)
    _play(dispatcher, _calls(table))
    return _net(_drained(dispatcher)) / table["size"].sum()


def _duels(seed: int, restarts: bool) -> float:
    """The net value for each player of the second half."""
    half = 10 * _WAIT
    table = player_table(np.random.default_rng(seed), 2 * half * PLAYERS_A_SECOND)
    calls = _calls(table)
    with tempfile.TemporaryDirectory() as folder:
        start = partial(Dispatcher, DUELS, wait=_WAIT, journal=Path(folder, "duels.db"))
        _play(dispatcher := start(), [x for x in calls if x[0] < half])
        before = _net(dispatcher.stats())
        if restarts:
            dispatcher.close()
            dispatcher = start()
        with dispatcher:
            _play(dispatcher, [x for x in calls if x[0] >= half])
            return (_net(_drained(dispatcher)) - before) / (table["time"] >= half).sum()


def _calls(table: dict[str, Any]) -> list[tuple[float, int, Any]]:
    """Each arrival and withdrawal, in order: its time, its request, and its row or None."""
    columns = [name for name in table if name not in ("time", "left")]
    rows = [{name: table[name][i] for name in columns} for i in range(len(table["time"]))]
    arrivals = zip(table["time"].tolist(), itertools.count(), rows)
    leaving = zip(table["left"].tolist(), itertools.count(), itertools.repeat(None))
    return sorted([*arrivals, *leaving], key=lambda call: call[0])


def _play(dispatcher: Dispatcher, calls: Sequence[tuple[float, int, Any]]) -> None:
    for now, request, row in calls:
        dispatcher.submit(request, row, now) if row else dispatcher.cancel(request, now)


def _drained(dispatcher: Dispatcher) -> dict[str, float]:
    while (due := dispatcher.next_due) is not None:
        dispatcher.tick(due)
    return dispatcher.stats()


def _net(stats: dict[str, float]) -> float:
    return stats["gain"] - stats["wait_cost"]


def _print_dense_stream(wait_cost: float, count: int = 20_000) -> None:
    """Play 120 arrivals in a wait. It runs in a process of its own, whose peak memory counts."""
    market = Market(flat_fee, features=["x", "y"], wait_cost=wait_cost)
    dispatcher, took, early = Dispatcher(market, wait=120), [], 0.0
    for now, (x, y) in enumerate(np.random.default_rng(1).random((count, 2)).tolist()):
        took.append(seconds(partial(dispatcher.submit, now, {"x": x, "y": y}, now)))
        early = resident_mb("VmHWM") if now < 2_000 else early
    print(resident_mb("VmHWM"), early, np.median(took), max(took))


if __name__ == "__main__":
    _print_dense_stream(float(sys.argv[1]))
