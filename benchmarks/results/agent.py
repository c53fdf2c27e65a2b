"""The shipped agent on every market, against the better of `adaptive` and `reopt`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import agents
from benchmarks.results import hasty, invented, learning
from benchmarks.results.markets import fitting, rush_hour
from benchmarks.results.page import FOLDER, JOBS, Rows, with_error
from hypermatch_env import Instance, Report, Setting, evaluate, generate
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT
from hypermatch_env.scenarios.sources import parts_of
from hypermatch_env.scoring.workers import Workers

_SCENARIOS = {
    "random": 1000,
    "ride": 1000,
    "ride-cost": 200,
    "pair-cost": 1000,
    "ride:d=16,patience=hidden": 1000,
    "city": 6,
    "kidney": 200,
    "warehouse": 100,
    "lobby": 300,
    "random:patience=hidden": 200,
    "kidney:patience=hidden": 100,
    **dict.fromkeys(learning.SCENARIOS, 300),
    "ride:d=24,wait_cost=0.08": 300,
    "ride:d=24,wait_cost=0.08,quit=0.02": 300,
    "warehouse:wait_cost=5": 100,
    "kidney:quit=0.03": 200,
    "city:quit=0.001": 6,
    "secretary": 100,
    "fork": 100,
    "chain": 100,
    "triples": 100,
}
_HELD_OUT = 60  # Each held-out market is scored on this many instances.
_TIME_LIMIT = 5.0  # In a dense one, ratios are against the bound that so many seconds find.
_TUNED_ON = hasty.crossing, hasty.seating
_RUNS = {"a minute from `pretrained`": ("pretrained", 1), "five from scratch": (None, 5)}


def agent(trips: str | None, roads: str | None, others: Sequence[str]) -> Rows:
    """The agent's paired leads, signed so that more is better under min too."""
    yield ["market", "instances", "mean ratio", "planner", "lead over that"]
    leads: dict[str, list[float]] = {"held out": [], "with wait costs or withdrawals": []}
    for name, source, episodes in markets(trips, roads, others):
        rivals = rivals_on(name, source, episodes)
        own = _sweep(name, source, episodes, ["pretrained"])
        both = replace(own, results=[*own.results, *rivals.results])
        [ranked], [row] = rivals.ranked().values(), own.summary
        best, order = ranked[0].policy, 1 if row.objective == "max" else -1
        lead = both.difference(*("pretrained", best)[::order])
        leads["held out"] += [lead[0]] * name.endswith("held out")
        leads["with wait costs or withdrawals"] += [lead[0]] * _first(source).delay_matters
        cells = f"{row.instances:,}", f"{row.mean_ratio:.4f}", f"`{best}`"
        yield [name + " (min)" * (order < 0), *cells, with_error(*lead, sign="+")]
    for kind, found in leads.items():
        yield [f"the mean of those {kind}", "", "", "", f"{fmean(found):+.4f}"]


def tuning() -> Rows:
    """Fine-tune, and train from scratch, on the same instances. Score both on others."""
    tasks = [(maker, name) for name in reversed(_RUNS) for maker in _TUNED_ON]
    runs = dict(Workers(JOBS).run(_train, tasks))
    yield ["market", "`adaptive`", "`pretrained`", *_RUNS, "the minute's lead"]
    for maker in _TUNED_ON:
        policies = {x: x for x in ("adaptive", "pretrained")}
        policies |= {name: runs[maker.__name__, name] for name in _RUNS}
        fresh = list(generate(maker, _HELD_OUT))
        report = evaluate(fresh, policies, jobs=JOBS, time_limit=_TIME_LIMIT)
        means = (f"{row.mean_ratio:.4f}" for row in report.summary)
        yield [maker.__name__, *means, with_error(*report.difference(*_RUNS), sign="+")]


def markets(
    trips: str | None, roads: str | None, others: Sequence[str]
) -> Iterator[tuple[str, Any, int | None]]:
    """Each market's name, its source and the number of instances to draw."""
    for name, episodes in _SCENARIOS.items():
        yield f"`{name}`", name, episodes
    if trips and roads:
        yield "New York's streets", rush_hour(trips, roads), None
        yield "New York in straight lines", rush_hour(trips, None), None
    for path in others:
        yield Path(path).stem, path, None
    for maker in (*invented.HELD_OUT, *hasty.HELD_OUT):
        # The agent's inputs were chosen with the car pool in view.
        name = maker.__name__ + ", held out" * (maker is not invented.carpool)
        yield name, list(generate(maker, _HELD_OUT)), None


def rivals_on(name: str, source: Any, episodes: int | None) -> Report:
    """The planners' results. They have a file of their own, which outlasts a change of agent."""
    return _sweep(
        name, source, episodes, fitting(("adaptive", "reopt"), {Setting.of(_first(source))})
    )


def _first(source: Any) -> Instance:
    return parts_of(source)[0].draw(0)


def _train(task: tuple[Any, str]) -> tuple[tuple[str, str], str]:
    maker, name = task
    start, minutes = _RUNS[name]
    folder = FOLDER / f"{maker.__name__}-from-{start or 'scratch'}"
    agents.train(generate(maker, _HELD_OUT, 1), folder, minutes=minutes, resume=True, start=start)
    return (maker.__name__, name), str(folder)


def _sweep(name: str, source: Any, episodes: int | None, policies: list[str]) -> Report:
    path = FOLDER / f"{policies[0]}-{''.join(filter(str.isalnum, name))}.jsonl"
    limit = _TIME_LIMIT if isinstance(source, list) else DEFAULT_TIME_LIMIT
    return evaluate(source, policies, episodes=episodes, jobs=JOBS, save=path, time_limit=limit)
