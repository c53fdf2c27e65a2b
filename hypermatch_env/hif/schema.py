"""Check parsed JSON against the rules of HIF's schema, naming the record that breaks one."""

from typing import Any

from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError, brief

# For each of HIF's lists, these are a record's required keys and its optional ones.
_LISTS = {
    "incidences": (("edge", "node"), ("weight", "direction", "attrs")),
    "nodes": (("node",), ("weight", "attrs")),
    "edges": (("edge",), ("weight", "attrs")),
}


def check_schema(content: Any) -> None:
    """Refuse content that is not HIF."""
    if not isinstance(content, dict) or "incidences" not in content:
        raise HyperMatchError('not a HIF file: the key "incidences" is missing')
    for key, value in content.items():
        if key == "network-type":
            one_of(key, value, ("undirected", "directed", "asc"))
        elif key == "metadata":
            _expect(isinstance(value, dict), key, "an object", value)
        elif key in _LISTS:
            _expect(isinstance(value, list), key, "a list", value)
            for i, record in enumerate(value):
                _check_record(f"{key}[{i}]", record, *_LISTS[key])
        else:
            raise HyperMatchError(f"unknown key {brief(key)}")


def _check_record(
    name: str, record: Any, required: tuple[str, ...], optional: tuple[str, ...]
) -> None:
    _expect(isinstance(record, dict), name, "an object", record)
    for key in required:
        if key not in record:
            raise HyperMatchError(f"{name} has no {key!r}")
    for key, value in record.items():
        if key in required:
            is_id = type(value) in (str, int) or (type(value) is float and value.is_integer())
            _expect(is_id, f"{name}.{key}", "a string or a whole number", value)
        elif key not in optional:
            raise HyperMatchError(f"{name} has the unknown key {brief(key)}")
        elif key == "weight":
            _expect(type(value) in (int, float), f"{name}.weight", "a number", value)
        elif key == "attrs":
            _expect(isinstance(value, dict), f"{name}.attrs", "an object", value)
        else:
            one_of(f"{name}.direction", value, ("head", "tail"))


def _expect(holds: bool, name: str, noun: str, value: Any) -> None:
    if not holds:
        raise HyperMatchError(f"{name} must be {noun}, not {brief(value)}")
