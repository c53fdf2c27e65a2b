"""Check a user's numbers and lists and convert them to arrays, or name the item that is wrong."""

import itertools
import math
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.base.edges import padded_members
from hypermatch_env.base.limits import MAX_EPISODES
from hypermatch_env.base.waiting import LATEST, MOST_WAIT_COST, patience_until
from hypermatch_env.errors import HyperMatchError, brief


def whole_number(name: str, value: Any, least: int | None = None) -> int:
    """Check one integer."""
    if not _is_a(type(value), Integral):
        raise HyperMatchError(f"{name} must be a whole number, not {brief(value)}")
    if least is not None and value < least:
        raise HyperMatchError(f"{name} must be at least {least}, not {value}")
    return int(value)


def episode_count(value: Any) -> int:
    """Check a number of instances to draw."""
    if whole_number("`episodes`", value, least=1) > MAX_EPISODES:
        raise HyperMatchError(f"{value:,} episodes are more than the limit of {MAX_EPISODES:,}")
    return int(value)


def real_number(name: str, value: Any, least: float = 0.0, most: float = math.inf) -> float:
    """Check one finite number."""
    if not (_is_a(type(value), Real) and least <= value <= most and math.isfinite(value)):
        span = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise HyperMatchError(f"{name} must be a finite number {span}, not {brief(value)}")
    return float(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    """Check a choice among words."""
    if not isinstance(value, str) or value not in choices:
        raise HyperMatchError(f"{name} must be one of {', '.join(choices)}, not {brief(value)}")
    return value


def listed(name: str, values: Any, length: int | None = None) -> Any:
    """Check that `values` is a list, a tuple or an array, of the given length if any."""
    if hasattr(values, "__array__"):
        values = np.asarray(values)
    if not (isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) > 0):
        raise HyperMatchError(f"{name} must be a list, not {brief(values)}")
    if length is not None and len(values) != length:
        raise HyperMatchError(f"{name} must have {length} entries, not {len(values)}")
    return values


def amounts(name: str, values: Any, length: int) -> Floats:
    """Check weights or costs: finite and not negative, with a finite sum."""
    array = _numbers(listed(name, values, length), Real, lambda i: f"{name}[{i}]")
    _refuse(~np.isfinite(array), lambda i: f"{name}[{i}] is {array[i]}: it must be finite")
    _refuse(array < 0, lambda i: f"{name}[{i}] is {array[i]}: it must not be negative")
    with np.errstate(over="ignore"):
        if not np.isfinite(4 * array.sum()):
            raise HyperMatchError(f"{name} are too large to add up in float64")
    return array


def patiences(values: Any, n: int, d: int) -> Ints:
    """Check each vertex's patience."""
    array = _numbers(listed("patience", values, n), Integral, lambda i: f"patience[{i}]")
    _refuse(
        (array < 1) | (array > d),
        lambda i: f"patience[{i}] is {array[i]}: it must be between 1 and d={d}",
    )
    return array.astype(np.int32)


def waiting(wait_costs: Any, grace: Any, stays: Any, patience: Ints) -> dict[str, Any]:
    """Check whichever of `wait_costs`, `grace` and `stays` are given."""
    given = {"wait_costs": wait_costs, "grace": grace}.items()
    checked: Any = {name: amounts(name, x, len(patience)) for name, x in given if x is not None}
    _refuse(
        checked.get("wait_costs", np.empty(0)) > MOST_WAIT_COST,
        lambda i: f"wait_costs[{i}] is past the limit of {MOST_WAIT_COST:g}",
    )
    if stays is not None:
        array = _numbers(listed("stays", stays, len(patience)), Integral, lambda i: f"stays[{i}]")
        _refuse(
            (array < 1) | (array > patience),
            lambda i: f"stays[{i}] is {array[i]}: it must be from 1 to its patience, {patience[i]}",
        )
        checked["stays"] = array.astype(np.int32)
    return checked


def texts(name: str, values: Any, n: int) -> tuple[str, ...]:
    """Check a list of `n` strings that must all differ."""
    seen: dict[str, int] = {}
    for i, value in enumerate(listed(name, values, n)):
        if not isinstance(value, str):
            raise HyperMatchError(f"{name}[{i}] must be text, not {brief(value)}")
        if seen.setdefault(str(value), i) != i:
            raise HyperMatchError(f"{name}[{i}] repeats {name}[{seen[value]}], {brief(value)}")
    return tuple(seen)


def clock(times: Any, due: Any, left: Any, n: int) -> dict[str, Floats]:
    """Check whichever of `times`, `due` and `left` are given. In `left`, None means never."""
    if (due is not None and times is None) or (left is not None and due is None):
        missing = "due" if due is None else "times"
        raise HyperMatchError(f"{missing} is missing: due needs times, and left needs both")
    checked: dict[str, Floats] = {}
    for name, values in (("times", times), ("due", due), ("left", left)):
        if values is not None:
            checked[name] = _moments(name, listed(name, values, n), checked.get("times"))
    return checked


def gone_when_due(times: Floats, due: Floats, patience: Ints) -> None:
    """Refuse a patience that lasts into the step of a request that comes after the due time."""
    most = patience_until(times, due)
    _refuse(
        np.minimum(patience, len(times) - np.arange(len(times))) > most,
        lambda i: f"patience[{i}] is {patience[i]}, which outlasts due[{i}]: make it {most[i]}",
    )


def feature_rows(rows: Any, n: int) -> Floats:
    """Check the features: a row of finite numbers per vertex, all of one length."""
    sizes, flat = _flatten("features", listed("features", rows, n))
    width = int(sizes[0])
    _refuse(sizes != width, lambda i: f"features[{i}] has {sizes[i]} numbers, not {width}")
    array = _numbers(flat, Real, lambda i: f"an entry of features[{i // width}]")
    _refuse(~np.isfinite(array), lambda i: f"features[{i // width}] must be finite")
    return array.reshape(n, width)


def edge_members(edges: Any, n: int, d: int, k: int, singles: bool) -> Members:
    """Check each edge on its own, and return its sorted and padded members."""
    sizes, flat = _flatten("edges", edges)

    def edge(i: int) -> str:
        return f"edge {i} {brief([int(v) if isinstance(v, np.integer) else v for v in edges[i]])}"

    owner = np.repeat(np.arange(len(sizes)), sizes)
    vertices = _numbers(flat, Integral, lambda i: f"a member of {edge(owner[i])}")
    _refuse(sizes == 0, lambda i: f"{edge(i)} is empty")
    _refuse(sizes > k, lambda i: f"{edge(i)} has size {sizes[i]}, more than k={k}")
    _refuse(
        (vertices < 0) | (vertices >= n),
        lambda i: f"{edge(owner[i])} has the unknown vertex {vertices[i]}: they are 0 to {n - 1}",
    )
    if not singles:
        _refuse(sizes == 1, lambda i: f"{edge(i)} has one vertex: under min that is a solo cost")
    members = padded_members(sizes, vertices, k)
    members.view(np.uint32).sort(axis=1)  # as unsigned numbers, the padding of -1 sorts last
    repeated = (members[:, 1:] == members[:, :-1]) & (members[:, 1:] >= 0)
    _refuse(repeated.any(axis=1), lambda i: f"{edge(i)} has a repeated member")
    diameters = members.max(axis=1) - members[:, 0]
    _refuse(diameters >= d, lambda i: f"{edge(i)} has diameter {diameters[i]}, not below d={d}")
    return members


def tuple_order(members: Members) -> Ints:
    """Return the edges' indices, smallest vertex tuple first. Refuses a repeated edge."""
    order = np.lexsort(members.T[::-1])
    rows = members[order]
    _refuse(
        (rows[1:] == rows[:-1]).all(axis=1),
        lambda i: f"edge {order[i + 1]} {rows[i][rows[i] >= 0].tolist()} repeats edge {order[i]}",
    )
    return order


def _moments(name: str, values: Any, times: Floats | None) -> Floats:
    """Check seconds that must not precede `times`; without `times`, that they never decrease."""
    if name == "left":
        values = [math.nan if value is None else value for value in values]
    array = _numbers(values, Real, lambda i: f"{name}[{i}]")
    is_wrong = ~(np.abs(array) <= LATEST) & ~(np.isnan(array) & (name == "left"))
    _refuse(is_wrong, lambda i: f"{name}[{i}] is {array[i]}: it must be seconds up to {LATEST:g}")
    if times is None:
        _refuse(np.diff(array) < 0, lambda i: f"times[{i + 1}] is before times[{i}]")
    else:
        _refuse(array < times, lambda i: f"{name}[{i}] is before times[{i}]")
    return array


def _is_a(kind: type, family: type) -> bool:
    return issubclass(kind, family) and kind is not bool


def _flatten(name: str, rows: Any) -> tuple[Ints, Any]:
    if isinstance(rows, np.ndarray) and rows.ndim == 2:
        return np.full(len(rows), rows.shape[1]), rows.ravel()
    if not set(map(type, rows)) <= {list, tuple, set, frozenset}:
        for i, row in enumerate(rows):
            listed(f"{name}[{i}]", row)
    sizes = np.fromiter(map(len, rows), np.int64, len(rows))
    return sizes, list(itertools.chain.from_iterable(rows))


def _numbers(values: Any, family: type, item: Callable[[int], str]) -> Any:
    """Copy to a flat array, refusing the strings and booleans that NumPy would convert."""
    typed = isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype != object
    kinds = {values.dtype.type} if typed and len(values) else set(map(type, values))
    if family is Integral and any(issubclass(kind, float) for kind in kinds):  # R writes 3 as 3.0
        values = [int(x) if isinstance(x, float) and x.is_integer() else x for x in values]
        kinds = set(map(type, values))
    if not all(_is_a(kind, family) for kind in kinds):
        i = next(i for i, value in enumerate(values) if not _is_a(type(value), family))
        noun = "a whole number" if family is Integral else "a number"
        raise HyperMatchError(f"{item(i)} must be {noun}, not {brief(values[i])}")
    try:
        return np.array(values, np.int64 if family is Integral else np.float64)
    except OverflowError:
        i = max(range(len(values)), key=lambda i: abs(values[i]))
        raise HyperMatchError(f"{item(i)} is too large") from None


def _refuse(wrong: Flags, message: Callable[[int], str]) -> None:
    if wrong.any():
        raise HyperMatchError(message(int(wrong.argmax())))
