"""Refuse work that this process has no memory for, in place of crashing or being killed."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hypermatch_env.errors import HyperMatchError


def check_memory(what: str, needed: float) -> None:
    """Refuse what would need more bytes than there are."""
    if needed > memory_limit():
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


def memory_limit() -> float:
    """The machine's bytes, or its container's or this process's if fewer; infinity if unknown."""
    caps = [_installed()]
    with suppress(ImportError):  # on Windows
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
    """The memory limit in words, for a message."""
    limit = memory_limit()
    return f"the memory limit of {limit / 1e9:,.1f} GB" if limit < math.inf else "the free memory"
