"""Recognise a file that was given in the wrong place, and say what to do with it."""

import os
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hypermatch_env.base.storage import PathLike, ascii_in, reading
from hypermatch_env.errors import HyperMatchError

_JSON_PATTERNS = {
    "instance": '"hypermatch-instance"',
    "sweep": '"hypermatch-results"',
    "run": '"hypermatch-run"',
    "policy": '"hypermatch-policy"',
    "hif": '"(incidences|network-type|nodes)"',
}
_ADVICE = {
    "instance": "is an instance file: run hypermatch evaluate {path}",
    "sweep": 'is a saved sweep: evaluate again with `save="{name}"`, or call load_report',
    "run": 'is part of a training run: evaluate a source with `policy="{folder}"`',
    "policy": 'is a policy: evaluate a source with `policy="{name}"`',
    "hif": "is a HIF file: run hypermatch convert {path} instance.json, and use that",
    "table": "looks like trips: make an instance with hypermatch trips {path}, and use that; "
    "for other requests, hypermatch table",
    "model": "looks like a saved model, and loading one runs code from it: if you trust it, "
    'give `policy="sb3:{name}"`',
    "code": 'is Python code: {there}evaluate a source with `policy="{attribute}"`',
}


def advice(path: PathLike, *wanted: str) -> str:
    """Say what a file is and how to use it. Returns "" if it may be of a `wanted` kind."""
    text, _, name = os.fspath(path).partition(".py:")
    path = f"{text}.py" if name else text
    try:
        kind, head = _kind(path)
    except HyperMatchError:
        return ""
    if not kind or kind in wanted:
        return ""
    named = re.search(r"(?m)^class (\w+)\(", head) or re.search(r"(?m)^def (\w+)", head)
    folder = os.path.dirname(path) or os.curdir
    return f"{path} " + _ADVICE[kind].format(
        path=shlex.quote(path),
        name=path,
        folder=folder,
        there="" if os.path.samefile(folder, os.curdir) else "in its folder, ",
        attribute=f"{Path(path).stem}:{name or (named[1] if named else 'NAME')}",
    )


def is_policy_file(path: str) -> bool:
    """Whether a file says that it holds a policy."""
    return _kind(path)[0] == "policy"


@contextmanager
def expecting(path: PathLike, *wanted: str) -> Iterator[None]:
    """Where reading a file fails because it is of another kind, say that instead."""
    try:
        yield
    except HyperMatchError:
        if isinstance(path, str | os.PathLike) and (meant := advice(path, *wanted)):
            raise HyperMatchError(meant) from None
        raise


def _kind(path: str) -> tuple[str, str]:
    """Guess the kind of a file, or "" if unknown. Also returns the start of its text."""
    if not os.path.isfile(path):
        return "", ""
    with reading(path) as file:
        data = file.read(1 << 16)
    head = ascii_in(data).lstrip()
    if path.endswith(".py"):
        return "code", head
    if data.startswith(b"PK") and b"policy_class" in data:
        return "model", head
    if head.startswith(("{", "[")):
        kinds = (kind for kind, pattern in _JSON_PATTERNS.items() if re.search(pattern, head))
        return next(kinds, ""), head
    rows = sum(len(re.findall("[,;\t|]", line)) >= 2 for line in head.splitlines()[:100])
    is_table = head.startswith("PAR1") or (rows >= 2 and b"\0" not in data and '":' not in head)
    return "table" if is_table else "", head
