"""The shipped agent on markets outside the suite, and what fine-tuning adds."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import agents
from benchmarks.results import hasty, invented
from benchmarks.results.markets import fitting
from benchmarks.results.page import FOLDER, JOBS, Rows, with_error
from hypermatch_env import Report, Setting, evaluate, generate
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT
from hypermatch_env.scenarios.sources import parts_of
from hypermatch_env.scoring.workers import Workers

# The agent's inputs were chosen with the car pool in view, so it is not held out for the agent.
_MAKERS = [x for x in (*invented.HELD_OUT, *hasty.HELD_OUT) if x is not invented.carpool]
_WEAKEST = "city:quit=0.001", 6  # The agent trails most on this scenario. It plays so many.
_HELD_OUT = 60  # Each held-out market is scored on this many instances.
_TIME_LIMIT = 5.0  # In a dense one, ratios are against the bound that so many seconds find.
_TUNED_ON = hasty.crossing, hasty.seating
_RUNS = {"fine-tuned": ("pretrained", 1), "from scratch": (None, 5)}  # The numbers are minutes.


def agent(others: Sequence[str]) -> Rows:
    """The agent's paired lead over the better of `adaptive` and `reopt`."""
    yield ["market", "ratio", "lead"]
    leads = []
    for maker in _MAKERS:
        lead, cells = _against_planners(maker.__name__, list(generate(maker, _HELD_OUT)))
        leads.append(lead)
        yield cells
    yield ["mean of these nine", "", f"{fmean(leads):+.4f}"]
    for path in others:
        yield _against_planners(Path(path).stem, path)[1]
    yield _against_planners(f"`{_WEAKEST[0]}`", *_WEAKEST)[1]


def tuning() -> Rows:
    """Fine-tune, and train from scratch, on the same instances. Score both on others."""
    tasks = [(maker, name) for name in reversed(_RUNS) for maker in _TUNED_ON]
    runs = dict(Workers(JOBS).run(_train, tasks))
    yield ["market", "`pretrained`", *_RUNS, "lead of fine-tuning"]
    for maker in _TUNED_ON:
        policies = {"pretrained": "pretrained"}
        policies |= {name: runs[maker.__name__, name] for name in _RUNS}
        fresh = list(generate(maker, _HELD_OUT))
        report = evaluate(fresh, policies, jobs=JOBS, time_limit=_TIME_LIMIT)
        means = (f"{row.mean_ratio:.4f}" for row in report.summary)
        yield [maker.__name__, *means, with_error(*report.difference(*_RUNS), sign="+")]


def _against_planners(
    name: str, source: Any, episodes: int | None = None
) -> tuple[float, list[str]]:
    """The agent's lead, signed so that more is better under min too, and the market's row.

    The planners' results have a file of their own, which outlasts a change of agent.
    """
    planners = fitting(("adaptive", "reopt"), {Setting.of(parts_of(source)[0].draw(0))})
    rivals, own = (_sweep(name, source, episodes, x) for x in (planners, ["pretrained"]))
    both = replace(own, results=[*own.results, *rivals.results])
    [ranked], [row] = rivals.ranked().values(), own.summary
    order = 1 if row.objective == "max" else -1
    lead = both.difference(*("pretrained", ranked[0].policy)[::order])
    label = name + " (min)" * (order < 0)
    return lead[0], [label, f"{row.mean_ratio:.4f}", with_error(*lead, sign="+")]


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
