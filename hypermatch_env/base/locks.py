"""Keep two commands from writing one sweep or one run.

The locks are the system's own, which it releases when a process dies. A lock's file means nothing.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from hypermatch_env.base.storage import PathLike, check_writable, draft_prefix, writing
from hypermatch_env.errors import HyperMatchError


@contextmanager
def claimed_file(path: PathLike) -> Iterator[None]:
    """Be a file's only writer, and clear away what a killed one left."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    with _locked(target.with_name(f".{target.name[:60]}.lock"), path):
        for draft in target.parent.glob(f"{draft_prefix(target)}*"):
            draft.unlink(missing_ok=True)
        yield


@contextmanager
def claimed_folder(folder: PathLike) -> Iterator[None]:
    """Be a folder's only writer, and clear away the drafts that a killed one left."""
    with _locked(Path(folder, ".lock"), folder):
        for draft in Path(folder).glob(".draft-*"):
            draft.unlink(missing_ok=True)
        yield


@contextmanager
def _locked(file: Path, path: PathLike) -> Iterator[None]:
    lock = FileLock(file, thread_local=False)
    with writing(path):
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise HyperMatchError(
                f"{path} is in use by another command: wait for it, or choose another name"
            ) from None
    try:
        yield
    finally:
        lock.release()
