"""Record what a result depends on: the versions of the code, and the policies."""

import dataclasses
import json
import platform
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from typing import Any

from hypermatch_env import __version__
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.introspection import digest_of, weights_digest
from hypermatch_env.scoring.lookup import is_shipped, users_within
from hypermatch_env.scoring.observer import Observer, policies_within

_DISTRIBUTIONS = ("gymnasium", "highspy", "numba", "numpy", "scipy")

_before_play: dict[str, str] = {}
"""This maps the digest that a policy has after it was played to the one that it had before."""


def provenance_of(
    policies: Mapping[str, Policy], env_options: Mapping[str, Any] | None, digests: bool = False
) -> dict[str, Any]:
    """The entries that a report and a suite's result both record, as plain JSON."""
    weights = {name: weights_of(policy) for name, policy in policies.items()}
    uses_torch = "torch" in sys.modules and any(map(users_within, policies.values()))
    return {
        "versions": versions("torch") if uses_torch else versions(),
        "weights": {name: digest for name, digest in weights.items() if digest},
        "env_options": json.loads(json.dumps(dict(env_options or {}), default=str)),
        "policies": {name: _describe(policy, digests) for name, policy in policies.items()},
    }


def versions(*others: str) -> dict[str, str]:
    """The versions of Python, of HyperMatch and of its libraries, and of any `others`."""
    found = {"python": platform.python_version(), "hypermatch": __version__}
    for name in _DISTRIBUTIONS + others:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found


def _describe(policy: Policy, digests: bool) -> str:
    """A policy's class or function and its parameters, the same from run to run.

    With `digests`, a user's policy also gets a hash of its code and data.
    """
    subject = policy.function if isinstance(policy, Observer) else policy
    kind: Any = subject if hasattr(subject, "__qualname__") else type(subject)
    fields: Any = dataclasses.fields(policy) if dataclasses.is_dataclass(policy) else ()
    values = {field.name: getattr(policy, field.name, None) for field in fields if field.repr}
    shown = (f"{name}={_shown(value, digests)}" for name, value in values.items())
    text = f"{kind.__module__}.{kind.__qualname__}({', '.join(shown)})"
    return f"{text} {_digest(policy)}" if digests and not is_shipped(policy) else text


def weights_of(policy: Policy) -> str | None:
    """A hash of the weights of the networks within a policy, if it has any."""
    held: list[Any] = []
    for x in policies_within(policy):
        if isinstance(x, Observer):
            held.append(x.function)
        else:
            held.append(getattr(x, "weights", None) if is_shipped(x) else x)
    return weights_digest(held)


def without_modules(description: str) -> str:
    """A policy's description without our modules' names, which may change between releases."""
    # Stored sweeps call each of these classes `Agent`. The digest tells their agents apart.
    description = re.sub(r"\.(Planning|Reacting|Format\d)Agent\(", ".Agent(", description)
    return re.sub(
        r"(?<![\w.])(baselines|agents|hypermatch_env)(\.\w+)+\.(?=\w+\()", "", description
    )


@contextmanager
def keeping_digests(policies: Mapping[str, Policy]) -> Iterator[None]:
    """Let policies keep their digests, even if playing in this block changes their attributes."""
    before = [(x, _digest(x)) for policy in policies.values() for x in users_within(policy)]
    try:
        yield
    finally:
        _before_play.update({_present_digest(policy): digest for policy, digest in before})


def _present_digest(policy: Policy) -> str:
    if isinstance(policy, Observer):
        return digest_of((policy.function, policy.wrap, policy.options))
    return digest_of(policy)


def _digest(policy: Policy) -> str:
    digest = _present_digest(policy)
    return _before_play.get(digest, digest)


def _shown(value: Any, digests: bool) -> str:
    if isinstance(value, Policy):
        return _describe(value, digests)
    return re.sub(" at 0x[0-9a-fA-F]+", "", str(value))
