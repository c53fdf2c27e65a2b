"""The units of a network's coordinates and lengths."""

import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.errors import HyperMatchError, brief

METRES_IN = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}

_SPELLINGS = {
    "m": "m|met(er|re)s?",
    "km": "kms?|kilomet(er|re)s?",
    "ft": "ft|foot|feet",
    "mi": "mi|miles?",
}
_OR_METRES = "or if its x and y and the trips' are metres, give `metres=True`"


class Stated(NamedTuple):
    """What a network's files say of their units."""

    crs: str | None = None
    length_unit: str | None = None
    is_gmns: bool = False  # GMNS has no usual unit, so one that fits may be chosen


def unit_named(text: str) -> str | None:
    """The key of `METRES_IN` that a text spells, if any."""
    return next((x for x, words in _SPELLINGS.items() if re.fullmatch(words, text.lower())), None)


def projection(
    label: str, places: Floats, crs: str | None, metres: bool
) -> Callable[[Floats], Floats]:
    """A function from a network's rows of (y, x) to degrees, or with `metres` to metres."""
    if metres or (np.abs(places) <= (90, 180)).all():
        return lambda rows: rows
    if not crs or not (system := _read_crs(label, crs)).is_projected:
        raise HyperMatchError(
            f"{label} has no degrees: state its crs, such as EPSG:32632, as an attribute of the "
            f"graph, a column of config.csv or the text of crs.info; {_OR_METRES}"
        )
    from pyproj import Transformer

    transform = Transformer.from_crs(system, 4326, always_xy=True).transform
    return lambda rows: np.column_stack(transform(rows[:, 1], rows[:, 0])[::-1])


def metres_per_unit(label: str, lengths: Floats, straight_m: Floats, stated: Stated) -> float:
    """The unit of the lengths, in metres. The straightest streets must match straight lines."""
    unit, known = stated.length_unit or "m", (lengths > 0) & (straight_m > 0)
    if not known.any():
        return METRES_IN[unit]
    ratio = np.quantile(lengths[known] / straight_m[known], 0.25)
    ratios = {name: ratio * metres for name, metres in METRES_IN.items()}
    if 0.9 <= ratios[unit] <= 1.45:
        return METRES_IN[unit]
    found = f"{label} has edges {ratios[unit]:.3g} times as long as straight lines, if in {unit}"
    likely = [name for name, x in ratios.items() if 0.9 <= x <= 2 and name != unit]
    if stated.is_gmns and likely and ratios[likely[0]] <= 1.1:
        warnings.warn(f"{found}: they are read in {likely[0]}, which fits", stacklevel=2)
        return METRES_IN[likely[0]]
    if likely or stated.length_unit or not 0.01 < ratio < 100:
        choices = " or ".join(f'`length_unit="{name}"`' for name in likely or METRES_IN)
        raise HyperMatchError(f"{found}: give lengths in metres, or {choices}")
    if not 0.9 <= ratio <= 3:
        warnings.warn(f"{found}: `length_unit` sets another unit", stacklevel=2)
    return 1.0


def _read_crs(label: str, crs: str | None) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        with warnings.catch_warnings(action="ignore"):  # pyproj warns of OSMnx's "+init=" form
            return CRS.from_user_input(crs)
    except CRSError:
        raise HyperMatchError(
            f"{label} has the unknown crs {brief(crs)}: write it as EPSG:32632 is; {_OR_METRES}"
        ) from None
