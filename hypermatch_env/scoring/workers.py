"""Run independent tasks in this process, in several, or on a Ray cluster."""

import itertools
import logging
import os
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from hypermatch_env.base.validation import whole_number
from hypermatch_env.errors import HyperMatchError

Task = TypeVar("Task")
Done = TypeVar("Done")

_RETRIES = 5  # after a worker's death; a task that raises is not tried again


def run_tasks(
    work: Callable[[Task], Done], tasks: Sequence[Task], jobs: int = 1, ray: str | None = None
) -> Iterator[Done]:
    """Yield `work(task)` for each task, in the order in which they finish."""
    if whole_number("jobs", jobs, least=1) > 1 and ray is not None:
        raise HyperMatchError("give either jobs or a Ray address, not both")
    if ray is not None:
        return _on_ray(work, tasks, ray)
    if jobs == 1 or len(tasks) < 2:
        return map(work, tasks)
    from joblib import Parallel, delayed

    pool = Parallel(min(jobs, len(tasks)), return_as="generator_unordered", max_nbytes=None)
    return pool(delayed(work)(task) for task in tasks)


def _on_ray(work: Callable[[Task], Done], tasks: Sequence[Task], address: str) -> Iterator[Done]:
    with _cluster(address) as ray:
        remote = ray.remote(num_cpus=1, max_retries=_RETRIES)(lambda work, task: work(task))
        shared, waiting, running = ray.put(work), iter(tasks), list[Any]()
        window = 4 * max(int(ray.cluster_resources().get("CPU", 1)), 1)
        try:
            while True:
                more = itertools.islice(waiting, window - len(running))
                running += [remote.remote(shared, task) for task in more]
                if not running:
                    return
                [finished], running = ray.wait(running)
                yield ray.get(finished)
        except ray.exceptions.RayTaskError as error:
            raise error.cause from None
        except ray.exceptions.RayError as error:
            raise HyperMatchError(f"the Ray cluster failed: {error}") from error
        finally:
            for task in running:
                ray.cancel(task)


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    """Connect, unless the caller has. Modules under the working folder travel with the tasks."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        import ray
        from ray import cloudpickle
    except ImportError:
        raise HyperMatchError(
            'Ray is not installed: in the HyperMatch folder, run pip install ".[ray]"'
        ) from None
    connecting = not ray.is_initialized()
    if connecting:
        _check_reachable(address)
        try:
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
        except (ConnectionError, ValueError, RuntimeError) as error:
            raise HyperMatchError(f"cannot connect to Ray at {address}: {error}") from None
    local = [m for name, m in list(sys.modules.items()) if name != "__main__" and _is_local(m)]
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield ray
    finally:
        for module in set(local):
            cloudpickle.unregister_pickle_by_value(module)
        if connecting:
            ray.shutdown()


def _check_reachable(address: str) -> None:
    """Ray retries a closed port for many minutes."""
    if address == "auto":
        return
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if not (host and port.isdecimal() and int(port) < 1 << 16):
        raise HyperMatchError(f"a Ray address is HOST:PORT, ray://HOST:PORT or auto, not {address}")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except (OSError, UnicodeError) as error:
        raise HyperMatchError(f"cannot connect to Ray at {address}: {error}") from None


def _is_local(module: Any) -> bool:
    """Whether a module is a file directly in the working folder, which workers will not have."""
    file = vars(module).get("__file__") if hasattr(module, "__dict__") else None
    return isinstance(file, str) and os.path.isabs(file) and Path(file).parent == Path.cwd()
