"""Drive a dispatcher by JSON Lines."""

import json
import os
import select
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from hypermatch_env.base import limits
from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError, JournalError, brief
from hypermatch_env.live.dispatcher import Dispatcher, keep_time
from hypermatch_env.live.records import Outcome

Replies = list[dict[str, Any]]
"""Outcomes or errors, each of which becomes a line of output."""

_KEYS = {
    "submit": ("id", "row", "time", "due", "again"),
    "cancel": ("id", "time"),
    "tick": ("time",),
}
_CHUNK_BYTES = 1 << 12  # Reads are small, because all that was read is answered before a stop.
_PAGE = 10_000  # So many outcomes are read from the journal at a time.


def dispatch(
    dispatcher: Dispatcher,
    source: int,
    write: Callable[[Replies], None],
    after: int | None,
    stop: Callable[[], bool],
) -> None:
    """Repeat the outcomes past `after`, then answer a file descriptor's lines until it ends or
    `stop` says so. Without a journal, it then settles all who wait.

    A `JournalError` ends it, as the lines after one that was not stored could not be sent again.
    An outcome is written only once the journal has it, and never twice unless `after` asks for it.
    """
    journal = dispatcher.journal

    def deliver(replies: Replies) -> None:
        write(replies)
        if replies and "number" in replies[-1]:
            journal.delivered = replies[-1]["number"]

    delivered, last = journal.delivered, journal.last_outcome
    if after is None and delivered is not None and delivered < last:
        missed = (
            f"the journal's outcomes after number {delivered}, up to {last}, were never written "
            f"out: to get them, start again with `after={delivered}`"
        )
        warnings.warn(missed, stacklevel=2)
        write([{"kind": "error", "error": missed}])
    while after is not None and (page := dispatcher.outcomes(after, _PAGE)):
        deliver(_replies(page))
        after = page[-1].number
    if after is not None or delivered is None:
        journal.delivered = last
    _answer_all(dispatcher, source, deliver, stop)
    while journal.path is None and (due := dispatcher.next_due) is not None:
        deliver(_replies(dispatcher.tick(due)))


def _answer_all(
    dispatcher: Dispatcher, source: int, write: Callable[[Replies], None], stop: Callable[[], bool]
) -> None:
    number, unfinished = 0, b""
    while not stop():
        outcomes, pause = keep_time(dispatcher)
        write(_replies(outcomes))
        if not select.select([source], [], [], pause)[0]:
            continue
        chunk = os.read(source, _CHUNK_BYTES)
        first, *rest = (chunk or b"\n").split(b"\n")
        if len(unfinished) <= limits.MAX_LINE_BYTES:  # The rest of an overlong line is not kept.
            unfinished += first
        *lines, unfinished = unfinished, *rest
        for line in lines:
            number += 1
            write(_answer(dispatcher, line, number))
        if not chunk:
            return


def _replies(outcomes: Iterable[Outcome]) -> Replies:
    return [outcome._asdict() for outcome in outcomes]


def _answer(dispatcher: Dispatcher, line: bytes, number: int) -> Replies:
    call: dict[str, Any] = {}
    try:
        if len(line) > limits.MAX_LINE_BYTES:
            raise HyperMatchError(f"the line is past the limit of {limits.MAX_LINE_BYTES:,} bytes")
        return _replies(_make_call(dispatcher, call := _parsed(line))) if line.strip() else []
    except JournalError as error:
        raise JournalError(f"{error}. Line {number} and those after it were not taken") from None
    except HyperMatchError as error:
        named = {"id": call["id"]} if isinstance(call.get("id"), str | int) else {}
        return [{"kind": "error", "error": str(error), "line": number} | named]


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        call = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise HyperMatchError(f"the line is not JSON in UTF-8: {error}") from None
    if not isinstance(call, dict):
        raise HyperMatchError(f"the line must be an object, not {brief(call)}")
    return call


def _make_call(dispatcher: Dispatcher, call: dict[str, Any]) -> list[Outcome]:
    op = one_of('"op"', call.get("op"), list(_KEYS))
    for key in call.keys() - {"op", *_KEYS[op]}:
        raise HyperMatchError(f"{op} takes {', '.join(_KEYS[op])}, and not {brief(key)}")
    given = {"again": False} | {key: x for key, x in call.items() if x is not None}
    return getattr(dispatcher, op)(*map(given.get, _KEYS[op]))
