"""The errors that bad input raises."""

import reprlib


class HyperMatchError(ValueError):
    """Bad input. The message is one line that names the cause."""


class MisfitError(HyperMatchError):
    """A policy cannot play an instance. The message says why."""


def brief(value: object) -> str:
    """Quote a user's value in a message: on one line, and cut if long."""
    return " ".join(reprlib.repr(value).split())
