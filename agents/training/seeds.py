"""Train one run for each seed, in several processes or on a Ray cluster."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from agents.training.logs import Progress, read_log
from agents.training.loop import train_in
from agents.training.opening import TrainOptions, claimed_run
from hypermatch_env.base.storage import PathLike, replacing
from hypermatch_env.base.validation import whole_number
from hypermatch_env.scenarios.sources import Part, Source, parts_of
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
    folders = {whole_number("`seed`", s, 0): Path(folder, f"seed-{s}").absolute() for s in seeds}
    workers, work = Workers(jobs, ray), partial(_train_one, parts_of(source), options)
    with ExitStack() as claims:
        for run in folders.values():
            claims.enter_context(claimed_run(run, resume))
        tasks = [(seed, run if ray is None else _pack(run)) for seed, run in folders.items()]
        for done, (seed, files) in enumerate(workers.run(work, tasks), 1):
            _unpack(files, folders[seed])
            if progress:
                progress(done, len(tasks))
    return {seed: read_log(run) for seed, run in folders.items()}


def _train_one(
    parts: list[Part], options: dict[str, Any], task: tuple[int, Path | Files]
) -> tuple[int, Files]:
    """Train in a folder, or on Ray in a copy of its files, which are then returned."""
    seed, run = task
    seeded = TrainOptions(seed=seed, **options)
    if isinstance(run, Path):
        train_in(parts, run, seeded)
        return seed, {}
    with tempfile.TemporaryDirectory() as scratch:
        _unpack(run, Path(scratch))
        train_in(parts, Path(scratch), seeded)
        return seed, _pack(Path(scratch))


def _pack(folder: Path) -> Files:
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _unpack(files: Files, folder: Path) -> None:
    for name, content in files.items():
        with replacing(folder / name) as draft:
            draft.write_bytes(content)
