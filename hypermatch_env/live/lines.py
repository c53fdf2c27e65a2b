"""Drive a dispatcher by JSON Lines."""

import json
import os
import select
import time
from collections.abc import Callable, Iterable
from typing import Any

from hypermatch_env.base import limits
from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.live.dispatcher import Dispatcher
from hypermatch_env.live.records import Outcome

Replies = list[dict[str, Any]]
"""Outcomes or errors, each of which becomes a line of output."""

_KEYS = {"submit": ("id", "row", "time", "due"), "cancel": ("id", "time"), "tick": ("time",)}
_CHUNK_BYTES = 1 << 12  # Reads are small, because all that was read is answered before a stop.
_POLL_SECONDS, _RETRY_SECONDS = 0.1, 1.0


def serve(
    dispatcher: Dispatcher, source: int, write: Callable[[Replies], None], stop: Callable[[], bool]
) -> None:
    """Answer the lines of a file descriptor until it ends, or until `stop` says so."""
    number, unfinished = 0, b""
    while not stop():
        if not select.select([source], [], [], _wake(dispatcher, write))[0]:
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


def as_replies(outcomes: Iterable[Outcome]) -> Replies:
    """The reply that reports each outcome."""
    return [outcome._asdict() for outcome in outcomes]


def _wake(dispatcher: Dispatcher, write: Callable[[Replies], None]) -> float:
    """On the wall clock, settle what is due. Returns the seconds to wait for input."""
    try:
        if not dispatcher.on_wall_clock or (due := dispatcher.next_due) is None:
            return _POLL_SECONDS
        if due <= time.time():
            write(as_replies(dispatcher.tick()))
        return min(max(due - time.time(), 0.0), _POLL_SECONDS)
    except HyperMatchError as error:
        write([{"kind": "error", "error": str(error)}])
        return _RETRY_SECONDS


def _answer(dispatcher: Dispatcher, line: bytes, number: int) -> Replies:
    call: dict[str, Any] = {}
    try:
        if len(line) > limits.MAX_LINE_BYTES:
            raise HyperMatchError(f"the line is past the limit of {limits.MAX_LINE_BYTES:,} bytes")
        return as_replies(_make_call(dispatcher, call := _parsed(line))) if line.strip() else []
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
    return getattr(dispatcher, op)(*map(call.get, _KEYS[op]))
