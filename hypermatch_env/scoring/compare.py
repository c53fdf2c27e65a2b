"""Sort suite results into methods, and compare those."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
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

_Found = tuple[str, SuiteResult]  # A result comes after the path of its file, or else after "".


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
        groups = _grouped(rival) | {str(name): list(_loaded(x)) for name, x in results.items()}
    else:
        groups = _grouped([*_loaded(results), *rival])
    if not groups:
        raise HyperMatchError("there are no results to compare")
    if rival:
        against = next((name for name, own in groups.items() if rival[0] in own), against)
    methods = {name: SuiteResult.join(x for _, x in own) for name, own in groups.items()}
    files = {name: sorted({path for path, _ in own if path}) for name, own in groups.items()}
    if against not in methods:
        if against not in (names := stored_names()):
            raise HyperMatchError(
                f"`against` names no method: {hint(str(against), [*methods, *names])}"
            )
        methods[against] = stored_result(against)
    return replace(Comparison.of(methods, against, _common_markets(methods, tasks)), files=files)


def _loaded(given: Any) -> Iterator[_Found]:
    if isinstance(given, SuiteResult):
        yield "", given
    elif isinstance(given, list | tuple):
        for one in given:
            yield from _loaded(one)
    elif not isinstance(given, str | os.PathLike):
        raise HyperMatchError(f"{brief(given)} is neither a suite's result, nor a file or a name")
    elif os.path.isfile(given):
        yield os.path.relpath(given), SuiteResult.load(given)
    elif os.path.isdir(given):
        if not (files := instance_files(given)) or Path(given, "config.json").exists():
            raise HyperMatchError(
                f"{given} is no folder of results: if it holds trained agents, first run "
                f"hypermatch benchmark --policy {given} -o result.json"
            )
        yield from _loaded(files)
    elif (name := os.fspath(given)) in stored_names():
        yield "", stored_result(name)
    elif Path(name).suffix or os.sep in name:
        raise HyperMatchError(f"there is no file {name}")
    else:
        raise HyperMatchError(
            f"{name} is neither a file nor a method: {hint(name, stored_names())}"
        )


def _grouped(found: Sequence[_Found]) -> dict[str, list[_Found]]:
    """Each method's results. A name that several methods have is completed by what differs."""
    groups: dict[tuple[str, ...], list[_Found]] = {}
    for path, x in found:
        place = _general(f"./{Path(path).parent}", x).removeprefix("./") if path else "no file"
        key = _general(x.policy, x), x.training.track or "no track", place, x.suite
        groups.setdefault(key, []).append((path, x))
    named = {}
    for (general, *marks), own in groups.items():
        _check_one_method(own)
        names = {_general(x.policy) for _, x in own}
        name = (names.pop() if len(names) == 1 else general) or "agent"
        namesakes = [key[1:] for key in groups if key[0] == general]
        telling = [x for i, x in enumerate(marks) if any(key[i] != x for key in namesakes)]
        named[f"{name} ({', '.join(telling)})" if telling else name] = own
    return named


def _general(path: str, result: SuiteResult | None = None) -> str:
    """A name or a path without the seed, and with `{task}` for a folder of the result's task."""
    path = _SEED.sub("", path).rstrip("/\\")
    for row in result.tasks if result else ():
        path = re.sub(rf"(?<=[/\\]){re.escape(row.task)}(?=[/\\]|$)", "{task}", path)
    return path


def _check_one_method(found: Sequence[_Found]) -> None:
    """Refuse two series of seeds under one name, such as the files a-0, a-1, b-0 and b-1."""
    seen: dict[Any, _Found] = {}
    for path, x in found:
        number = re.search(r"\d+(?=\.json(\.gz)?$)", path)
        seed = (Path(path).parent, number[0]) if number else x.seed  # A seed of 0 may be unstated.
        for task, ratios in x.ratios.items() if seed else ():
            other, first = seen.setdefault((seed, task), (path, x))
            if first.ratios[task] != ratios:
                raise HyperMatchError(
                    f"{other or 'one result'} and {path or 'another'} seem to be the same seed of "
                    f"two methods, both called {brief(x.policy)}: give each method its own folder, "
                    "or its own name in benchmark"
                )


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
