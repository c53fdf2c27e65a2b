"""This checkout beside another revision: the first run, and stepping on one thread."""

import functools
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from benchmarks.measure import Row, medians
from benchmarks.startup import FIRST_STEP
from benchmarks.stepping import rate_row, single_rate, vector_rate

ROOT = Path(__file__).parents[1]
_PACKAGES = ("hypermatch_env", "baselines", "agents", "hypermatch_cli")
_EVERY_KIND = """
for name in ("HyperMatch-v0", "HyperMatch-Ride-v0"):
    for reward in ("objective", "gain", "regret"):
        env = gymnasium.make(name, reward=reward)
        env.reset()
        env.step(0)
        for threads in (1, 2):
            envs = gymnasium.make_vec(name, 8, reward=reward, num_threads=threads)
            envs.reset()
            envs.step([0] * 8)
            envs.close()
"""
# Policies are named, as two revisions may have different default tables.
_EVALUATE = "evaluate ride --episodes 20 --policy pretrained --policy adaptive --policy reopt"
_FIRST_RUNS = {
    "import, make, reset, step": ["-c", FIRST_STEP],
    "that, then every reward, single and vector": ["-c", FIRST_STEP + _EVERY_KIND],
    f"`{_EVALUATE}`": ["-m", "hypermatch_cli", *_EVALUATE.split()],
}


def first_run_rows(revision: str) -> Iterator[Row]:
    """CPU time of whole processes, each with an empty cache."""
    with checked_out(revision) as other:
        for what, arguments in _FIRST_RUNS.items():
            runs = (functools.partial(_cpu_seconds, arguments, tree) for tree in (ROOT, other))
            ours, peer = medians(*runs, repeats=3, warm_ups=0)
            yield Row(
                f"empty cache: {what}", f"{ours:.1f} s", revision, f"{peer:.1f} s", ours / peer
            )


def step_rows(revision: str) -> Iterator[Row]:
    """Each side has a process of its own, and they take turns."""
    with checked_out(revision) as other, process_in(ROOT) as here, process_in(other) as there:
        for count in (1, 256):
            for name in ("HyperMatch-v0", "HyperMatch-Ride-v0", "HyperMatch-Fork-v0"):
                rates = (functools.partial(_rate_in, side, name, count) for side in (here, there))
                ours, peer = medians(*rates, repeats=9)
                yield rate_row(f"{count} x `{name}`", ours, revision, peer)


@contextmanager
def checked_out(revision: str) -> Iterator[Path]:
    """A folder with a revision's packages."""
    archive = subprocess.check_output(["git", "archive", revision, *_PACKAGES], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield Path(folder)


def _cpu_seconds(arguments: list[str], tree: Path) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        command = [sys.executable, *arguments]
        subprocess.run(command, cwd=tree, env=variables, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def process_in(tree: Path) -> Executor:
    """A process that imports the packages from a folder."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _import_from, (tree,))


def _import_from(tree: Path) -> None:
    sys.path.insert(0, str(tree))
    import hypermatch_env

    assert Path(hypermatch_env.__file__).is_relative_to(tree)


def _rate_in(process: Executor, name: str, count: int) -> float:
    return process.submit(_rate, name, count).result()


def _rate(name: str, count: int) -> float:
    return _measure(name, count)()


@functools.cache
def _measure(name: str, count: int) -> Callable[[], float]:
    return single_rate(name) if count == 1 else vector_rate(name, count)
