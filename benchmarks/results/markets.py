"""Every market against what people run today, the paper's algorithm and the planners."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.city import RUSH
from benchmarks.results import invented
from benchmarks.results.page import FOLDER, JOBS, SECOND_AGENT, Rows, with_error
from hypermatch_env import MisfitError, Report, Setting, backtest, evaluate, generate
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.sources import parts_of
from hypermatch_env.trips import read_trips, trip_instances

_RIVALS = "greedy", "reopt", "priced-reopt", "soft-reopt", "dual-reopt", "eager"
_SCENARIOS = {
    "random": 200,
    "ride": 200,
    "ride-cost": 200,
    "pair-cost": 200,
    "city": 4,
    "kidney": 100,
    "warehouse": 100,
    "warehouse:objective=min": 50,
    "lobby": 200,
    "ride:d=16,patience=hidden": 400,
    "pair-cost:patience=hidden": 100,
    "random:patience=hidden": 200,
    "kidney:patience=hidden": 100,
}
_INVENTED = 30  # instances of each


class _Market(NamedTuple):
    name: str
    paper: str
    report: Report


def markets(trips: str | None, roads: str | None, peers: Sequence[str]) -> Rows:
    """Mean ratios, with the half-widths of their intervals."""
    yield ["market", "instances", "`matchmaker`", "the paper's", "`reopt`", "`adaptive`"]
    for name, paper, report in _played(trips, roads, peers):
        rows = {row.policy: row for row in report.summary}
        shown = (rows.get(policy) for policy in ("matchmaker", paper, "reopt", "adaptive"))
        cells = (with_error(x.mean_ratio, x.ci95) if x else "" for x in shown)
        label = f"{name} (min)" if report.summary[0].objective == "min" else name
        yield [label, str(report.summary[0].instances), *cells]


def adaptive(trips: str | None, roads: str | None, peers: Sequence[str]) -> Rows:
    """Its paired lead over the best other planner, over `reopt` and over `greedy`."""
    yield ["market", "the best other planner", "lead over that", "over `reopt`", "over `greedy`"]
    for name, _, report in _played(trips, roads, peers):
        [rows] = report.ranked().values()
        rivals = [row.policy for row in rows if row.policy in _RIVALS]
        pairs = (("adaptive", x) if x in rivals else () for x in (rivals[0], "reopt", "greedy"))
        order = 1 if rows[0].objective == "max" else -1
        leads = (with_error(*report.difference(*x[::order]), sign="+") if x else "" for x in pairs)
        yield [name, f"`{rivals[0]}`", *leads]


def live(trips: str, roads: str) -> Rows:
    """The rush hour on streets through the dispatcher, beside `evaluate`."""
    rush, names = (
        rush_on_streets(trips, roads),
        ["adaptive", SECOND_AGENT, "reopt", "matchmaker", "greedy"],
    )
    stepped = {row.policy: row.mean_ratio for row in evaluate(rush, names).summary}
    yield ["policy", "`evaluate`", "`backtest`", "matched", "mean wait", "95% wait"]
    for x in backtest(rush, names).results:
        ratios, waits = (stepped[x.policy], x.ratio), (x.mean_wait, x.p95_wait)
        cells = *(f"{y:.4f}" for y in ratios), f"{x.matched:.1%}", *(f"{y:.1f} s" for y in waits)
        yield [f"`{x.policy}`", *cells]


def _played(trips: str | None, roads: str | None, peers: Sequence[str]) -> Iterator[_Market]:
    for name, episodes in _SCENARIOS.items():
        yield _market(f"`{name}`", name, episodes)
    if trips and roads:
        yield _market("New York's streets", rush_on_streets(trips, roads), None)
    for path in peers:
        yield _market(Path(path).stem, path, None)
    for maker in (*invented.DEVELOPMENT, *invented.HELD_OUT):
        name = maker.__name__ + ", held out" * (maker in invented.HELD_OUT)
        yield _market(name, list(generate(maker, _INVENTED)), None)


def _market(name: str, source: Any, episodes: int | None) -> _Market:
    settings = {Setting.of(part.draw(0)) for part in parts_of(source)}
    for_pairs = ("risk-threshold", "risk-threshold-ag") * all(x.k == 2 for x in settings)
    papers = fitting((*for_pairs, "batching-exact"), settings)
    rivals = fitting(_RIVALS, settings)
    rivals = [x for x in rivals if x != "eager" or "reopt" not in rivals]
    path = FOLDER / ("market-" + "".join(filter(str.isalnum, name)) + ".jsonl")
    policies = ["matchmaker", papers[0], *rivals, "adaptive"]
    return _Market(
        name, papers[0], evaluate(source, policies, episodes=episodes, jobs=JOBS, save=path)
    )


def fitting(names: Sequence[str], settings: set[Setting]) -> list[str]:
    """The policies that fit all these settings."""
    found = []
    for name in names:
        with contextlib.suppress(MisfitError):
            for setting in settings:
                make_policy(name).check(setting)
            found.append(name)
    return found


def rush_on_streets(trips: str, roads: str) -> Any:
    """New York's rush hour."""
    return trip_instances(read_trips(trips, roads=roads, start=RUSH), wait=60)[0]
