"""Run independent tasks in this process, in several, or on a Ray cluster."""

import itertools
import multiprocessing
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

from hypermatch_env.base.progress import silence
from hypermatch_env.base.validation import whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.scoring.cluster import run_on_ray
from hypermatch_env.scoring.failures import WorkerDiedError
from hypermatch_env.scoring.pickling import packer, perform

Task = TypeVar("Task")
Done = TypeVar("Done")


_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Workers:
    """A number of processes, or the address of a Ray cluster.

    The processes start on first use and end with this object. Shared ones, such as joblib's, would
    hold the code of an earlier call, or be threads if the caller had chosen that backend.
    """

    def __init__(self, jobs: int = 1, ray: str | None = None) -> None:
        self.jobs, self.ray = whole_number("jobs", jobs, least=1), ray
        self._pool: Any = None
        if jobs > 1 and ray is not None:
            raise HyperMatchError("give either jobs or a Ray address, not both")

    def run(self, work: Callable[[Task], Done], tasks: Sequence[Task]) -> Iterator[Done]:
        """Yield `work(task)` for each task, in the order in which they finish."""
        if tasks and self.ray is not None:
            return run_on_ray(work, tasks, self.ray)
        if not tasks or self.jobs == 1:
            return map(work, tasks)
        if multiprocessing.current_process().daemon:
            warnings.warn("a daemonic process cannot start workers: jobs is 1", stacklevel=2)
            return map(work, tasks)
        return self._in_processes(work, tasks)

    def _in_processes(self, work: Callable[[Task], Done], tasks: Sequence[Task]) -> Iterator[Done]:
        from joblib.externals import loky

        jobs, pack = min(self.jobs, len(tasks)), packer()
        shared, waiting, running = pack(work), map(pack, tasks), set[Future[Done]]()
        if self._pool is None:
            threads = str(max(loky.cpu_count() // jobs, 1))
            limits = {name: os.environ.get(name, threads) for name in _THREAD_LIMITS}
            self._pool = loky.ProcessPoolExecutor(
                jobs, initializer=_follow, initargs=(os.getpid(),), env=limits
            )
        try:
            while True:
                more = itertools.islice(waiting, 2 * jobs - len(running))
                running |= {self._pool.submit(perform, shared, task) for task in more}
                if not running:
                    return
                finished, running = wait(running, 0.1, FIRST_COMPLETED)
                yield from (future.result() for future in finished)
        except BaseException as error:
            self._pool.shutdown(kill_workers=True)
            self._pool = None
            if type(error).__name__ == "TerminatedWorkerError":
                raise WorkerDiedError(4 * jobs) from None
            raise


def _follow(parent: int) -> None:
    """End this worker when its parent ends, however that happens."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    silence()
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
