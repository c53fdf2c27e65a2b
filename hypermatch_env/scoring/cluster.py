"""Run independent tasks on a Ray cluster."""

import itertools
import logging
import os
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hypermatch_env.errors import HyperMatchError
from hypermatch_env.scoring.failures import WorkerDiedError
from hypermatch_env.scoring.pickling import packer, perform

_RETRIES = 5  # after a worker's death; a task that raises is not tried again


def run_on_ray(work: Callable[[Any], Any], tasks: Sequence[Any], address: str) -> Iterator[Any]:
    """Yield `work(task)` for each task as it finishes.

    Both travel as plain bytes, for Ray would hand their arrays over read-only.
    """
    with _cluster(address) as ray:
        remote = ray.remote(num_cpus=1, max_retries=_RETRIES)(perform)
        dumps = packer()
        shared, waiting, running = ray.put(dumps(work)), map(dumps, tasks), list[Any]()
        window = 4 * max(int(ray.cluster_resources().get("CPU", 1)), 1)
        try:
            while True:
                more = itertools.islice(waiting, window - len(running))
                running += [remote.remote(shared, task) for task in more]
                if not running:
                    return
                finished, running = ray.wait(running, timeout=1)
                yield from ray.get(finished)
        except ray.exceptions.RayTaskError as error:
            raise error.cause from None
        except ray.exceptions.WorkerCrashedError:
            raise WorkerDiedError(window) from None
        except ray.exceptions.RayError as error:
            raise HyperMatchError(f"the Ray cluster failed: {error}") from error
        finally:
            for task in running:
                ray.cancel(task)


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    """Connect, unless the caller has."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        import ray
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
    try:
        yield ray
    finally:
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
