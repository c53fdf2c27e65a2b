"""Keep two commands from writing one sweep or one run.

The operating system releases a lock when its process dies, so a leftover lock file is harmless.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from hypermatch_env.base.storage import PathLike, check_writable, draft_prefix, writing
from hypermatch_env.errors import HyperMatchError


def claimed_file(path: PathLike) -> AbstractContextManager[None]:
    """Become a file's only writer, and delete the temporary files that a killed writer left."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    return _claimed(path, target.with_name(f".{target.name[:60]}.lock"), draft_prefix(target))


def claimed_folder(folder: PathLike) -> AbstractContextManager[None]:
    """Become a folder's only writer, and delete the temporary files that a killed writer left."""
    return _claimed(folder, Path(folder, ".lock"), ".draft-")


@contextmanager
def _claimed(path: PathLike, file: Path, drafts: str) -> Iterator[None]:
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
        for draft in file.parent.glob(f"{drafts}*"):
            draft.unlink(missing_ok=True)
        yield
    finally:
        lock.release()
