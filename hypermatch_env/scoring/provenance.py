"""What a stored result depends on: the versions, and the policies."""

import dataclasses
import platform
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import Any

from hypermatch_env import __version__
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.introspection import digest_of
from hypermatch_env.scoring.lookup import is_shipped, users_within
from hypermatch_env.scoring.observer import Observer

_DISTRIBUTIONS = ("gymnasium", "highspy", "numba", "numpy", "scipy")

_before_play: dict[str, str] = {}  # from a policy's digest after we played it to the one before


def versions(*others: str) -> dict[str, str]:
    """The versions of Python, of HyperMatch and of the installed libraries."""
    found = {"python": platform.python_version(), "hypermatch": __version__}
    for name in _DISTRIBUTIONS + others:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found


def describe(policy: Policy, digests: bool = False) -> str:
    """A policy's class or function and its parameters, the same from run to run.

    With `digests`, a user's policy also gets a hash of its code and data.
    """
    subject = _subject(policy)
    kind: Any = subject if hasattr(subject, "__qualname__") else type(subject)
    fields: Any = dataclasses.fields(policy) if dataclasses.is_dataclass(policy) else ()
    values = {field.name: getattr(policy, field.name, None) for field in fields if field.repr}
    shown = (f"{name}={_shown(value, digests)}" for name, value in values.items())
    text = f"{kind.__module__}.{kind.__qualname__}({', '.join(shown)})"
    return f"{text} {_digest(policy)}" if digests and not is_shipped(policy) else text


def without_modules(description: str) -> str:
    """A description that stays the same when one of our classes moves to another module."""
    return re.sub(
        r"(?<![\w.])(baselines|agents|hypermatch_env)(\.\w+)+\.(?=\w+\()", "", description
    )


@contextmanager
def keeping_digests(policies: Iterable[Policy]) -> Iterator[None]:
    """Playing may change a policy's attributes. That does not make it another policy."""
    before = [(x, _digest(x)) for policy in policies for x in users_within(policy)]
    try:
        yield
    finally:
        _before_play.update({digest_of(_whole(policy)): digest for policy, digest in before})


def _subject(policy: Policy) -> Any:
    return policy.function if isinstance(policy, Observer) else policy


def _whole(policy: Policy) -> Any:
    return (
        (policy.function, policy.wrap, policy.options) if isinstance(policy, Observer) else policy
    )


def _digest(policy: Policy) -> str:
    digest = digest_of(_whole(policy))
    return _before_play.get(digest, digest)


def _shown(value: Any, digests: bool) -> str:
    if isinstance(value, Policy):
        return describe(value, digests)
    return re.sub(" at 0x[0-9a-fA-F]+", "", str(value))
