"""Mean ratios on generated instances."""

from collections.abc import Sequence

import agents
import baselines
from benchmarks.results.page import (
    FOLDER,
    JOBS,
    PICTURES,
    SECOND_AGENT,
    Rows,
    default_table,
    full_report,
    report_on,
    with_error,
)
from hypermatch_env import Report, evaluate

_SCENARIOS = "random", "ride", "ride-cost", "pair-cost"
_HIDDEN = "ride:d=16,patience=hidden", "pair-cost:patience=hidden"
_PLANNERS = "soft-reopt", "priced-reopt", "reopt"
_VARIANTS = {
    "random:k=2,weights=equal": 1000,
    "random:weights=equal": 1000,
    "random:weights=heavy": 100,
    "random:d=20": 100,
    "ride:d=20": 100,
    "ride:k=4": 100,
    "ride:patience=mixed": 100,
    "ride:n=2000": 10,
}


def scenarios() -> Rows:
    """The default table, the earlier shipped agents and the ceiling."""
    reports = list(map(full_report, _SCENARIOS))
    header, *rows = _side_by_side(_SCENARIOS, reports)
    yield header
    ceilings = (baselines.ceiling(x, episodes=100, draws=200, jobs=JOBS) for x in _SCENARIOS[:2])
    yield ["the ceiling", *(with_error(*ceiling) for ceiling in ceilings), "", ""]
    yield from rows
    yield ["version 2 less `soft-reopt`", *(_lead(x, "soft-reopt") for x in reports)]


def hidden() -> Rows:
    """The default table under hidden deadlines."""
    reports = [report_on(name, [*default_table(name), SECOND_AGENT], 1000) for name in _HIDDEN]
    yield from _side_by_side(_HIDDEN, reports)
    yield ["version 2 less `eager`", *(_lead(report, "eager") for report in reports)]


def variants() -> Rows:
    """The second shipped agent against the best planner."""
    yield ["scenario", "instances", "version 2", "the best planner", "the difference"]
    for name, episodes in _VARIANTS.items():
        report = report_on(name, [SECOND_AGENT, *_PLANNERS], episodes)
        agent, *planners = report.summary
        best = max(planners, key=lambda row: row.mean_ratio)
        means = f"{agent.mean_ratio:.4f}", f"`{best.policy}` {best.mean_ratio:.4f}"
        yield [f"`{name}`", f"{episodes:,}", *means, _lead(report, best.policy)]


def lookahead() -> Rows:
    """On few instances, as it is slow."""
    names = "random", "ride"
    reports = [report_on(name, ["lookahead", "soft-reopt"], 20) for name in names]
    yield [f"`{name}`" for name in names]
    yield [with_error(*x.difference("lookahead", "soft-reopt"), sign="+") for x in reports]


def ppo() -> Rows:
    """Three seeds, and the first one's learning curve."""
    options = {"algo": "ppo", "steps": 237_568, "resume": True, "jobs": JOBS}
    logs = agents.train_seeds("random", FOLDER / "ppo", [0, 1, 2], **options)
    agents.learning_curve(FOLDER / "ppo" / "seed-0", PICTURES / "curve.png")
    runs = {f"seed {seed}": FOLDER / "ppo" / f"seed-{seed}" for seed in logs}
    report = evaluate("random", runs, episodes=1000, jobs=JOBS, save=FOLDER / "ppo.jsonl")
    yield list(runs)
    yield [with_error(row.mean_ratio, row.ci95) for row in report.summary]


def _side_by_side(names: Sequence[str], reports: Sequence[Report]) -> Rows:
    columns = [next(iter(report.ranked().values())) for report in reports]
    yield ["policy", *(f"`{x}` ({y[0].objective})" for x, y in zip(names, columns, strict=True))]
    cells = [{x.policy: with_error(x.mean_ratio, x.ci95) for x in rows} for rows in columns]
    for policy in dict.fromkeys(policy for column in cells for policy in column):
        yield [f"`{policy}`", *(column.get(policy, "") for column in cells)]


def _lead(report: Report, other: str) -> str:
    return with_error(*report.difference(SECOND_AGENT, other), sign="+")
