"""Build the instance for real trips."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.limits import check_sizes
from hypermatch_env.base.validation import one_of, patiences, whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import OBJECTIVES, Instance, trusted_instance
from hypermatch_env.rides.edges import TooLargeError, ride_edges
from hypermatch_env.rides.geometry import great_circle_km, on_globe, on_map
from hypermatch_env.rides.groups import Demand, check_riders
from hypermatch_env.rides.routes import make_rules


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

    try:
        members, weights = ride_edges(demand, d, k, progress)
    except TooLargeError as error:
        raise HyperMatchError(
            f"{error}: lower --wait (or -d), --pickup-km, --detour or -k, or take fewer trips "
            "with --limit"
        ) from None
    features = on_map(stops, near=pickups[0]).reshape(n, 4)
    return trusted_instance(objective, n, d, members, weights, direct, waits, features, meta)
