"""The errors that bad input raises."""

import logging
import reprlib
from typing import Any

log = logging.getLogger("hypermatch")
"""It gets the causes that no call can raise, such as why a request that waited has failed."""


class HyperMatchError(ValueError):
    """Bad input. The message is one line that names the cause.

    It names an option in backquotes, as a Python caller gives it: `wait`, or `decimal="comma"`.
    The command prints that as its own flag.
    """


class MisfitError(HyperMatchError):
    """A policy cannot play an instance. The message says why."""


class ConflictError(HyperMatchError):
    """A dispatcher knows this id from another request."""


class QueueFullError(HyperMatchError):
    """As many requests wait in a dispatcher as may."""


class JournalError(HyperMatchError):
    """A dispatcher's journal could not be read or written, as on a full disk."""


def brief(value: object) -> str:
    """Quote a user's value in a message: on one line, and cut if long."""
    return " ".join(reprlib.repr(value).split()).replace("\\udc", "\\x")


def called(ids: Any) -> str:
    """Name some requests in a message, by the first eight of their ids."""
    names, more = ", ".join(repr(name[:80]) for name in ids[:8]), len(ids) - 8
    return f"the request{'s' * (len(ids) > 1)} {names}" + f" and {more:,} more" * (more > 0)


def needs_extra(what: str, extra: str, error: ImportError) -> str:
    """Say that something needs an extra whose module is missing, and how to install it."""
    return (
        f"{what} needs the [{extra}] extra, and {error.name} is missing: "
        f'in the HyperMatch folder, run pip install ".[{extra}]"'
    )


def printable(text: str) -> str:
    """Show control characters, and the bytes of a file's name that are not UTF-8, as escapes."""
    return "".join(c if c.isprintable() or c == "\n" else _escaped(c) for c in text)


def _escaped(character: str) -> str:
    byte = ord(character) - 0xDC00
    return f"\\x{byte:02x}" if 0x80 <= byte <= 0xFF else repr(character)[1:-1]
