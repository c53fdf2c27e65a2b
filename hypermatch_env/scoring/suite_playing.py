"""Play one policy on one task."""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.cases import Case, CaseScorer
from hypermatch_env.scoring.crashes import score_all
from hypermatch_env.scoring.failures import PolicyError, blamed
from hypermatch_env.scoring.notes import merged
from hypermatch_env.scoring.report import Result
from hypermatch_env.scoring.suite_stored import Stored
from hypermatch_env.scoring.suite_tasks import Task
from hypermatch_env.scoring.workers import Workers


class TaskValues(NamedTuple):
    """A policy's objective on each instance, and the notes on those."""

    values: list[float]
    notes: list[str]


def play_task(
    task: Task,
    stored: Stored,
    policy: Policy,
    seed: int,
    workers: Workers,
    advance: Callable[[], None] = lambda: None,
) -> TaskValues:
    """Play every instance, checking its digest.

    Raises `MisfitError` if the policy does not fit or gives up, and `PolicyError` if it fails.
    """
    with blamed("in check()"):
        policy.check(task.scenario.setting)
    cases = [
        Case(i, f"{task.name}#{i}", task.part, key, (i, 0), bool(task.members), optimum)
        for i, (key, optimum) in enumerate(zip(task.instance_keys(), stored.optima, strict=True))
    ]
    scorer = CaseScorer({task.objective: {"": policy}}, True, seed, None)
    results: dict[int, Result] = {}
    with closing(score_all(scorer, cases, workers)) as finished:
        for scored in finished:
            name = cases[scored.number].name
            if scored.digest.partition(" ")[0] != stored.digests[scored.number]:
                raise HyperMatchError(
                    f"the instance {name} has another digest here than in suite {task.suite}, so "
                    "no result would be comparable: if reinstalling does not help, report it"
                )
            if scored.failures:
                raise PolicyError(f"on {name} {scored.failures[0].message}")
            if scored.skipped:
                raise MisfitError(f"it gave up: {scored.skipped['']}")
            [results[scored.number]] = scored.results
            advance()
    rows = [results[number] for number in range(task.count)]
    return TaskValues([x.value for x in rows], list(merged(note for x in rows for note in x.notes)))
