"""Score one method on a suite."""

import itertools
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from hypermatch_env.base.validation import one_of, whole_number
from hypermatch_env.errors import HyperMatchError, MisfitError, brief
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios.sources import parts_of
from hypermatch_env.scoring.cases import Case, CaseScorer, score_all
from hypermatch_env.scoring.failures import PolicyError, check_fit
from hypermatch_env.scoring.lookup import named_policies, names_folder, seed_folders
from hypermatch_env.scoring.observer import Wrap, fit_observers
from hypermatch_env.scoring.provenance import provenance_of, weights_of
from hypermatch_env.scoring.report import Result, merged_notes
from hypermatch_env.scoring.suite_result import Run, SuiteResult
from hypermatch_env.scoring.suite_tasks import DEFAULT_SUITE, SUITES, StoredTask, Task, tasks_of
from hypermatch_env.scoring.tracks import TRACKS, Training
from hypermatch_env.scoring.workers import Workers

_Agents = dict[Task, dict[int, Policy]]  # Each task has a policy for each seed.


def benchmark(
    policy: Any,
    *,
    suite: str = DEFAULT_SUITE,
    tasks: str | Sequence[str] | None = None,
    name: str | None = None,
    track: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    env_options: Mapping[str, Any] | None = None,
    wrap: Wrap | None = None,
    jobs: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> SuiteResult:
    """Play a policy on a suite's fixed instances, and set it beside the best shipped one.

    Args:
        policy: Any one policy that `evaluate` takes, or a folder that `train` filled with several
            seeds or tasks. For a policy of its own on each task, give a dictionary by the tasks'
            names, or a text in which `{task}` stands for those.
        suite: The suite's name in `SUITES`.
        tasks: The tasks to play. By default they are all, or all that a dictionary or folder has.
        name: The method's name in the result. By default it is the policy's.
        track: "plain" if it was trained only on the objective's own rewards, "hindsight" if its
            training knew the future, or "untrained". Shipped policies and runs of `train` know it.
        steps: The steps of the environment that each agent was trained for. `train_tasks` notes it.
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
    own_name, agents, per_task = _agents(policy, suite, tasks, seed)
    name, training = own_name if name is None else str(name), _training(agents, track, steps)
    done, total = itertools.count(1), sum(task.count * len(own) for task, own in agents.items())
    # A policy is described before it plays, as playing may change its attributes.
    described = {task.name: list(own.values())[-1] for task, own in agents.items()}
    provenance = provenance_of(described, env_options)
    runs, notes, skipped, failures = {task: list[Run]() for task in agents}, {}, {}, {}

    def advance() -> None:
        if progress:
            progress(next(done), total)

    for task, by_seed in agents.items():
        stored, played, noted = task.read_stored(), [], []
        try:
            for number, own in by_seed.items():
                weights = weights_of(own)
                fit_observers(own, parts_of(task.source), env_options or {}, wrap)
                results = play_task(task, stored, own, seed, workers, advance)
                played.append(Run(number, weights, [result.ratio for result in results]))
                noted += [note for result in results for note in result.notes]
            runs[task] = played
            if noted:
                notes[task.name] = list(merged_notes(noted))
        except MisfitError as error:
            skipped[task.name] = str(error)
        except PolicyError as error:
            failures[task.name] = str(error)
    if len(skipped) == len(agents):
        first, why = next(iter(skipped.items()))
        raise MisfitError(f"{name} fits none of the tasks: on {first}, {why}")
    if failures:
        warnings.warn(f"{name} failed {next(iter(failures.values()))}", stacklevel=2)
    about = {"skipped": skipped, "failures": failures, "notes": notes, "provenance": provenance}
    training = training._replace(per_task=per_task)
    return SuiteResult.of(suite, name, runs, seed=seed, training=training, **about)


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


def _with_a_policy(
    suite: str, policies: Mapping[str, Any], asked: list[Task] | None, holder: str
) -> list[Task]:
    """The tasks to play where a dictionary gives the policies. Each must be in it."""
    if others := [name for name in policies if name not in SUITES[suite]]:
        raise HyperMatchError(
            f"a dictionary gives each task its own policy, and {brief(others[0])} is no task of "
            f"suite {suite}: to compare policies, call benchmark for each"
        )
    if lacking := [task.name for task in asked or () if task.name not in policies]:
        raise HyperMatchError(f"{holder} has no policy for the task {lacking[0]}")
    return asked or tasks_of(suite, list(policies))


def _agents(
    given: Any, suite: str, names: str | Sequence[str] | None, seed: int
) -> tuple[str, _Agents, bool]:
    """Make all the policies, so that a bad one is refused before any plays.

    Also returns a name for them all, and whether each task has its own.
    """
    tasks = tasks_of(suite, names)
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else ""
    if "{task}" in text:
        given = {task.name: task.fill_in(text) for task in tasks}
    elif names_folder(text):
        given = {x: Path(text, x) for x in SUITES[suite] if Path(text, x).is_dir()} or given
    if not isinstance(given, Mapping):
        name, by_seed = _by_seed(given, seed)
        return name, dict.fromkeys(tasks, by_seed), False
    tasks = _with_a_policy(suite, given, None if names is None else tasks, text or "the dictionary")
    named = {task: _by_seed(given[task.name], seed) for task in tasks}
    name = text or ", ".join(dict.fromkeys(name for name, _ in named.values()))
    return name, {task: by_seed for task, (_, by_seed) in named.items()}, True


def _by_seed(given: Any, seed: int) -> tuple[str, dict[int, Policy]]:
    if folders := seed_folders(given):
        return os.fspath(given), {number: _one(run)[1] for number, run in folders.items()}
    name, policy = _one(given)
    return name, {seed: policy}


def _training(agents: _Agents, track: Any, steps: int | None) -> Training:
    """What the policies know of their training, completed by what the caller states."""
    known = Training.of_all([Training.of(x) for own in agents.values() for x in own.values()])
    if track is not None:
        one_of("`track`", track, TRACKS)
        if known.track and TRACKS.index(track) < TRACKS.index(known.track):
            raise HyperMatchError(f"it was trained on the {known.track} track: leave out `track`")
    steps = known.steps if steps is None else whole_number("`steps`", steps, least=1)
    return Training(track or known.track, steps)


def _one(given: Any) -> tuple[str, Policy]:
    if len(named := named_policies(given)) != 1:
        raise HyperMatchError(f"benchmark plays one policy, not {len(named)}: call it for each")
    return next(iter(named.items()))
