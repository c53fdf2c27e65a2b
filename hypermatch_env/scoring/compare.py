"""Sort suite results into methods, and compare those."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hypermatch_env.base.specs import hint
from hypermatch_env.base.storage import PathLike
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.scenarios.sources import instance_files
from hypermatch_env.scoring.comparison import Comparison
from hypermatch_env.scoring.leaderboard import stored_names, stored_result
from hypermatch_env.scoring.suite_result import SuiteResult
from hypermatch_env.scoring.suite_tasks import DEFAULT_SUITE, Task, markets_of, tasks_of

_SEED = re.compile(r"[/\\_ -]?(?<![a-z])seed[-_=]?\d+")


def compare(
    results: Any, *, against: PathLike = "adaptive", tasks: str | Sequence[str] | None = None
) -> Comparison:
    """Compare methods by their scores on suite v2's markets, over seeds and instances.

    Results are of one method if they have the same name, track and folder, but for the seed or the
    task in a path. A result of suite v1 counts on the markets that both suites have.

    Args:
        results: A list of `SuiteResult`s, their files, folders of those, and names of shipped
            policies or of the leaderboard's rows. Or a dictionary of such lists, by method.
        against: The method from which the others' leads are measured: its name, or its file.
        tasks: The markets to compare on. By default they are those that every method played.

    >>> compare(["pretrained"], against="greedy", tasks="ride").methods[0].chance.value
    1.0
    """
    against = os.fspath(against)
    rival = list(_loaded(against)) if os.path.isfile(against) else []
    if isinstance(results, Mapping):
        groups = {str(name): [x for _, x in _loaded(own)] for name, own in results.items()}
        groups = _grouped(rival) | groups
    else:
        groups = _grouped([*_loaded(results), *rival])
    if not groups:
        raise HyperMatchError("there are no results to compare")
    if rival:
        against = next((name for name, own in groups.items() if rival[0][1] in own), against)
    methods = {name: SuiteResult.join(own) for name, own in groups.items()}
    if against not in methods:
        if against not in (names := stored_names()):
            raise HyperMatchError(
                f"`against` names no method: {hint(str(against), [*methods, *names])}"
            )
        methods[against] = stored_result(against)
    return Comparison.of(methods, against, _common_markets(methods, tasks))


def _loaded(given: Any) -> Iterator[tuple[str, SuiteResult]]:
    """Yield each result, after its file's folder or else ""."""
    if isinstance(given, SuiteResult):
        yield "", given
    elif isinstance(given, list | tuple):
        for one in given:
            yield from _loaded(one)
    elif not isinstance(given, str | os.PathLike):
        raise HyperMatchError(f"{brief(given)} is neither a suite's result, nor a file or a name")
    elif os.path.isfile(given):
        yield os.path.relpath(Path(given).parent), SuiteResult.load(given)
    elif os.path.isdir(given):
        if not (files := instance_files(given)) or Path(given, "config.json").exists():
            raise HyperMatchError(
                f"{given} is no folder of results: if it holds trained agents, first run "
                f"hypermatch benchmark --policy {given} -o result.json"
            )
        yield from _loaded(files)
    elif (name := os.fspath(given)) in stored_names():
        yield "", stored_result(name)
    else:
        raise HyperMatchError(
            f"{name} is neither a file nor a method: {hint(name, stored_names())}"
        )


def _grouped(found: Sequence[tuple[str, SuiteResult]]) -> dict[str, list[SuiteResult]]:
    """Each method's results. A name that several methods have is completed by what differs."""
    groups: dict[tuple[str, ...], list[SuiteResult]] = {}
    for folder, x in found:
        name, track = _general(x.policy, x) or "agent", x.training.track or "no track"
        place = _general(f"./{folder}", x).removeprefix("./") if folder else "no file"
        groups.setdefault((name, track, place, x.suite), []).append(x)
    named = {}
    for (name, *marks), own in groups.items():
        namesakes = [key[1:] for key in groups if key[0] == name]
        telling = [x for i, x in enumerate(marks) if any(key[i] != x for key in namesakes)]
        named[f"{name} ({', '.join(telling)})" if telling else name] = own
    return named


def _general(path: str, result: SuiteResult) -> str:
    """A name or a path without the seed, and with `{task}` for a folder that is named by a task."""
    first, *others = re.split(r"[/\\]", _SEED.sub("", path).rstrip("/\\"))
    asked = {row.task for row in result.tasks}
    return "/".join([first, *("{task}" if part in asked else part for part in others)])


def _common_markets(methods: Mapping[str, SuiteResult], names: Any) -> list[Task]:
    common = markets_of(DEFAULT_SUITE) if names is None else tasks_of(DEFAULT_SUITE, names)
    if families := [task.name for task in common if task.members]:
        raise HyperMatchError(
            f"{families[0]} is a family, which has no score: `tasks` takes markets"
        )
    for name, result in methods.items():
        if lacking := [task.name for task in common if task.name not in result.ratios]:
            if names is not None:
                raise HyperMatchError(f"{name} has no result on {lacking[0]}")
            if not (common := [task for task in common if task.name not in lacking]):
                others = " that the others played" if name != next(iter(methods)) else ""
                raise HyperMatchError(f"{name} has no result on any of suite v2's markets{others}")
    return common
