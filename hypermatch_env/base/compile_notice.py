"""Say why a first run is slow."""

import multiprocessing
import os
import sys
from pathlib import Path

_ONCE = "hypermatch: compiling code for this task; that happens only once"
_EACH_TIME = "hypermatch: compiling code; set NUMBA_CACHE_DIR to a writable folder to keep it"

_announced = False


def announce_compiling(cache_folder: str | None) -> None:
    """Print one line, for a process and all its workers together."""
    global _announced
    if not _announced and _is_first(cache_folder) and sys.stderr is not None:
        print(_ONCE if cache_folder else _EACH_TIME, file=sys.stderr, flush=True)
    _announced = True


def _is_first(cache_folder: str | None) -> bool:
    """Workers race to make a file that is named after their parent."""
    parent = multiprocessing.parent_process()
    if cache_folder is None:
        return parent is None
    try:
        Path(cache_folder, f"announced-{parent.pid if parent else os.getpid()}").touch(
            exist_ok=False
        )
    except OSError:
        return parent is None
    return True
