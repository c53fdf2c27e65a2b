"""Respell the options that a message names, from Python's arguments to the command's flags."""

import re
import shlex
from collections.abc import Mapping

_OPTION = re.compile(r"`(\w+)(?:=([^`]+))?`")


def with_flags(message: str, flags: Mapping[str, str]) -> str:
    """Respell each backquoted argument that has a flag. `flags` is keyed by the argument's name.

    >>> flags = {"start": "--from", "decimal": "--decimal", "metres": "--metres"}
    >>> with_flags('give `start`, `decimal="comma"`, `metres=True` or `other`', flags)
    'give --from, --decimal comma, --metres or `other`'
    """

    def respelt(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name not in flags:
            return match[0]
        if value in (None, "True"):
            return flags[name]
        return flags[name] + " " + shlex.quote(value.strip('"'))

    return _OPTION.sub(respelt, message)
