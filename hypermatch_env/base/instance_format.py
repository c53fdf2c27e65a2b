"""The stored form of an instance: its keys, and what earlier versions left unstated."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.edges import vertex_tuples
from hypermatch_env.base.json_files import check_format
from hypermatch_env.errors import HyperMatchError, brief

FORMAT = "hypermatch-instance"
# Version 2 added `deadline_kind`, 3 `feature_kind` and the REQUEST_FIELDS, and 4 the WAIT_FIELDS.
VERSION = 4
RIDE_WIDTH = 4  # a ride's features are the x and y of its pickup and of its drop-off
REQUEST_FIELDS = ("ids", "times", "due", "left")
WAIT_FIELDS = ("wait_costs", "grace", "stays")
_REQUIRED = ("objective", "n", "d", "k", "edges", "weights")
_OPTIONAL = ("solo_costs", "patience", "features", "deadline_kind", "feature_kind", *WAIT_FIELDS)
KEYS = (*_REQUIRED, *_OPTIONAL, *REQUEST_FIELDS, "meta")  # in the order in which they are written


def fields_in(content: Any) -> dict[str, Any]:
    """Check the keys of a parsed file, and return those that are arguments of `Instance`."""
    check_format(content, FORMAT, VERSION)
    fields = {key: value for key, value in content.items() if key not in ("format", "version")}
    for key in fields:
        if key not in KEYS:
            raise HyperMatchError(f"unknown key {brief(key)}")
    for key in _REQUIRED:
        if key not in fields:
            raise HyperMatchError(f"the key {key!r} is missing")
    return fields


def as_list(array: Any) -> list[Any]:
    """An array as the file holds it. Edges lose their padding."""
    is_members = array.ndim == 2 and array.dtype.kind == "i"
    return list(map(list, vertex_tuples(array))) if is_members else array.tolist()


def meta_text(meta: Mapping[str, Any] | None) -> str:
    """An instance's `meta` as JSON. Anything that the file could not hold is refused."""
    if meta is None:
        return "{}"
    if not isinstance(meta, Mapping):
        raise HyperMatchError(f"meta must be an object, not {brief(meta)}")
    try:
        return json.dumps(dict(meta), allow_nan=False)
    except (TypeError, ValueError, RecursionError) as error:
        raise HyperMatchError(f"meta cannot be stored as JSON: {error}") from None


def unstated_deadline_kind(meta: dict[str, Any], times: Floats | None) -> str:
    """Infer the `deadline_kind` of a stored instance that states none.

    Format version 1 had no way to say that trips waited in seconds. Their exact deadlines count
    requests that have not been made yet, so a policy may see only an estimate.
    """
    waits_in_seconds = meta.keys() >= {"wait", "columns", "first_trip"}
    return "estimated" if waits_in_seconds and times is None else "known"


def unstated_feature_kind(
    meta: dict[str, Any], features: Floats | None, solo_costs: Floats | None
) -> str:
    """Infer the `feature_kind` of an instance that was stored before format version 3."""
    if features is None or features.shape[1] != RIDE_WIDTH:
        return "plain"
    is_from_trips = meta.keys() >= {"columns", "first_trip"} or "streets" in meta
    return "ride" if is_from_trips or are_lengths(solo_costs, features) else "plain"


def are_lengths(costs: Floats | None, points: Floats | None) -> bool:
    """Whether each solo cost is the distance between the two points that four features give."""
    if points is None or costs is None or points.shape[1] != RIDE_WIDTH or not costs.any():
        return False
    return np.allclose(np.hypot(*(points[:, :2] - points[:, 2:]).T), costs, rtol=1e-9, atol=0)
