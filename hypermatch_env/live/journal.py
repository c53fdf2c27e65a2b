"""A dispatcher's tables. They hold numbers and JSON, and each call is one transaction."""

import json
import sqlite3
import warnings
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from hypermatch_env.base.storage import PathLike
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.live.journal_file import (
    APPLICATION_ID,
    VERSION,
    JournalFile,
    back_up,
    reporting,
)
from hypermatch_env.live.pools import KEPT_EDGES
from hypermatch_env.live.records import (
    Changes,
    Outcome,
    Remembered,
    Request,
    Revealed,
    Status,
    Tally,
)
from hypermatch_env.live.rows import Copy, copy_of, row_of
from hypermatch_env.markets.model import Arrival

REMEMBERED_IDS = 100_000
"""Without a file, so many of the latest outcomes are remembered, with their ids."""

_RECALLED = 1_500  # A restart shows a policy that learns so many of the latest arrivals.
_LONGEST_RECALLED_ROW = 10_000  # A row of more characters is kept only while its request waits.
_SCHEMA = """
CREATE TABLE state (market TEXT NOT NULL, tally TEXT NOT NULL, is_whole INTEGER, delivered INTEGER);
CREATE TABLE requests (
    number INTEGER PRIMARY KEY, id TEXT, stated REAL, digest BLOB,
    time REAL, due REAL, ended REAL, outcome INTEGER
);
CREATE INDEX requests_by_id ON requests (id);
CREATE TABLE waiting (number INTEGER PRIMARY KEY, id TEXT, row TEXT);
CREATE TABLE past (number INTEGER PRIMARY KEY, row TEXT, arrival BLOB, ages BLOB, weights BLOB);
CREATE TABLE IF NOT EXISTS outcomes (
    number INTEGER PRIMARY KEY, time REAL, kind TEXT, ids TEXT, gain REAL
)"""
_NEW_REQUEST = "INSERT INTO requests VALUES (?, ?, ?, ?, ?, ?, NULL, NULL)"


class Journal:
    """What a dispatcher remembers: in a file, or else only the recent ids and outcomes, in memory.

    Attributes:
        path: The file, or None.
    """

    def __init__(self, path: PathLike | None, market: dict[str, Any]) -> None:
        self.path, self._file = path, None if path is None else JournalFile(path)
        self.close: Callable[[], object]
        if self._file:
            self._tables, self.close = self._file.connection, self._file.close
        else:
            self._tables = sqlite3.connect(":memory:", check_same_thread=False)
            self.close = weakref.finalize(self, self._tables.close)
        try:
            with self._reporting("open"):
                self._open(market, self._file.version if self._file else 0)
        except BaseException:
            self.close()
            raise

    def status(self, name: str) -> Status | None:
        """What became of an id's latest request, or None if the id is unknown."""
        found = self._read(
            "SELECT outcomes.* FROM requests LEFT JOIN outcomes ON outcome = outcomes.number "
            "WHERE id = ? ORDER BY requests.number DESC LIMIT 1",
            name,
        )
        if not found or found[0][0] is None:
            return Status("waiting", None) if found else None
        return Status(found[0][2], _outcome(*found[0]))

    def has(self, name: str, digest: bytes, stated: float) -> bool:
        """Whether an id was submitted with this row and this stated time.

        Version 1 kept neither. There a time shows a retry if the request had not ended by then.
        """
        same = "digest = ? AND stated = ? OR digest IS NULL AND ? <= ended"
        query = f"SELECT 1 FROM requests WHERE id = ? AND ({same}) LIMIT 1"
        return bool(self._read(query, name, digest, stated, stated))

    def digest(self, number: int) -> bytes:
        """The digest of a request's row."""
        return self._read("SELECT digest FROM requests WHERE number = ?", number)[0][0]

    def was_cancelled(self, name: str, time: float) -> bool:
        """Whether a request under an id was cancelled at this time of the caller's."""
        query = (
            "SELECT 1 FROM requests JOIN outcomes ON outcome = outcomes.number "
            "WHERE id = ? AND kind = 'cancelled' AND outcomes.time = ?"
        )
        return bool(self._read(query, name, time))

    def outcomes(self, after: int, limit: int | None) -> list[Outcome]:
        """The first `limit` outcomes whose number is above `after`."""
        [(first,)], last = self._read("SELECT min(number) FROM outcomes"), self.last_outcome
        if after > last:
            raise HyperMatchError(
                f"`after` is {brief(after)}, but there are only {last:,} outcomes: this is another "
                "stream than the one that you read, or an older copy of its journal"
            )
        if after < (first or 1) - 1:
            raise HyperMatchError(f"the outcomes before {first} are forgotten: give `journal`")
        query = "SELECT * FROM outcomes WHERE number > ? ORDER BY number LIMIT ?"
        rows = self._read(query, after, -1 if limit is None else min(limit, last))
        return [_outcome(*row) for row in rows]

    @property
    def last_outcome(self) -> int:
        """The number of the last outcome, or 0."""
        return self._read("SELECT max(number) FROM outcomes")[0][0] or 0

    @property
    def delivered(self) -> int | None:
        """The number of the last outcome that `hypermatch dispatch` wrote out, if it ever ran."""
        return self._read("SELECT delivered FROM state")[0][0]

    @delivered.setter
    def delivered(self, number: int) -> None:
        if self._file:
            with self._reporting("write"):
                self._file.note("UPDATE state SET delivered = ?", number)

    def back_up(self, path: PathLike) -> None:
        """Copy the file, through a connection of its own."""
        if not self._file:
            raise HyperMatchError("there is nothing to back up: give `journal`")
        back_up(self._file.name, path)

    def state(self) -> tuple[Tally, list[Request]]:
        """The totals, and the requests that wait."""
        rows = self._read(
            "SELECT number, waiting.id, time, due, row, stated "
            "FROM waiting CROSS JOIN requests USING (number) ORDER BY number"
        )
        with self._reporting("read"):
            requests = [Request._make((*x[:4], row_of(x[4]), x[5])) for x in rows]
            return Tally(**json.loads(self._read("SELECT tally FROM state")[0][0])), requests

    def past(self, k: int, feature_width: int) -> list[Remembered]:
        """The latest requests, in order, with what they revealed."""
        found, edges = list[Remembered](), 0
        with self._reporting("read"):
            rows = self._tables.execute(
                "SELECT past.number, id, requests.time, due, row, ended, kind, "
                "arrival, ages, weights FROM past CROSS JOIN requests USING (number) "
                "LEFT JOIN outcomes ON outcome = outcomes.number ORDER BY past.number DESC"
            )
            for number, name, time, due, row, ended, kind, *blobs in rows:
                request = Request(number, name, float(time), float(due), row_of(row), None)
                revealed = _revealed(number, blobs, k, feature_width)
                found.append(Remembered(request, revealed, ended, kind))
                if (edges := edges + len(revealed.weights)) > KEPT_EDGES:
                    break
            rows.close()
        return found[::-1]

    def write(self, changes: Changes, copy: Copy | None, tally: Tally) -> None:
        """Store all that one call did, or nothing. `copy` has the row of its new request."""
        request, writing = changes.request, self._file.transaction() if self._file else self._tables
        with self._reporting("write"), writing as tables:
            if self._file:
                self._write_queue(changes, copy, tally)
            if request and copy:
                values = request.stated, copy.digest, request.time, request.due
                tables.execute(_NEW_REQUEST, (request.number, request.id, *values))
            for number, moment, outcome, _ in changes.endings:
                update = "UPDATE requests SET ended = ?, outcome = ? WHERE number = ?"
                tables.execute(update, (moment, outcome, number))
            for x in changes.outcomes:
                row = *x[:3], json.dumps(x.ids), x.gain
                tables.execute("INSERT INTO outcomes VALUES (?, ?, ?, ?, ?)", row)
            if request and not self._file and request.number % (REMEMBERED_IDS // 10) == 0:
                old = {"outcome": tally.outcomes, "request": request.number, "kept": REMEMBERED_IDS}
                tables.execute("DELETE FROM outcomes WHERE number <= :outcome - :kept", old)
                tables.execute(
                    "DELETE FROM requests WHERE outcome <= :outcome - :kept "
                    "OR outcome IS NULL AND ended NOT NULL AND number <= :request - :kept",
                    old,
                )

    def _write_queue(self, changes: Changes, copy: Copy | None, tally: Tally) -> None:
        """Store what only a restart needs."""
        tables, request = self._tables, changes.request
        tables.execute("UPDATE state SET tally = ?, is_whole = 1", [json.dumps(vars(tally))])
        if changes.postponed:
            tables.execute(
                "UPDATE requests SET time = time + :by, due = due + :by, ended = ended + :by "
                "WHERE time <= :until "
                "AND number IN (SELECT number FROM waiting UNION SELECT number FROM past)",
                dict(zip(("until", "by"), changes.postponed, strict=True)),
            )
        if request and copy:
            tables.execute("INSERT INTO waiting VALUES (?, ?, ?)", (*request[:2], copy.text))
            tables.execute("DELETE FROM past WHERE number <= ?", [request.number - _RECALLED])
        if request and copy and changes.revealed:
            row = copy.text if len(copy.text) <= _LONGEST_RECALLED_ROW else "{}"
            blobs = _blobs(request.number, changes.revealed)
            tables.execute("INSERT INTO past VALUES (?, ?, ?, ?, ?)", (request.number, row, *blobs))
        tables.executemany("DELETE FROM waiting WHERE number = ?", (x[:1] for x in changes.endings))

    def _reporting(self, verb: str) -> AbstractContextManager[None]:
        return reporting(verb, self.path or "in memory")

    def _read(self, query: str, *values: Any) -> list[Any]:
        with self._reporting("read"):
            return self._tables.execute(query, values).fetchall()

    def _open(self, market: dict[str, Any], version: int) -> None:
        """Bring the tables to the latest version, and hand them to this market."""
        with self._tables as tables:
            if version < VERSION:
                tables.execute("BEGIN")
                if version:
                    _migrate(tables)
                else:
                    _create(tables, json.dumps(market), Tally())
                tables.execute(f"PRAGMA user_version = {VERSION}")
        if self._file:
            self._file.start_log()
        if (theirs := json.loads(self._read("SELECT market FROM state")[0][0])) != market:
            key = min(key for key in theirs | market if theirs.get(key) != market.get(key))
            warnings.warn(
                f"the market has changed since {self.path} was written: its {key} was "
                f"{brief(theirs.get(key))}, and is {brief(market.get(key))}. Those who wait "
                "are tried afresh, and the policy learns anew",
                stacklevel=4,
            )
            with tables:
                update = "UPDATE state SET market = ?, tally = json_remove(tally, '$.origin')"
                tables.execute(update, [json.dumps(market)])
                tables.execute("DELETE FROM past")


def _create(tables: sqlite3.Connection, market: str, tally: Tally) -> None:
    for statement in _SCHEMA.split(";"):
        tables.execute(statement)
    state = market, json.dumps(vars(tally))
    tables.execute("INSERT INTO state VALUES (?, ?, 1, NULL)", state)
    tables.execute(f"PRAGMA application_id = {APPLICATION_ID}")


def _migrate(tables: sqlite3.Connection) -> None:
    """Turn version 1 into version 2. Its `seen` ids are those of its outcomes and its queue."""
    [(market, text)] = tables.execute("SELECT market, tally FROM state")
    waiting = tables.execute("SELECT id, time, due, row FROM waiting ORDER BY place").fetchall()
    for table in ("state", "seen", "waiting"):
        tables.execute(f"DROP TABLE {table}")
    tally = Tally(**json.loads(text))
    tally.requests = (number := sum(tally.ended.values())) + len(waiting)
    _create(tables, market, tally)
    outcomes = tables.execute("SELECT number, time, ids FROM outcomes ORDER BY number")
    ended = ((name, time, outcome) for outcome, time, ids in outcomes for name in json.loads(ids))
    tables.executemany("INSERT INTO requests (id, ended, outcome) VALUES (?, ?, ?)", ended)
    for name, time, due, row in waiting:
        number, copy = number + 1, copy_of(name, json.loads(row), is_stored=True)
        tables.execute(_NEW_REQUEST, (number, name, time, copy.digest, time, due))
        tables.execute("INSERT INTO waiting VALUES (?, ?, ?)", (number, name, copy.text))


def _outcome(number: int, time: float, kind: str, ids: str, gain: float) -> Outcome:
    return Outcome(number, time, kind, tuple(json.loads(ids)), gain)


def _blobs(number: int, revealed: Revealed) -> tuple[bytes, ...]:
    """Pack what a request revealed. A member's *age* is how many requests earlier it came."""
    (solo_cost, features, *costs), members, weights = revealed
    ages = np.where(members < 0, -1, number - members)
    arrays = (
        np.array([solo_cost, *costs, *features], "<f8"),
        ages.astype("<i4"),
        weights.astype("<f8"),
    )
    return tuple(array.tobytes() for array in arrays)


def _revealed(number: int, blobs: list[bytes], k: int, width: int) -> Revealed:
    """Unpack `_blobs`. Kernels will read the edges, so they are checked."""
    own, ages, weights = blobs
    values, weighed = np.frombuffer(own, "<f8").reshape(3 + width), np.frombuffer(weights, "<f8")
    earlier = np.frombuffer(ages, "<i4").reshape(len(weighed), k).astype(np.int64)
    # In a sound row the ages fall to 0, and only -1 follows that.
    seats = np.pad(earlier, ((0, 0), (0, 1)), constant_values=-1)
    steps = np.where(
        earlier > 0, (seats[:, 1:] >= 0) & (seats[:, 1:] < earlier), seats[:, 1:] == -1
    )
    is_finite = np.isfinite(values).all() and np.isfinite(weighed).all()
    if not (is_finite and steps.all() and (earlier[:, 0] >= 0).all()):
        raise ValueError(f"the edges of request {number} are not sound")
    arrival = Arrival(values[0], values[3:].tolist(), *values[1:3])
    return Revealed(arrival, np.where(earlier < 0, -1, number - earlier), weighed)
