"""`adaptive` where waiting costs, requests withdraw or the gains change."""

from functools import partial
from statistics import fmean
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from baselines import tune
from benchmarks.city import RUSH
from benchmarks.results.page import JOBS, PICTURES, Rows, with_error
from examples.orders import market as warehouse
from hypermatch_env import Instance, Market, backtest, evaluate, generate
from hypermatch_env.engine.player import Player
from hypermatch_env.environment import canvas
from hypermatch_env.live.replays import Replay
from hypermatch_env.market import model_of
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.playing import play
from hypermatch_env.scoring.workers import Workers
from hypermatch_env.tables.reader import ReadOptions
from hypermatch_env.trips import read_trips, trip_instances

PLAYERS_A_SECOND = 20
_PLAYERS = 6_000
_RULES = "reopt", "greedy", "eager"
_CHANGE_AT, _AFTER = 600, 300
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
    yield ["policy", "net value for each player", "lead over `widening`", "mean wait"]
    for x in found.summary:
        lead = ""
        if x.saving is not None and x.ci95:
            lead = with_error(x.saving / _PLAYERS, (0, x.ci95[1] / _PLAYERS), sign="+")
        yield [f"`{x.policy}`", f"{x.value / _PLAYERS:.4f}", lead, f"{x.mean_wait:.2f} s"]


def impatient(rng: Generator, is_shown: bool = True) -> Instance:
    """Random pairs. Two in five requests withdraw with a chance of 0.4 in each step, and say so."""
    [x] = generate("random:n=400,d=16,k=2,degree=8", seed=int(rng.integers(2**31)))
    is_hasty = rng.random(x.n) < 0.4
    stays = np.minimum(rng.geometric(np.where(is_hasty, 0.4, 0.02)), x.patience)
    return x.replace(stays=stays, features=is_hasty[:, None] * float(is_shown))


def costs() -> Rows:
    """Mean ratios on scenarios."""
    sources: dict[str, Any] = {
        f"`{name}`": name
        for name in (
            "ride:d=24,wait_cost=0.08",
            "ride:d=24,wait_cost=0.08,quit=0.02",
            "warehouse:wait_cost=5",
            "kidney:quit=0.03",
        )
    }
    sources["a feature says who will quit"] = impatient
    sources["the same, without that feature"] = partial(impatient, is_shown=False)
    yield ["market", "`adaptive`", *(f"`{name}`" for name in _RULES)]
    for name, source in sources.items():
        best, *rest = evaluate(source, ["adaptive", *_RULES], episodes=100, jobs=JOBS).summary
        ratios = (f"{row.mean_ratio:.4f}" for row in rest)
        yield [name, with_error(best.mean_ratio, best.ci95), *ratios]


def withdrawals() -> Rows:
    """`adaptive`'s gain over that of the best simple rule, as orders are cancelled."""
    yield ["withdraw", "the best rule", "live", "in a backtest"]
    for share, gains in sorted(Workers(JOBS).run(_cancelled, [0.0, 0.03, 0.5, 1.0])):
        best = max(_RULES, key=lambda name: gains[name][0])
        leads = (
            gains["adaptive"][way] / max(gains[name][way] for name in _RULES) for way in range(2)
        )
        yield [f"{share:.0%}", f"`{best}`", *(f"{lead:.3f}" for lead in leads)]


def _cancelled(share: float) -> tuple[float, dict[str, Any]]:
    """Each policy's total gain: through the market's own function, and in a backtest."""
    orders = pl.read_csv("examples/orders.csv", try_parse_dates=True)
    waits = (orders["due"] - orders["placed_at"]).dt.total_seconds().fill_null(300).to_numpy()
    model, totals = model_of(warehouse), {name: np.zeros(2) for name in ("adaptive", *_RULES)}
    for seed in range(10 if share else 1):
        chances, moments = np.random.default_rng(seed).random((2, len(orders)))
        after = pl.Series(np.where(chances < share, moments * waits, np.nan), nan_to_null=True)
        table = orders.with_columns(cancel_after_seconds=after)
        rows = model.rows(model.read(table, ReadOptions()))
        live = Replay(warehouse.instance(table, wait=300), model, rows)
        for x in backtest(table, list(totals), market=warehouse, wait=300, time_limit=0.01).results:
            totals[x.policy] += live.play(make_policy(x.policy), x.policy, 0)["gain"].sum(), x.gain
    return share, totals


def changes() -> Rows:
    """`adaptive`'s gain over `greedy`'s, on the requests that follow a change in all gains."""
    yield ["market", "a fall to a tenth", "a tenfold rise"]
    for name in ("ride", "ride:patience=hidden", "random:wait_cost=0.01,quit=0.05", "lobby"):
        instances = generate(f"{name}{',' if ':' in name else ':'}n={_CHANGE_AT + _AFTER}", 20)
        cells = []
        for factor in (0.1, 10):
            ours, theirs = (
                fmean(_after_change(x, factor, policy) for x in instances)
                for policy in ("adaptive", "greedy")
            )
            cells.append(f"{ours / theirs:.2f}")
        yield [f"`{name}`", *cells]


def _after_change(x: Instance, factor: float, policy: str) -> float:
    x = x.replace(weights=x.weights * np.where(x.members.max(axis=1) >= _CHANGE_AT, factor, 1))
    episode = play(make_policy(policy), Player(x), np.random.default_rng(0)).episode
    gain = sum(commit.gain for commit in episode.commits if commit.edge[-1] >= _CHANGE_AT)
    return gain - episode.waiting_costs[_CHANGE_AT:].sum()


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
    yield ["policy", f"km saved at a mean wait of {_MEAN_WAIT:g} s"]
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
