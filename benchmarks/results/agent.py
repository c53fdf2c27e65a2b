"""The shipped agent on every market, against the better of `adaptive` and `reopt`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import agents
from benchmarks.results import invented
from benchmarks.results.markets import fitting, rush_on_streets
from benchmarks.results.page import FOLDER, JOBS, Rows, with_error
from hypermatch_env import Instance, Report, Setting, evaluate, generate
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
    "secretary": 100,
    "fork": 100,
    "chain": 100,
    "triples": 100,
}
_HELD_OUT = 60  # Each held-out market is scored on this many instances.


def agent(trips: str | None, roads: str | None, others: Sequence[str]) -> Rows:
    """The agent's paired leads, signed so that more is better under min too."""
    yield ["market", "instances", "planner", "lead over that"]
    held_out = []
    for name, source, episodes in markets(trips, roads, others):
        rivals = rivals_on(name, source, episodes)
        own = _sweep(name, source, episodes, ["pretrained"])
        both = replace(own, results=[*own.results, *rivals.results])
        [ranked], [row] = rivals.ranked().values(), own.summary
        best, order = ranked[0].policy, 1
        if row.objective == "min":
            name, order = f"{name} (min)", -1
        lead = both.difference(*("pretrained", best)[::order])
        yield [name, f"{row.instances:,}", f"`{best}`", with_error(*lead, sign="+")]
        held_out += [lead[0]] * name.endswith("held out")
    yield ["the mean of those held out", "", "", f"{fmean(held_out):+.4f}"]


def tuning() -> Rows:
    """Fine-tune, and train from scratch, for five minutes each. Score both on other instances."""
    mine, fresh = (list(generate(invented.carpool, _HELD_OUT, seed)) for seed in (1, 0))
    runs = dict(Workers(JOBS).run(partial(_train, mine), ["pretrained", None]))
    policies = {"`--from pretrained`": runs["pretrained"], "`--algo hindsight`": runs[None]}
    policies |= {f"`{name}`": name for name in ("pretrained", "adaptive")}
    report = evaluate(fresh, policies, jobs=JOBS)
    yield ["policy", "mean ratio", "less that of `pretrained`"]
    for row in report.summary:
        lead = with_error(*report.difference(row.policy, "`pretrained`"), sign="+")
        yield [
            row.policy,
            with_error(row.mean_ratio, row.ci95),
            lead * (row.policy != "`pretrained`"),
        ]


def markets(
    trips: str | None, roads: str | None, others: Sequence[str]
) -> Iterator[tuple[str, Any, int | None]]:
    """Each market's name, its source and the number of instances to draw."""
    for name, episodes in _SCENARIOS.items():
        yield f"`{name}`", name, episodes
    if trips and roads:
        yield "New York's streets", rush_on_streets(trips, roads), None
    for path in others:
        yield Path(path).stem, path, None
    for maker in invented.HELD_OUT:
        yield f"{maker.__name__}, held out", list(generate(maker, _HELD_OUT)), None


def rivals_on(name: str, source: Any, episodes: int | None) -> Report:
    """The planners' results. They have a file of their own, which outlasts a change of agent."""
    settings = {Setting.of(part.draw(0)) for part in parts_of(source)}
    return _sweep(name, source, episodes, fitting(("adaptive", "reopt"), settings))


def _train(source: list[Instance], start: str | None) -> tuple[str | None, str]:
    folder = FOLDER / f"carpool-from-{start or 'scratch'}"
    agents.train(source, folder, algo="hindsight", minutes=5, resume=True, start=start)
    return start, str(folder)


def _sweep(name: str, source: Any, episodes: int | None, policies: list[str]) -> Report:
    path = FOLDER / f"{policies[0]}-{''.join(filter(str.isalnum, name))}.jsonl"
    return evaluate(source, policies, episodes=episodes, jobs=JOBS, save=path)
