"""Parse specs: the `name:key=value,...` and `module:attribute` texts for policies and sources."""

import difflib
import importlib
import inspect
import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from hypermatch_env.errors import HyperMatchError, brief

T = TypeVar("T")

ATTRIBUTE = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


def build(kind: str, spec: str, table: Mapping[str, Callable[..., T]]) -> T:
    """Call the entry of `table` that `spec` names, with the parameters that it gives."""
    name, _, text = spec.partition(":")
    if name not in table:
        raise HyperMatchError(f"unknown {kind} {brief(name)}: {hint(name, table)}")
    given = parameters(name, text, list(inspect.signature(table[name]).parameters))
    try:
        return table[name](**given)
    except HyperMatchError as error:
        raise type(error)(f"{name}: {error}") from None


def parameters(name: str, text: str, known: Sequence[str]) -> dict[str, Any]:
    """Parse `key=value,key=value`. A value is a number, true or false, or else text."""
    given: dict[str, Any] = {}
    for item in _items(text):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals or key in given:
            raise HyperMatchError(f"{name}: give each parameter once, as key=value: {brief(item)}")
        if key not in known:
            takes = ", ".join(known) or "none"
            raise HyperMatchError(f"{name} has no parameter {brief(key)}; it takes: {takes}")
        given[key] = _value(value)
    return given


def attribute(text: str) -> Any:
    """Import what `module:attribute` names."""
    module, _, path = text.partition(":")
    try:
        return operator.attrgetter(path)(importlib.import_module(module))
    except HyperMatchError:
        raise
    except (Exception, SystemExit) as error:  # a user's module may raise anything
        raise HyperMatchError(f"cannot load {text}: {type(error).__name__}: {error}") from error


def hint(name: str, names: Iterable[str]) -> str:
    """Suggest the closest of `names` to a misspelt name, and list them all."""
    close = difflib.get_close_matches(name, list(names), n=1)
    return (f"did you mean {close[0]}? " if close else "") + f"The names are: {', '.join(names)}"


def _items(text: str) -> list[str]:
    """Split at commas. `policy=` or `model=` takes the rest, a spec that may have commas too."""
    items = text.split(",") if text else []
    for i, item in enumerate(items):
        if item.strip().startswith(("policy=", "model=")):
            return [*items[:i], ",".join(items[i:])]
    return items


def _value(text: str) -> int | float | str:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            pass
    return {"true": True, "false": False}.get(text.lower(), text)
