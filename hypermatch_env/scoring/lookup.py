"""Turn whatever names a policy into one.

The shipped policies live in packages above this one. As with Gymnasium's entry points, those are
named here by text and imported only when a name is looked up, so all else works without them.
"""

import importlib
import inspect
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from hypermatch_env.base.misplaced_files import advice, is_policy_file
from hypermatch_env.base.specs import ATTRIBUTE, attribute, build
from hypermatch_env.base.validation import one_of
from hypermatch_env.engine.player import DECISIONS
from hypermatch_env.environment.batch import check_hiding
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.failures import Broken, PolicyError, blamed
from hypermatch_env.scoring.observer import Observer

_RUN_LOADER, _SB3_LOADER = "agents:load_agent", "agents:load_sb3"
_FILE_LOADER = "baselines.analysis.tree_policy:load_policy"


def policy_table() -> dict[str, Callable[..., Policy]]:
    """The shipped policies by name. A package that another distribution shadows adds none."""
    return {**_shipped("baselines", "POLICIES"), **_shipped("agents", "POLICIES")}


def default_names() -> list[str]:
    """The names of the policies that `evaluate` plays by default, where they fit."""
    outside = _shipped("baselines", "OUTSIDE_DEFAULT_TABLE")
    return [name for name in policy_table() if name not in outside]


def is_shipped(policy: Policy) -> bool:
    """Whether a policy's class is this project's, rather than a user's."""
    return type(policy).__module__.startswith(("baselines.", "agents."))


def users_within(policy: Policy) -> list[Policy]:
    """The policy itself if it is a user's, or else the user's policies that it holds."""
    if not is_shipped(policy):
        return [policy]
    held = (x for x in vars(policy).values() if isinstance(x, Policy))
    return list({id(x): x for inner in held for x in users_within(inner)}.values())


def make_policy(given: Any) -> Policy:
    """A policy from a `Policy`, a function of the observation, a model with `predict`, or a text.

    A text is a name with parameters (`risk-threshold:theta=0.7`), a training run's folder, a file
    from `minimax`, `module:attribute`, or `sb3:` and a file to unpickle.
    """
    if isinstance(given, str | os.PathLike):
        return _from_text(os.fspath(given))
    if isinstance(given, type) and issubclass(given, Policy):
        try:
            inspect.signature(given).bind()
        except TypeError as error:
            raise HyperMatchError(f"cannot make a {given.__name__}: {error}") from None
        if missing := sorted(given.__abstractmethods__):
            raise HyperMatchError(f"cannot make a {given.__name__}: it lacks {missing[0]}()")
        with blamed("in its constructor"):
            given = given()
    if isinstance(given, Policy):
        one_of(f"{type(given).__name__}.decisions", given.decisions, DECISIONS)
        if not is_shipped(given):  # A stored run still plays where no deadline is a secret.
            check_hiding(given.decisions, given.hide_patience)
        return given
    if not isinstance(given, type) and (callable(given) or hasattr(given, "predict")):
        return Observer(given)
    raise HyperMatchError(
        f"{brief(given)} is not a policy: give a Policy, or a function of the observation"
    )


def named_policies(given: Any) -> dict[str, Policy]:
    """Make and name the policies: one, a list, or a dictionary from the names to report.

    Outside a dictionary, a folder of several seeds gives a policy for each.
    """
    if isinstance(given, Mapping):
        return {str(name): _made_or_broken(policy) for name, policy in given.items()}
    named: dict[str, Policy] = {}
    listed = given if isinstance(given, list | tuple) else [given]
    for policy in (x for one in listed for x in seed_folders(one).values() or [one]):
        if isinstance(policy, str | os.PathLike):
            name = os.fspath(policy)
        else:
            name = getattr(policy, "__name__", type(policy).__name__)
        named[f"{name} {len(named) + 1}" if name in named else name] = _made_or_broken(policy)
    return named


def names_folder(given: Any) -> bool:
    """Whether this names a folder. A shipped policy's name wins over a folder's."""
    if not isinstance(given, str | os.PathLike):
        return False
    return os.path.isdir(given) and os.fspath(given).partition(":")[0] not in policy_table()


def seed_folders(given: Any) -> dict[int, Path]:
    """By seed, the runs in a folder that `train` filled with several. Anything else has none."""
    if not names_folder(given) or Path(given, "config.json").exists():
        return {}
    runs = (x for x in Path(given).iterdir() if re.fullmatch("seed-[0-9]+", x.name) and x.is_dir())
    return dict(sorted((int(run.name.removeprefix("seed-")), run) for run in runs))


def _shipped(package: str, name: str) -> Any:
    """A collection that one of the packages above defines. It is empty if the package is absent."""
    try:
        return getattr(importlib.import_module(package), name, {})
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        return {}


def _from_text(text: str) -> Policy:
    if text.startswith("sb3:"):
        return Observer(attribute(_SB3_LOADER)(text.removeprefix("sb3:")))
    table = policy_table()
    if text.partition(":")[0] not in table:
        if os.path.isdir(text):
            return attribute(_RUN_LOADER)(text)
        if is_policy_file(text):
            return attribute(_FILE_LOADER)(text)
        if meant := advice(text):
            raise HyperMatchError(meant)
        if ATTRIBUTE.fullmatch(text):
            return make_policy(attribute(text))
    if not table:
        raise HyperMatchError(
            f"cannot look up the policy {brief(text)}: another package hides `baselines`; "
            "install HyperMatch in a virtual environment of its own"
        )
    try:
        return make_policy(build("policy", text, table))
    except HyperMatchError:
        raise
    except (Exception, SystemExit):  # The constructor is one that a user added to the table.
        with blamed("in its constructor"):
            raise


def _made_or_broken(given: Any) -> Policy:
    try:
        return make_policy(given)
    except PolicyError as error:
        return Broken(str(error))
