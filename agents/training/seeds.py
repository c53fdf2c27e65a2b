"""Train a run for each seed, or for each task and seed, in several processes or on Ray."""

import operator
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from agents.runs import CONFIG
from agents.training.logs import Progress, read_log
from agents.training.loop import train_in
from agents.training.opening import TrainOptions, claimed_run
from hypermatch_env import HyperMatchError
from hypermatch_env.base.storage import PathLike, replacing
from hypermatch_env.base.validation import whole_number
from hypermatch_env.scenarios.sources import Part, Source, parts_of
from hypermatch_env.scoring.suite_tasks import (
    DEFAULT_SUITE,
    PROTOCOL_SEEDS,
    PROTOCOL_STEPS,
    tasks_of,
)
from hypermatch_env.scoring.workers import Workers

Files = dict[str, bytes]  # This maps a folder's relative paths to their content.


def train_seeds(
    source: Source,
    folder: PathLike,
    seeds: Sequence[int],
    *,
    jobs: int = 1,
    ray: str | None = None,
    resume: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> dict[int, list[Progress]]:
    """Run `train`, with its `options`, into `folder/seed-S` for each seed, and return the logs.

    Ray's workers need no shared disk: a run's files come back when it ends, and one whose worker
    dies starts again.
    """
    folders, parts = _by_seed(folder, seeds), parts_of(source)
    planned = {run: (parts, TrainOptions(seed=seed, **options)) for seed, run in folders.items()}
    logs = _train_all(planned, Workers(jobs, ray), resume, progress)
    return {seed: logs[run] for seed, run in folders.items()}


def train_tasks(
    tasks: str | Sequence[str],
    folder: PathLike,
    seeds: Sequence[int] = range(PROTOCOL_SEEDS),
    *,
    jobs: int = 1,
    ray: str | None = None,
    resume: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> dict[Path, list[Progress]]:
    """Train on some of the suite's tasks, or on "all", into `folder/TASK/seed-S`. Returns the logs.

    It takes the protocol's seeds, budget and validation instances. The other arguments are those of
    `train_seeds`, and `benchmark` takes the folder.
    """
    if options.get("steps") is None and options.get("minutes") is None:
        options["steps"] = PROTOCOL_STEPS
    planned = {}
    for task in tasks_of(DEFAULT_SUITE, None if tasks == "all" else tasks):
        for seed, run in _by_seed(Path(folder, task.name), seeds).items():
            own = TrainOptions(seed=seed, task=task, **options)
            planned[run] = parts_of(task.source), own
    return _train_all(planned, Workers(jobs, ray), resume, progress)


def _by_seed(folder: PathLike, seeds: Sequence[int]) -> dict[int, Path]:
    if Path(folder, CONFIG).exists():
        raise HyperMatchError(f"{folder} is itself a run: choose another folder")
    return {whole_number("`seed`", seed, 0): Path(folder, f"seed-{seed}") for seed in seeds}


def _train_all(
    planned: Mapping[Path, tuple[list[Part], TrainOptions]],
    workers: Workers,
    resume: bool,
    progress: Callable[[int, int], None] | None,
) -> dict[Path, list[Progress]]:
    """Claim every run's folder, and then train them all."""
    with ExitStack() as claims:
        for run in planned:
            claims.enter_context(claimed_run(run.absolute(), resume))
        calls = [
            partial(_train_one, run, run.absolute() if workers.ray is None else _pack(run), *plan)
            for run, plan in planned.items()
        ]
        for done, (run, files) in enumerate(workers.run(operator.call, calls), 1):
            _unpack(files, run)
            if progress:
                progress(done, len(calls))
    return {run: read_log(run) for run in planned}


def _train_one(
    name: Path, run: Path | Files, parts: list[Part], options: TrainOptions
) -> tuple[Path, Files]:
    """Train in a folder, or on Ray in a copy of its files, which are then returned."""
    if isinstance(run, Path):
        train_in(parts, run, options)
        return name, {}
    with tempfile.TemporaryDirectory() as scratch:
        _unpack(run, Path(scratch))
        train_in(parts, Path(scratch), options)
        return name, _pack(Path(scratch))


def _pack(folder: Path) -> Files:
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _unpack(files: Files, folder: Path) -> None:
    for name, content in files.items():
        with replacing(folder / name) as draft:
            draft.write_bytes(content)
