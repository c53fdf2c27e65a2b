"""Respell the options that a message names, from Python's arguments to the command's flags."""

import re
import shlex
import sys
from collections.abc import Mapping
from typing import Any

_OPTION = r"`(\w+)(?:=([^`]*))?`"
_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)"""


def flags_of(command: Any) -> dict[str, str]:
    """The longest flag of each of a Typer command's options, by the name of its parameter."""
    return {x.name: max(x.opts, key=len) for x in command.params if x.param_type_name == "option"}


def with_flags(message: str, flags: Mapping[str, str]) -> str:
    """Respell each backquoted argument that has a flag. `flags` is keyed by the argument's name.

    The user's own text stays as it is: what the message quotes, and what was on the command line.

    >>> flags = {"start": "--from", "decimal": "--decimal", "metres": "--metres"}
    >>> with_flags('give `start`, `decimal="comma"`, `metres=True` or `other`', flags)
    'give --from, --decimal comma, --metres or `other`'
    """

    def respelt(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name not in flags or any(match[0] in word for word in sys.argv):
            return match[0]
        if value in (None, "", "True"):
            return flags[name]
        return flags[name] + " " + shlex.quote(value.strip("\"'"))

    return re.sub(f"{_OPTION}|{_QUOTED}", respelt, message)
