"""Build the instance for real trips."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.draft import FULL, Draft, make_draft
from hypermatch_env.base.limits import check_sizes, most_edges
from hypermatch_env.base.validation import one_of, patiences, whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import OBJECTIVES, Instance, trusted_instance
from hypermatch_env.rides.geometry import great_circle_km, on_globe, on_map
from hypermatch_env.rides.groups import Demand, check_riders, write_groups
from hypermatch_env.rides.routes import make_rules

_CHUNK = 256  # first trips per compiled call
_SAMPLES = 100


def ride_instance(
    pickups: Floats,
    dropoffs: Floats,
    *,
    patience: int | Ints,
    k: int,
    detour: float,
    pickup_km: float | None,
    objective: str,
    meta: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Instance:
    """The instance for trips given as rows of (latitude, longitude), in order of request.

    `patience` is one number for all, or one per trip such that deadlines never decrease.
    """
    n = len(pickups)
    d = whole_number("d", np.max(patience) if np.ndim(patience) else patience)
    check_riders(whole_number("k", k))
    check_sizes(n, d, k)
    waits = patiences(np.broadcast_to(patience, n), n, d)
    deadlines = np.arange(n, dtype=np.int32) + waits - 1
    if (np.diff(deadlines) < 0).any():
        raise HyperMatchError("a later trip must not have an earlier deadline")
    stops = np.stack([pickups, dropoffs], axis=1).reshape(-1, 2)
    direct = great_circle_km(pickups, dropoffs)
    minimise = one_of("objective", objective, OBJECTIVES) == "min"
    demand = Demand(on_globe(stops), direct, deadlines, make_rules(detour, pickup_km), minimise)

    draft = make_draft(0, k, most_edges(k), 0)  # its pages are claimed only as they are written
    _check_estimate(demand, draft)
    count = 0
    for start in range(0, n, _CHUNK):
        stop = min(start + _CHUNK, n)
        count += _write(demand, start, stop, draft, slice(count, None))
        if progress:
            progress(stop, n)
    members, weights = draft.members[:count].copy(), draft.weights[:count].copy()
    features = on_map(stops, near=pickups[0]).reshape(n, 4)
    return trusted_instance(objective, n, d, members, weights, direct, waits, features, meta)


def _check_estimate(demand: Demand, draft: Draft) -> None:
    """Refuse early if a sample of the trips points to well over the limit on edges."""
    n = len(demand.direct)
    if n >= 5 * _SAMPLES:
        count, room = 0, int(1.5 * len(draft.weights) * _SAMPLES / n) + 10 * _SAMPLES
        for first in np.linspace(0, n, _SAMPLES, endpoint=False, dtype=int).tolist():
            count += _write(demand, first, first + 1, draft, slice(count, room))


def _write(demand: Demand, start: int, stop: int, draft: Draft, rows: slice) -> int:
    room = draft._replace(members=draft.members[rows], weights=draft.weights[rows])
    count = write_groups(demand, start, stop, room)
    if count == FULL:
        raise HyperMatchError(
            f"these trips would make more than the limit of {len(draft.weights):,} edges: "
            "lower --wait (or -d), --pickup-km, --detour or -k, or take fewer trips with --limit"
        )
    return count
