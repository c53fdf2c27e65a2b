"""Score one policy on a suite."""

import itertools
import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hypermatch_env.base.validation import whole_number
from hypermatch_env.errors import HyperMatchError, MisfitError, brief
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios.sources import parts_of
from hypermatch_env.scoring.failures import PolicyError
from hypermatch_env.scoring.lookup import named_policies
from hypermatch_env.scoring.observer import Wrap, fit_observers
from hypermatch_env.scoring.provenance import describe, versions
from hypermatch_env.scoring.suite_playing import play_task
from hypermatch_env.scoring.suite_result import SuiteResult, row_of
from hypermatch_env.scoring.suite_scores import suite_score
from hypermatch_env.scoring.suite_stored import read_stored
from hypermatch_env.scoring.suite_tasks import SUITES, Task, tasks_of
from hypermatch_env.scoring.workers import Workers

_TASK = "{task}"


def benchmark(
    policy: Any,
    *,
    suite: str = "v1",
    tasks: str | Sequence[str] | None = None,
    seed: int = 0,
    env_options: Mapping[str, Any] | None = None,
    wrap: Wrap | None = None,
    jobs: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> SuiteResult:
    """Play a policy on a suite's fixed instances, and set it beside the best shipped one.

    A task that it does not fit, fails on or is not asked to play counts as 0 in the score.

    Args:
        policy: Any one policy that `evaluate` takes. For one of its own on each task, a dictionary
            by the tasks' names, or a text in which `{task}` stands for those.
        suite: Its name in `SUITES`.
        tasks: Those to play; by default all, or all that a dictionary has.
        seed: Chooses the policy's random draws. The instances are always the same.
        env_options: The environment's arguments, for a policy that acts on observations. Its spaces
            are those of each task's `env_id`.
        wrap: A function from environment to environment, for such a policy too.
        jobs: The number of processes. The result does not depend on it.
        progress: Called with (done, total).

    >>> benchmark("risk-threshold", tasks="fork").tasks[0].worst_ratio
    1.5
    """
    seed, workers = whole_number("seed", seed, least=0), Workers(jobs)
    chosen = tasks_of(suite, tasks)
    if isinstance(policy, Mapping):
        chosen = _with_a_policy(suite, policy, None if tasks is None else chosen)
    name, policies = _policies(policy, chosen)
    options, done, total = env_options or {}, itertools.count(1), sum(x.count for x in chosen)
    ratios, notes, skipped, failures = {}, {}, {}, {}

    def advance() -> None:
        if progress:
            progress(next(done), total)

    for task, own in policies.items():
        stored = read_stored(task)
        try:
            fit_observers(own, parts_of(task.source), options, wrap)
            values, notes[task.name] = play_task(task, stored, own, seed, workers, advance)
            ratios[task.name] = stored.ratios(values)
        except MisfitError as error:
            skipped[task.name] = str(error)
        except PolicyError as error:
            failures[task.name] = str(error)
    if len(skipped) == len(chosen):
        first, why = next(iter(skipped.items()))
        raise MisfitError(f"{name} fits none of the tasks: on {first}, {why}")
    if failures:
        warnings.warn(f"{name} failed {next(iter(failures.values()))}", stacklevel=2)
    provenance = {
        "versions": versions(),
        "env_options": json.loads(json.dumps(dict(options), default=str)),
        "policies": {task.name: describe(own) for task, own in policies.items()},
    }
    rows = [row_of(task, ratios.get(task.name)) for task in chosen]
    score, ci95 = suite_score(suite, ratios)
    notes = {task: own for task, own in notes.items() if own}
    return SuiteResult(
        suite, name, seed, score, ci95, rows, ratios, skipped, failures, notes, provenance
    )


def _with_a_policy(suite: str, policies: Mapping[str, Any], asked: list[Task] | None) -> list[Task]:
    """The tasks to play, given a policy for each of some."""
    if others := [name for name in policies if name not in SUITES[suite]]:
        raise HyperMatchError(
            f"a dictionary gives each task its own policy, and {brief(others[0])} is no task of "
            f"suite {suite}: to compare policies, call benchmark for each"
        )
    if lacking := [task.name for task in asked or () if task.name not in policies]:
        raise HyperMatchError(f"the dictionary has no policy for the task {lacking[0]}")
    return asked or tasks_of(suite, list(policies))


def _policies(given: Any, tasks: Sequence[Task]) -> tuple[str, dict[Task, Policy]]:
    """A name for the report, and each task's policy. All are made before any plays."""
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else ""
    if _TASK in text:
        return text, {task: _one(text.replace(_TASK, task.name))[1] for task in tasks}
    if isinstance(given, Mapping):
        named = {task: _one(given[task.name]) for task in tasks}
        names = dict.fromkeys(name for name, _ in named.values())
        return ", ".join(names), {task: policy for task, (_, policy) in named.items()}
    name, policy = _one(given)
    return name, dict.fromkeys(tasks, policy)


def _one(given: Any) -> tuple[str, Policy]:
    if len(named := named_policies(given)) != 1:
        raise HyperMatchError(f"benchmark plays one policy, not {len(named)}: call it for each")
    return next(iter(named.items()))
