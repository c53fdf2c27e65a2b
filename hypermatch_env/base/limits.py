"""The largest inputs accepted, and the memory limit. Both are checked before allocating."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hypermatch_env.errors import HyperMatchError

MAX_N = 10_000_000
MAX_D = 30_000  # observations hold pool slots as int16
MAX_K = 64
MAX_EDGES = 10_000_000
MAX_MEMBERS = 100_000_000  # edges x k: every edge is padded to k members
MAX_GROUPS = 10_000_000_000  # the groups of trips that are tried for one instance
MAX_CALLS, MAX_CALLS_PER_REQUEST = 100_000_000, 1_000_000  # the calls of a market's function
MAX_AMOUNT = 1e100  # the largest cost or gain that a market's function may return
MAX_WAITING = 5_000  # the requests that may wait in a dispatcher, by default
BUDGET = 2_000  # the groups that a dispatcher tries for one request at one time, by default
MAX_ID_CHARS = 1_000  # the length of a request's id in a dispatcher
MAX_LINE_BYTES = 1 << 20  # the length of a line of a dispatcher's input, or of an HTTP body
MAX_EPISODES = 1_000_000  # the instances that one evaluation draws from one scenario

MAX_JSON_BYTES = 1 << 30  # the size of a JSON file after unpacking
MAX_JSON_LISTS = 25_000_000  # an instance has a list for each edge and each vertex
MAX_JSON_OBJECTS = 60_000_000  # a HIF file reaches MAX_JSON_BYTES before it reaches this

MAX_TABLE_BYTES = 64 << 30  # the size of a table after unpacking; it is streamed, never held
MAX_WORKBOOK_BYTES = 1 << 30  # the size of a workbook after unpacking
MAX_CELLS = 100_000_000  # the cells held in memory, for a workbook or a market's table
MAX_LINE_CHARS = 1 << 20
MAX_TRIPS = 25_000_000  # the trips that are selected from a file
MAX_ZONES = 1_000_000
MAX_ROAD_NODES, MAX_ROAD_ARCS = 3_000_000, 10_000_000
MAX_ROAD_BYTES = 1 << 30  # the size of one file of a road network
MAX_ROAD_PAIRS = 25_000_000  # n x d on streets, where each pair of trips takes 64 bytes
MAX_SPLIT_EDGES = 50_000_000  # the edges of all the instances that are cut from one file


def check_sizes(n: int, d: int, k: int, edges: float = 0) -> None:
    """Refuse an instance of these sizes if it is past a limit."""
    for name, size, limit in (("n", n, MAX_N), ("d", d, MAX_D), ("k", k, MAX_K)):
        if not 1 <= size <= limit:
            raise HyperMatchError(f"{name} must be between 1 and {limit:,}, not {size}")
    if edges > most_edges(k):
        raise HyperMatchError(
            f"{edges:,.0f} edges are more than the limit of {most_edges(k):,} for k={k}"
        )


def most_edges(k: int) -> int:
    """The most edges that an instance may have."""
    return min(MAX_EDGES, MAX_MEMBERS // k)


def check_memory(what: str, needed: float) -> None:
    """Refuse the work described by `what` if the `needed` bytes exceed the memory limit."""
    if needed > _memory_limit():
        raise HyperMatchError(
            f"{what} would need {needed / 1e9:,.1f} GB or more, past {the_limit()}"
        )


@contextmanager
def within_memory(what: str) -> Iterator[None]:
    """Report running out of memory as an error that names the limit."""
    try:
        yield
    except MemoryError:
        raise HyperMatchError(f"{what} would need more than {the_limit()}") from None


def _memory_limit() -> float:
    """The bytes that the machine, its container and this process allow; infinity if unknown."""
    caps = [_installed()]
    with suppress(ImportError):  # Windows has no such module
        import resource

        caps += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(cap for cap in caps if cap > 0)


@functools.cache
def _installed() -> float:
    size = math.inf
    with suppress(AttributeError, ValueError, OSError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size


def the_limit() -> str:
    """Describe the memory limit for a message."""
    limit = _memory_limit()
    return f"the memory limit of {limit / 1e9:,.1f} GB" if limit < math.inf else "the free memory"
