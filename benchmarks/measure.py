"""What every benchmark shares: the row it reports, and interleaved medians."""

import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple


class Row(NamedTuple):
    """One measurement beside its peer. The figures are texts with their units."""

    what: str
    ours: str
    peer_name: str
    peer: str
    ratio: float


def seconds(work: Callable[[], object]) -> float:
    """Time one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(*measures: Callable[[], float], repeats: int = 5, warm_ups: int = 1) -> list[float]:
    """The median of each measure. They take turns, so that drift hits all."""
    rounds = [[measure() for measure in measures] for _ in range(warm_ups + repeats)][warm_ups:]
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def growth_rows(what: str, work_for: Callable[[int], Callable[[], object]]) -> Iterator[Row]:
    """Time and peak memory at n=100,000 beside n=10,000."""
    works, peaks = [work_for(100_000), work_for(10_000)], []
    long, short = medians(*(partial(seconds, work) for work in works), repeats=5)
    times = f"{1000 * long:,.0f} ms", "n=10,000", f"{1000 * short:,.0f} ms"
    yield Row(f"{what}, n=100,000: time", *times, long / short)
    for work in works:
        tracemalloc.start()
        work()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    sizes = f"{peaks[0]:.1f} MB", "n=10,000", f"{peaks[1]:.1f} MB"
    yield Row(f"{what}, n=100,000: memory", *sizes, peaks[0] / peaks[1])


def python(*arguments: str) -> Callable[[], float]:
    """A measure of the seconds that a new interpreter takes."""
    command = [sys.executable, *arguments]
    return partial(seconds, partial(subprocess.run, command, check=True, capture_output=True))


def resident_mb(field: str = "VmRSS") -> float:
    """This process's memory now, or with "VmHWM" at its peak. Linux only."""
    with open("/proc/self/status") as status:
        return int(status.read().split(field + ":")[1].split()[0]) * 1024 / 1e6


def print_rows(rows: Iterable[Row]) -> None:
    """Print a Markdown table, each row as it comes."""
    print("| what | HyperMatch | against | its figure | ratio |\n" + "|---" * 5 + "|")
    for row in rows:
        print("| " + " | ".join([*row[:4], f"{row.ratio:.3g}"]) + " |", flush=True)
