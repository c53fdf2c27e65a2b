"""Run independent tasks in this process, in several, or on a Ray cluster."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import TypeVar

from hypermatch_env.base.progress import silence
from hypermatch_env.base.validation import whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.scoring.cluster import run_on_ray
from hypermatch_env.scoring.failures import WorkerDiedError

Task = TypeVar("Task")
Done = TypeVar("Done")


@dataclass(frozen=True)
class Workers:
    """A number of processes, or the address of a Ray cluster."""

    jobs: int = 1
    ray: str | None = None

    def __post_init__(self) -> None:
        if whole_number("jobs", self.jobs, least=1) > 1 and self.ray is not None:
            raise HyperMatchError("give either jobs or a Ray address, not both")

    def run(self, work: Callable[[Task], Done], tasks: Sequence[Task]) -> Iterator[Done]:
        """Yield `work(task)` for each task, in the order in which they finish."""
        if not tasks or (self.jobs == 1 and self.ray is None):
            return map(work, tasks)
        if self.ray is not None:
            return run_on_ray(work, tasks, self.ray)
        return _in_processes(work, tasks, max(min(self.jobs, len(tasks)), 2))


def _in_processes(work: Callable[[Task], Done], tasks: Sequence[Task], jobs: int) -> Iterator[Done]:
    from joblib import Parallel, delayed

    options = {"initializer": _follow, "initargs": (os.getpid(),), "max_nbytes": None}
    pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, **options)
    try:
        yield from pool(delayed(work)(task) for task in tasks)
    except BrokenProcessPool as error:
        if type(error).__name__ != "TerminatedWorkerError":
            raise
        raise WorkerDiedError(4 * jobs) from None


def _follow(parent: int) -> None:
    """End this worker when its parent ends, however that happens."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    silence()
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
