"""The results that the package stores: the shipped policies', and the leaderboard's learners'."""

from functools import cache
from pathlib import Path

from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.suite_result import Run, SuiteResult
from hypermatch_env.scoring.suite_tasks import DEFAULT_SUITE, tasks_of
from hypermatch_env.scoring.tracks import Training

LEARNERS = ("hindsight", "ppo-hindsight", "ppo-plain", "maskable-ppo")
"""Each of these was trained on each task by the protocol, with `benchmarks/learners.py`."""

ROWS = (*LEARNERS, "pretrained", "adaptive", "batching-exact", "greedy")
"""The leaderboard has these methods."""


def path_of(learner: str) -> Path:
    """The package's file for a learner."""
    return Path(__file__).parent / "suites" / DEFAULT_SUITE / "learners" / f"{learner}.json.gz"


@cache
def stored_names() -> tuple[str, ...]:
    """The methods that have a stored result."""
    played = (name for task in tasks_of(DEFAULT_SUITE) for name in task.read_stored().values)
    return tuple(dict.fromkeys([*ROWS, *played]))


@cache
def stored_result(name: str) -> SuiteResult:
    """The result of one of `stored_names`."""
    if name in LEARNERS:
        return SuiteResult.load(path_of(name))
    runs, skipped = {}, {}
    for task in tasks_of(DEFAULT_SUITE):
        if name in (stored := task.read_stored()).values:
            runs[task] = [Run(0, None, stored.ratios(stored.values[name]))]
        else:
            runs[task], skipped[task.name] = [], stored.misfits[name]
    training = Training.of(make_policy(name))
    return SuiteResult.of(DEFAULT_SUITE, name, runs, skipped=skipped, training=training)
