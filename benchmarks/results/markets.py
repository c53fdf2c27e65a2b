"""`adaptive` on held-out markets, beside today's practice, the paper's algorithm and planners."""

import contextlib
from collections.abc import Sequence

from benchmarks.results import invented
from benchmarks.results.page import FOLDER, JOBS, Rows, with_error
from hypermatch_env import MisfitError, Setting, evaluate, generate
from hypermatch_env.scoring.lookup import make_policy

_PRACTICE_AND_PAPER = "matchmaker", "batching-exact"
_RIVALS = "greedy", "reopt", "priced-reopt", "soft-reopt", "dual-reopt", "eager"
_INSTANCES = 30  # Each market is scored on this many instances.


def markets() -> Rows:
    """Mean ratios, and `adaptive`'s paired lead over the best other planner. All are under max."""
    shown = *_PRACTICE_AND_PAPER, "adaptive"
    yield ["market", *(f"`{name}`" for name in shown), "lead"]
    for maker in invented.HELD_OUT:
        instances = list(generate(maker, _INSTANCES))
        rivals = fitting(_RIVALS, set(map(Setting.of, instances)))
        rivals = [x for x in rivals if x != "eager" or "reopt" not in rivals]
        path = FOLDER / f"market-{maker.__name__}.jsonl"
        report = evaluate(instances, [*shown, *rivals], jobs=JOBS, save=path)
        means = {row.policy: row.mean_ratio for row in report.summary}
        lead = report.difference("adaptive", max(rivals, key=means.__getitem__))
        yield [maker.__name__, *(f"{means[x]:.4f}" for x in shown), with_error(*lead, sign="+")]


def fitting(names: Sequence[str], settings: set[Setting]) -> list[str]:
    """The policies that fit all these settings."""
    found = []
    for name in names:
        with contextlib.suppress(MisfitError):
            for setting in settings:
                make_policy(name).check(setting)
            found.append(name)
    return found
