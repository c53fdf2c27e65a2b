"""A dispatcher's SQLite file. It holds numbers and JSON, and each call is one transaction."""

import json
import os
import sqlite3
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np

from hypermatch_env.base.locks import claimed_file
from hypermatch_env.base.storage import PathLike
from hypermatch_env.errors import HyperMatchError, brief, called
from hypermatch_env.live.records import Outcome, Request, Tally
from hypermatch_env.markets.model import Row

APPLICATION_ID, VERSION = int.from_bytes(b"HyMa"), 1

_TABLES = (
    "state (market TEXT NOT NULL, tally TEXT NOT NULL)",
    "seen (id TEXT PRIMARY KEY) WITHOUT ROWID",
    "waiting (place INTEGER PRIMARY KEY, id TEXT UNIQUE, time REAL, due REAL, row TEXT)",
    "outcomes (number INTEGER PRIMARY KEY, time REAL, kind TEXT, ids TEXT, gain REAL)",
)
_PRAGMAS = ("journal_mode = WAL", "synchronous = FULL", "cache_size = -500")


class Journal:
    """The only writer of a journal's file, until it is closed or garbage-collected."""

    def __init__(self, path: PathLike, market: dict[str, Any]) -> None:
        self._path = path
        with ExitStack() as stack, self._reporting("open"):
            stack.enter_context(claimed_file(path))
            file = sqlite3.connect(os.path.abspath(path), check_same_thread=False)
            self._file = stack.enter_context(closing(file))
            self._open(market)
            self.close = weakref.finalize(self, stack.pop_all().close)

    def has(self, name: str) -> bool:
        """Whether an id was ever submitted."""
        with self._reporting("read"):
            return bool(self._file.execute("SELECT 1 FROM seen WHERE id = ?", [name]).fetchall())

    def state(self) -> tuple[Tally, list[Request]]:
        """The totals, and the requests that wait."""
        with self._reporting("read"):
            [(tally,)] = self._file.execute("SELECT tally FROM state")
            rows = self._file.execute("SELECT id, time, due, row FROM waiting ORDER BY place")
            requests = [Request(name, time, due, json.loads(row)) for name, time, due, row in rows]
            return Tally(**json.loads(tally)), requests

    def outcomes(self, after: int, limit: int | None) -> list[Outcome]:
        """The first `limit` outcomes whose number is above `after`."""
        with self._reporting("read"):
            rows = self._file.execute(
                "SELECT * FROM outcomes WHERE number > ? ORDER BY number LIMIT ?",
                [min(after, 2**63 - 1), -1 if limit is None else limit],
            )
            return [Outcome(n, t, kind, tuple(json.loads(ids)), x) for n, t, kind, ids, x in rows]

    def write(self, request: Request | None, outcomes: Sequence[Outcome], tally: Tally) -> None:
        """Store all that one call did, or nothing."""
        with self._reporting("write"), self._file as file:
            file.execute("UPDATE state SET tally = ?", [json.dumps(vars(tally))])
            if request:
                file.execute("INSERT INTO seen VALUES (?)", [request.id])
                values = *request[:3], json.dumps(request.row)
                file.execute("INSERT INTO waiting VALUES (NULL, ?, ?, ?, ?)", values)
            for outcome in outcomes:
                row = *outcome[:3], json.dumps(outcome.ids), outcome.gain
                file.execute("INSERT INTO outcomes VALUES (?, ?, ?, ?, ?)", row)
                file.executemany("DELETE FROM waiting WHERE id = ?", zip(outcome.ids, strict=True))

    def _open(self, market: dict[str, Any]) -> None:
        """Check the file, and set it up. Nothing is written until it proves empty or a journal."""
        file, path = self._file, self._path
        with open(path, "rb") as raw:  # This comes first, as closing it would drop SQLite's locks.
            is_sqlite = raw.read(16) in (b"", b"SQLite format 3\0")
        file.execute("PRAGMA trusted_schema = OFF")
        asks = "PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master"
        owner, version, tables = (file.execute(x).fetchone()[0] if is_sqlite else -1 for x in asks)
        if owner != APPLICATION_ID and (owner, version, tables) != (0, 0, 0):
            raise HyperMatchError(f"{path} is not a dispatcher's journal: choose another name")
        if version > VERSION:
            raise HyperMatchError(f"{path} is of a newer version: upgrade HyperMatch")
        for pragma in _PRAGMAS:
            file.execute(f"PRAGMA {pragma}")
        if not tables:
            self._create(market)
        [(text,)] = file.execute("SELECT market FROM state")
        if (theirs := json.loads(text)) != market:
            key = min(key for key in theirs | market if theirs.get(key) != market.get(key))
            raise HyperMatchError(
                f"{path} is the journal of another market, whose {key} is "
                f"{brief(theirs.get(key))}, not {brief(market.get(key))}: choose another name"
            )

    def _create(self, market: dict[str, Any]) -> None:
        with self._file as file:
            file.execute("BEGIN")
            for table in _TABLES:
                file.execute(f"CREATE TABLE {table}")
            state = json.dumps(market), json.dumps(vars(Tally()))
            file.execute("INSERT INTO state VALUES (?, ?)", state)
            file.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            file.execute(f"PRAGMA user_version = {VERSION}")

    @contextmanager
    def _reporting(self, verb: str) -> Iterator[None]:
        try:
            yield
        except HyperMatchError:
            raise
        except (sqlite3.Error, OSError) as error:
            raise HyperMatchError(f"cannot {verb} the journal {self._path}: {error}") from None
        except (ValueError, TypeError) as error:
            raise HyperMatchError(f"the journal {self._path} is damaged: {error}") from None


def as_stored(name: str, row: Row) -> Row:
    """A row as it would come back from a journal, so that a restart changes nothing."""
    try:
        return json.loads(json.dumps(row, default=_plain))
    except (TypeError, ValueError, RecursionError) as error:
        raise HyperMatchError(
            f"a journal holds JSON, and {called([name])} is not: {error}"
        ) from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.number | np.bool_):
        return value.tolist()
    raise TypeError(f"write {brief(value)} as a number, text or a list")
