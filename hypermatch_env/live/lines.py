"""Drive a dispatcher by JSON Lines."""

import json
import os
import select
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from hypermatch_env.base import limits
from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.live.dispatcher import Dispatcher
from hypermatch_env.live.records import Outcome

_KEYS = {"submit": ("id", "row", "time", "due"), "cancel": ("id", "time"), "tick": ("time",)}
_CHUNK_BYTES = 1 << 12  # all that has been read is worked off before a stop
_NAP, _RETRY = 0.1, 1.0  # seconds


def serve(
    dispatcher: Dispatcher, source: int, write: Callable[[str], None], stop: Callable[[], bool]
) -> None:
    """Answer the lines of a file descriptor until it ends, or until `stop` says so."""
    number, lines = 0, _Lines()
    while not stop():
        if select.select([source], [], [], _wake(dispatcher, write))[0]:
            chunk = os.read(source, _CHUNK_BYTES)
            for line in lines.ended_by(chunk or b"\n"):
                number += 1
                write(_answer(dispatcher, line, number))
            if not chunk:
                return


def as_lines(outcomes: Iterable[Outcome]) -> str:
    """A line of JSON for each."""
    return "".join(json.dumps(outcome._asdict()) + "\n" for outcome in outcomes)


class _Lines:
    """Cuts bytes into lines, and keeps no more of a long one than shows that it is too long."""

    def __init__(self) -> None:
        self._begun = b""

    def ended_by(self, chunk: bytes) -> Iterator[bytes]:
        *ended, last = chunk.split(b"\n")
        for part in ended:
            line, self._begun = self._begun + part, b""
            yield line
        if len(self._begun) <= limits.MAX_LINE_BYTES:
            self._begun += last


def _wake(dispatcher: Dispatcher, write: Callable[[str], None]) -> float:
    """On the wall clock, settle what is due. Returns the seconds to wait for input."""
    try:
        if not dispatcher.on_wall_clock or (due := dispatcher.next_due) is None:
            return _NAP
        if due <= time.time():
            write(as_lines(dispatcher.tick()))
        return min(max(due - time.time(), 0.0), _NAP)
    except HyperMatchError as error:
        write(json.dumps({"kind": "error", "error": str(error)}) + "\n")
        return _RETRY


def _answer(dispatcher: Dispatcher, line: bytes, number: int) -> str:
    call: dict[str, Any] = {}
    try:
        if len(line) > limits.MAX_LINE_BYTES:
            raise HyperMatchError(f"the line is past the limit of {limits.MAX_LINE_BYTES:,} bytes")
        return as_lines(_make(dispatcher, call := _parsed(line))) if line.strip() else ""
    except HyperMatchError as error:
        named = {"id": call["id"]} if isinstance(call.get("id"), str | int) else {}
        return json.dumps({"kind": "error", "error": str(error), "line": number} | named) + "\n"


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        call = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise HyperMatchError(f"the line is not JSON in UTF-8: {error}") from None
    if not isinstance(call, dict):
        raise HyperMatchError(f"the line must be an object, not {brief(call)}")
    return call


def _make(dispatcher: Dispatcher, call: dict[str, Any]) -> list[Outcome]:
    op = one_of('"op"', call.get("op"), list(_KEYS))
    for key in call.keys() - {"op", *_KEYS[op]}:
        raise HyperMatchError(f"{op} takes {', '.join(_KEYS[op])}, and not {brief(key)}")
    return getattr(dispatcher, op)(*map(call.get, _KEYS[op]))
