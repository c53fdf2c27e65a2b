"""Turn whatever names a policy into one.

The shipped policies live in packages above this one. As with Gymnasium's entry points, those are
named here by text and imported only when a name is looked up, so all else works without them.
"""

import dataclasses
import importlib
import os
from collections.abc import Callable, Mapping
from typing import Any

from hypermatch_env.base.specs import ATTRIBUTE, attribute, build
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.observer import Observer

_TABLES = ("baselines:POLICIES", "agents:POLICIES")
_RUN_LOADER = "agents:load_agent"


def policy_table() -> dict[str, Callable[..., Policy]]:
    """The shipped policies by name. A package that another distribution shadows adds none."""
    table: dict[str, Callable[..., Policy]] = {}
    for package, _, name in (entry.partition(":") for entry in _TABLES):
        try:
            table |= getattr(importlib.import_module(package), name, {})
        except ModuleNotFoundError as error:
            if error.name != package:
                raise
    return table


def is_shipped(policy: Policy) -> bool:
    """Whether a policy's class is this project's, rather than a user's."""
    return type(policy).__module__.startswith(("baselines.", "agents."))


def make_policy(given: Any) -> Policy:
    """A policy from a `Policy`, a function of the observation, a model with `predict`, or a text.

    A text is a name with parameters (`risk-threshold:theta=0.7`), a training run's folder, or
    `module:attribute`.
    """
    if isinstance(given, str | os.PathLike):
        return _from_text(os.fspath(given))
    if isinstance(given, type) and issubclass(given, Policy):
        try:
            return given()
        except TypeError as error:
            raise HyperMatchError(f"cannot make a {given.__name__}: {error}") from None
    if isinstance(given, Policy):
        return given
    if not isinstance(given, type) and (callable(given) or hasattr(given, "predict")):
        return Observer(given)
    raise HyperMatchError(
        f"{brief(given)} is not a policy: give a Policy, or a function of the observation"
    )


def named_policies(given: Any) -> dict[str, Policy]:
    """One policy, a list of them, or a dictionary from the names to report."""
    if isinstance(given, Mapping):
        return {str(name): make_policy(policy) for name, policy in given.items()}
    named: dict[str, Policy] = {}
    for policy in given if isinstance(given, list | tuple) else [given]:
        if isinstance(policy, str | os.PathLike):
            name = os.fspath(policy)
        else:
            name = getattr(policy, "__name__", type(policy).__name__)
        named[f"{name} {len(named) + 1}" if name in named else name] = make_policy(policy)
    return named


def describe(policy: Policy) -> str:
    """A policy's class or function and its parameters, the same from run to run."""
    subject = policy.function if isinstance(policy, Observer) else policy
    kind: Any = subject if hasattr(subject, "__qualname__") else type(subject)
    fields: Any = dataclasses.fields(policy) if dataclasses.is_dataclass(policy) else ()
    values = {field.name: getattr(policy, field.name) for field in fields if field.repr}
    shown = (f"{k}={describe(v) if isinstance(v, Policy) else v}" for k, v in values.items())
    return f"{kind.__module__}.{kind.__qualname__}({', '.join(shown)})"


def _from_text(text: str) -> Policy:
    table = policy_table()
    if text.partition(":")[0] not in table:
        if os.path.isdir(text):
            return attribute(_RUN_LOADER)(text)
        if ATTRIBUTE.fullmatch(text):
            return make_policy(attribute(text))
    if not table:
        raise HyperMatchError(
            f"cannot look up the policy {brief(text)}: another package hides `baselines`; "
            "install HyperMatch in a virtual environment of its own"
        )
    return build("policy", text, table)
