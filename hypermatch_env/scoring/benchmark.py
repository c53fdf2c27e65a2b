"""Score one policy on a suite."""

import itertools
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from statistics import fmean
from typing import Any

from hypermatch_env.base.validation import whole_number
from hypermatch_env.errors import HyperMatchError, MisfitError, brief
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios.sources import parts_of
from hypermatch_env.scoring.cases import Case, CaseScorer, score_all
from hypermatch_env.scoring.failures import PolicyError, check_fit
from hypermatch_env.scoring.lookup import named_policies
from hypermatch_env.scoring.observer import Wrap, fit_observers
from hypermatch_env.scoring.provenance import provenance_of
from hypermatch_env.scoring.report import Result, merged_notes
from hypermatch_env.scoring.suite_result import SuiteResult, TaskResult
from hypermatch_env.scoring.suite_scores import difference, suite_score, task_score, worst_ratio
from hypermatch_env.scoring.suite_tasks import SUITES, StoredTask, Task, tasks_of
from hypermatch_env.scoring.workers import Workers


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
        suite: The suite's name in `SUITES`.
        tasks: The tasks to play. By default they are all, or all that a dictionary has.
        seed: The seed of the policy's random draws. The instances are always the same.
        env_options: The environment's arguments, for a policy that acts on observations. Its spaces
            are those of each task's `env_id`.
        wrap: A function that wraps the environment in which such a policy plays.
        jobs: The number of processes. The result does not depend on it.
        progress: A function that is called with the numbers of instances done and in all.

    >>> benchmark("risk-threshold", tasks="fork").tasks[0].worst_ratio
    1.5
    """
    seed, workers = whole_number("`seed`", seed, least=0), Workers(jobs)
    chosen = tasks_of(suite, tasks)
    if isinstance(policy, Mapping):
        chosen = _with_a_policy(suite, policy, None if tasks is None else chosen)
    name, policies = _policies(policy, chosen)
    done, total = itertools.count(1), sum(task.count for task in chosen)
    rows, ratios, notes, skipped, failures = [], {}, {}, {}, {}

    def advance() -> None:
        if progress:
            progress(next(done), total)

    for task, own in policies.items():
        stored = task.read_stored()
        try:
            fit_observers(own, parts_of(task.source), env_options or {}, wrap)
            results = play_task(task, stored, own, seed, workers, advance)
            ratios[task.name] = [result.ratio for result in results]
            if noted := merged_notes(note for result in results for note in result.notes):
                notes[task.name] = list(noted)
        except MisfitError as error:
            skipped[task.name] = str(error)
        except PolicyError as error:
            failures[task.name] = str(error)
        rows.append(_task_result(task, stored, ratios.get(task.name)))
    if len(skipped) == len(chosen):
        first, why = next(iter(skipped.items()))
        raise MisfitError(f"{name} fits none of the tasks: on {first}, {why}")
    if failures:
        warnings.warn(f"{name} failed {next(iter(failures.values()))}", stacklevel=2)
    provenance = provenance_of({task.name: own for task, own in policies.items()}, env_options)
    score, ci95 = suite_score(suite, ratios)
    return SuiteResult(
        suite, name, seed, score, ci95, rows, ratios, skipped, failures, notes, provenance
    )


def play_task(
    task: Task,
    stored: StoredTask,
    policy: Policy,
    seed: int,
    workers: Workers,
    advance: Callable[[], None] = lambda: None,
) -> list[Result]:
    """Play each of a task's instances, check its digest, and call `advance`.

    Raises `MisfitError` if the policy does not fit or gives up, and `PolicyError` if it fails.
    """
    check_fit(policy, task.scenario.setting)
    cases = [
        Case(i, f"{task.name}#{i}", task.part, key, (i, 0), bool(task.members), optimum)
        for i, (key, optimum) in enumerate(zip(task.instance_keys(), stored.optima, strict=True))
    ]
    scorer = CaseScorer({task.objective: {"": policy}}, True, seed, None)
    results: dict[int, Result] = {}
    with closing(score_all(scorer, cases, workers)) as finished:
        for scored in finished:
            name = cases[scored.number].name
            if not scored.is_of(stored.digests[scored.number]):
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
    return [results[number] for number in range(task.count)]


def _task_result(task: Task, stored: StoredTask, ratios: Sequence[float] | None) -> TaskResult:
    """Set a policy's ratios beside the best shipped policy's. A tie goes to the first listed."""
    shipped = stored.shipped_ratios()
    best = max(shipped, key=lambda name: round(task_score(task, shipped[name]), 12))
    about = task.objective, task.counts, task.count
    if ratios is None:
        return TaskResult(task.name, None, None, best, None, None, 0.0, *about)
    mean, worst = fmean(ratios), worst_ratio(task, ratios)
    gap, ci95 = difference(task, ratios, shipped[best])
    return TaskResult(task.name, mean, worst, best, gap, ci95, task_score(task, ratios), *about)


def _with_a_policy(suite: str, policies: Mapping[str, Any], asked: list[Task] | None) -> list[Task]:
    """The tasks to play where a dictionary gives the policies. Each must be in it."""
    if others := [name for name in policies if name not in SUITES[suite]]:
        raise HyperMatchError(
            f"a dictionary gives each task its own policy, and {brief(others[0])} is no task of "
            f"suite {suite}: to compare policies, call benchmark for each"
        )
    if lacking := [task.name for task in asked or () if task.name not in policies]:
        raise HyperMatchError(f"the dictionary has no policy for the task {lacking[0]}")
    return asked or tasks_of(suite, list(policies))


def _policies(given: Any, tasks: Sequence[Task]) -> tuple[str, dict[Task, Policy]]:
    """Make each task's policy, and a name for them all. A bad one is refused before any plays."""
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else ""
    if any(task.fill_in(text) != text for task in tasks):
        return text, {task: _one(task.fill_in(text))[1] for task in tasks}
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
