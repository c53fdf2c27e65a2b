"""Run independent tasks in this process, in several, or on a Ray cluster."""

import functools
import io
import itertools
import logging
import multiprocessing
import os
import socket
import sys
import sysconfig
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import cloudpickle

from hypermatch_env.base.fingerprint import is_our_module
from hypermatch_env.base.progress import silence
from hypermatch_env.base.validation import whole_number
from hypermatch_env.errors import HyperMatchError

Done = TypeVar("Done")

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_RAY_RETRIES = 5  # Ray repeats a task whose worker died, but not one that raised.
# The code of these modules is never registered for sending, even if they are not installed ones.
_NEVER_SENT = ("__main__", "gymnasium", "sb3_contrib", "stable_baselines3")
_CACHED_FUNCTION = type(functools.cache(len))
# A task gets locks of its own. Before Python 3.12, each `functools.cached_property` holds one.
_MADE_ANEW = {type(make()): make for make in (threading.Lock, threading.RLock)}
_registry_lock = threading.Lock()  # cloudpickle has one registry of modules for the whole process.


class WorkerDiedError(HyperMatchError):
    """A worker process ended. It was running one of the first `started` unfinished tasks."""

    def __init__(self, started: int) -> None:
        super().__init__("a worker process died: it may have run out of memory")
        self.started = started


class Workers:
    """Workers that run tasks: `jobs` processes, or the Ray cluster at the address `ray`.

    The processes start on first use and end with this object. Shared ones, such as joblib's, would
    hold the code of an earlier call, or be threads if the caller had chosen that backend.
    """

    def __init__(self, jobs: int = 1, ray: str | None = None) -> None:
        self.jobs, self.ray = whole_number("`jobs`", jobs, least=1), ray
        self._pool: Any = None
        if jobs > 1 and ray is not None:
            raise HyperMatchError("give either `jobs` or `ray`, not both")

    def run(self, work: Callable[[Any], Done], tasks: Sequence[Any]) -> Iterator[Done]:
        """Yield `work(task)` for each task, in the order in which they finish."""
        if tasks and self.ray is not None:
            return _on_ray(work, tasks, self.ray)
        if not tasks or self.jobs == 1:
            return map(work, tasks)
        if multiprocessing.current_process().daemon:
            warnings.warn("a daemonic process cannot start workers: `jobs` is 1", stacklevel=2)
            return map(work, tasks)
        return self._in_processes(work, tasks)

    def _in_processes(self, work: Callable[[Any], Done], tasks: Sequence[Any]) -> Iterator[Done]:
        from joblib.externals import loky

        jobs, pack = min(self.jobs, len(tasks)), _packer()
        shared, waiting, running = pack(work), map(pack, tasks), set[Future[Done]]()
        if self._pool is None:
            threads = str(max(loky.cpu_count() // jobs, 1))
            limits = {name: os.environ.get(name, threads) for name in _THREAD_LIMITS}
            self._pool = loky.ProcessPoolExecutor(
                jobs, initializer=_end_with_parent, initargs=(os.getpid(),), env=limits
            )
        try:
            while True:
                more = itertools.islice(waiting, 2 * jobs - len(running))
                running |= {self._pool.submit(_perform, shared, task) for task in more}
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


def _end_with_parent(parent: int) -> None:
    """End this worker when its parent ends, however that happens."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    silence()
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_ray(work: Callable[[Any], Any], tasks: Sequence[Any], address: str) -> Iterator[Any]:
    """Run the tasks on a cluster. They travel as bytes, as Ray would make arrays read-only."""
    with _cluster(address) as ray:
        remote = ray.remote(num_cpus=1, max_retries=_RAY_RETRIES)(_perform)
        dumps = _packer()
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
    """Connect to Ray for the length of the block, unless the caller already has."""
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
    """Refuse a closed port at once, where Ray would try it again for many minutes."""
    if address == "auto":
        return
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if not (host and port.isdecimal() and int(port) < 1 << 16):
        raise HyperMatchError(f"a Ray address is HOST:PORT, ray://HOST:PORT or auto, not {address}")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except (OSError, UnicodeError) as error:
        raise HyperMatchError(f"cannot connect to Ray at {address}: {error}") from None


def _packer() -> Callable[[Any], bytes]:
    """A function that pickles work together with the user's own code, as this process holds it.

    A worker that imported that code would miss a change to a global, and see an edit that was not
    reloaded. A worker on another machine would not find it.
    """
    modules = _own_modules()
    names = {"__main__", *(module.__name__ for module in modules)}

    def pack(content: Any) -> bytes:
        with _registry_lock, io.BytesIO() as file:
            registered = cloudpickle.list_registry_pickle_by_value()
            added = [x for x in modules if x.__name__ not in registered]
            try:
                for module in added:
                    cloudpickle.register_pickle_by_value(module)
                _Pickler(file, names).dump(content)
                return file.getvalue()
            except Exception as error:  # A user's object may raise anything as it is pickled.
                raise HyperMatchError(
                    f"your code cannot be sent to workers: {error}. Make that object in a function "
                    "with functools.cache, or leave out `jobs` and `ray`"
                ) from error
            finally:
                for module in added:
                    cloudpickle.unregister_pickle_by_value(module)

    return pack


class _Pickler(cloudpickle.Pickler):
    """Pickles nothing of the `own` packages by name, as a worker would import it from its file."""

    def __init__(self, file: io.BytesIO, own: set[str]) -> None:
        super().__init__(file)
        self._own = own

    def reducer_override(self, item: Any) -> Any:
        if type(item) in _MADE_ANEW:
            return _MADE_ANEW[type(item)], ()
        if type(item) is WeakKeyDictionary:  # `functools.singledispatch` keeps one.
            return WeakKeyDictionary, (dict(item),)
        if isinstance(item, threading.Condition):  # Every queue and every event holds one.
            raise TypeError("it waits for a thread of this process")
        reduced = super().reducer_override(item)
        package = str(getattr(item, "__module__", "")).partition(".")[0]
        if package not in self._own or isinstance(item, type | FunctionType | ModuleType):
            return reduced
        if type(item) is _CACHED_FUNCTION:
            return _cached, (item.__wrapped__, item.cache_parameters()), vars(item)
        # A `NewType` or a type alias holds no state, so its name is enough.
        if not type(item).__module__.startswith("typing") and type(item) not in self.dispatch_table:
            reduced = item.__reduce_ex__(cloudpickle.DEFAULT_PROTOCOL)
            if isinstance(reduced, str):
                raise TypeError(f"{item.__module__}.{reduced} is pickled only by its name")
        return reduced


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    """Give a function an empty cache, in a worker."""
    return functools.lru_cache(**parameters)(function)


def _perform(work: bytes, task: bytes) -> Any:
    """Do one task in a worker, with a copy of the work that no other task has touched."""
    return cloudpickle.loads(work)(cloudpickle.loads(task))


def _own_modules() -> list[ModuleType]:
    """The top-level modules and packages that are plain Python, and lie outside any library."""
    loaded = {k: x for k, x in list(sys.modules.items()) if isinstance(x, ModuleType)}
    files = {name: vars(module).get("__file__") or ".py" for name, module in loaded.items()}
    compiled = {name.partition(".")[0] for name, file in files.items() if not file.endswith(".py")}
    return [
        module
        for name, module in loaded.items()
        if "." not in name and name == module.__name__ and not is_our_module(name)
        if name not in (*_NEVER_SENT, *compiled) and any(map(_is_own, _places(module)))
    ]


def _places(module: ModuleType) -> list[Path]:
    """The folders in which a module or a package lies."""
    places = vars(module).get("__path__") or [vars(module).get("__file__")]
    return [Path(place).parent for place in places if place and os.path.isabs(place)]


@functools.cache
def _is_own(folder: Path) -> bool:
    is_library = folder == Path(sysconfig.get_path("stdlib")) or any(folder.glob("*.dist-info"))
    return not is_library and not {"site-packages", "dist-packages"} & set(folder.parts)
