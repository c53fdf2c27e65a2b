"""Keep a journal's SQLite file safe from forks, careless copies and a lost write-ahead log.

SQLite writes each transaction to a log, the `-wal` file, and now and then a *checkpoint* copies the
log into the main file. So the main file alone may be far behind. Each checkpoint therefore leaves
`state.is_whole` at 0 there, and at 1 only in the log, until the journal is closed.
"""

import os
import sqlite3
import struct
import sys
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from hypermatch_env.base.locks import claimed_file
from hypermatch_env.base.storage import PathLike, is_same_file, replacing
from hypermatch_env.errors import HyperMatchError, JournalError

APPLICATION_ID, VERSION = int.from_bytes(b"HyMa"), 2

_PRAGMAS = ("synchronous = FULL", "fullfsync = ON", "cache_size = -500")
_WRITES_PER_CHECKPOINT = 500
_CAN_PIN = sys.platform == "linux"
# The bytes that SQLite locks to show that a connection is open: https://sqlite.org/walformat.html
_LOCKED_BYTES = {"": (0x40000002, 510), "-shm": (128, 1)}
_INHERITED: list[ExitStack] = []  # A forked child must not close its parent's files.


class JournalFile:
    """The only writer of a journal's file, until it is closed or garbage-collected.

    Attributes:
        name: The file's real path, which holds if the working folder changes.
        version: The file's format version, or 0 if it is new.
    """

    def __init__(self, path: PathLike) -> None:
        self.name, self._writes = os.path.realpath(path), 0
        with ExitStack() as stack, reporting("open", path):
            stack.enter_context(claimed_file(path))
            _check_log(path)
            self.connection, self.version = _opened(path, stack, "rwc")
            for pragma in _PRAGMAS:
                self.connection.execute(f"PRAGMA {pragma}")
            self._stack = stack.pop_all()
        self.close = weakref.finalize(self, _close, self._stack, os.getpid())

    def start_log(self) -> None:
        """Write through the log from now on. Call it once the tables are of the latest version."""
        file = self.connection
        file.execute("PRAGMA journal_mode = WAL")
        # Without pins, nothing may stay in the log alone, so SQLite copies each write at once.
        file.execute(f"PRAGMA wal_autocheckpoint = {int(not _CAN_PIN)}")
        self._stack.callback(_make_whole, file)
        self._checkpoint()
        for suffix, (start, length) in _LOCKED_BYTES.items() if _CAN_PIN else ():
            _pin(self._stack.enter_context(open(self.name + suffix, "rb")), start, length)  # noqa: SIM115

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Write all or nothing. It is on the disk when the block ends."""
        # SQLite would go on writing to a file that was deleted.
        for suffix in ("", "-wal") if _CAN_PIN else ("",):
            os.stat(self.name + suffix)
        if self._writes >= _WRITES_PER_CHECKPOINT:
            self._checkpoint()
        with self.connection as file:
            yield file
        self._writes += 1

    def note(self, statement: str, *values: Any) -> None:
        """Write something that must outlast a kill, but is not worth a flush to the disk."""
        self.connection.execute("PRAGMA synchronous = NORMAL")
        try:
            with self.connection as file:
                file.execute(statement, values)
        finally:
            self.connection.execute(f"PRAGMA {_PRAGMAS[0]}")

    def _checkpoint(self) -> None:
        if _CAN_PIN:
            # A kill in here may leave a whole file that is marked otherwise. This sign says so.
            (sign := Path(self.name + "-checkpoint")).touch()
            with self.connection as file:
                file.execute("UPDATE state SET is_whole = 0")
            file.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            with file:
                file.execute("UPDATE state SET is_whole = 1")
            sign.unlink()
        self._writes = 0


def back_up(journal: PathLike, path: PathLike) -> None:
    """Copy a journal, which may be in use, to one file that is whole."""
    name, parts = os.path.realpath(journal), ("-wal", "-shm")
    if any(is_same_file(path, name + suffix) for suffix in ("", *parts)):
        raise HyperMatchError(f"{path} is the journal itself: choose another name for the backup")
    with ExitStack() as stack, reporting("back up", journal):
        source, version = _opened(journal, stack, "ro")
        if not version:
            raise HyperMatchError(f"{journal} is empty, and not a dispatcher's journal")
        if os.path.exists(path) and os.path.getsize(path):
            stack.enter_context(claimed_file(path))
            with ExitStack() as reading:
                older, has_tables = _opened(path, reading, "rw")
                if has_tables and _progress(older) > _progress(source):
                    raise HyperMatchError(
                        f"{path} is further on than {journal}: choose another name"
                    )
        with replacing(path) as draft, closing(sqlite3.connect(draft)) as copy:
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            if version > 1:
                with copy:
                    copy.execute("UPDATE state SET is_whole = 1")
            for suffix in parts:  # An older file's log would be applied to the new one.
                Path(os.path.realpath(path) + suffix).unlink(missing_ok=True)


@contextmanager
def reporting(verb: str, path: PathLike) -> Iterator[None]:
    """Report a failure as a `JournalError` that names the journal."""
    try:
        yield
    except HyperMatchError:
        raise
    except (sqlite3.Error, OSError) as error:
        raise JournalError(f"cannot {verb} the journal {path}: {error}") from None
    except (ValueError, TypeError, LookupError) as error:
        raise JournalError(f"the journal {path} is damaged: {error}") from None


def _progress(file: sqlite3.Connection) -> tuple[int, int]:
    """How far a journal has come: its last outcome, and then how many wait."""
    counts = "(SELECT ifnull(max(number), 0) FROM outcomes), (SELECT count(*) FROM waiting)"
    return file.execute(f"SELECT {counts}").fetchone()


def _check_log(path: PathLike) -> None:
    """Refuse a log beside a file that does not use one, such as a backup. SQLite would apply it."""
    name, start = Path(os.path.realpath(path)), b""
    if (log := Path(f"{name}-wal")).exists() and log.stat().st_size:
        with suppress(FileNotFoundError), open(name, "rb") as file:
            start = file.read(19)
        if start[18:] != b"\2":  # This byte of the header is 2 in a file that has a log.
            raise HyperMatchError(
                f"{log.name} is the latest part of another journal than {path}: put that journal "
                f"back, or delete {log.name} to do without it"
            )


def _opened(path: PathLike, stack: ExitStack, mode: str) -> tuple[sqlite3.Connection, int]:
    """Connect to a file that is empty or a whole journal, and give its version."""
    name = Path(os.path.realpath(path))
    size, log = (x.stat().st_size if x.exists() else 0 for x in (name, Path(f"{name}-wal")))
    is_signed = Path(f"{name}-checkpoint").exists()
    file = sqlite3.connect(f"{name.as_uri()}?mode={mode}", uri=True, check_same_thread=False)
    stack.callback(file.close)
    asks = "PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master"
    try:
        file.execute("PRAGMA trusted_schema = OFF")
        owner, version, tables = (file.execute(ask).fetchone()[0] for ask in asks)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_NOTADB:
            raise
        owner = version = tables = -1
    if owner != APPLICATION_ID and ((owner, version, tables) != (0, 0, 0) or 0 < size < 512):
        raise HyperMatchError(f"{path} is not a dispatcher's journal: choose another name")
    if version > VERSION:
        raise HyperMatchError(f"{path} is of a newer version: upgrade HyperMatch")
    is_alone = not (log or is_signed) and file.execute("PRAGMA journal_mode").fetchone() == ("wal",)
    # Version 1 had no mark. If it has no tables, they are in its log.
    is_whole = file.execute("SELECT is_whole FROM state").fetchone()[0] if version > 1 else tables
    if is_alone and not is_whole:
        raise JournalError(
            f"the journal {path} lacks its latest part: put its -wal file back beside it, or go on "
            "from a backup. Copy a journal that is in use only with `hypermatch backup`"
        )
    return file, version


def _pin(file: Any, start: int, length: int) -> None:
    """Hold one of SQLite's locks a second time, in a form that only this open file can give up.

    A process loses its ordinary locks on a file when it closes any descriptor of it, as a copy
    does. The next reader to leave would then think itself the last, and delete the log in use.
    """
    import fcntl

    lock = struct.pack("hhqqi", fcntl.F_RDLCK, os.SEEK_SET, start, length, 0)
    fcntl.fcntl(file, fcntl.F_OFD_SETLKW, lock)


def _make_whole(file: sqlite3.Connection) -> None:
    """Copy the log into the main file. If that fails, the log stays, and nothing is lost."""
    with suppress(sqlite3.Error):
        file.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()


def _close(stack: ExitStack, owner: int) -> None:
    if os.getpid() == owner:
        stack.close()
    else:
        _INHERITED.append(stack)
