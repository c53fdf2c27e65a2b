"""Build the instance for real trips."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.limits import check_sizes
from hypermatch_env.base.validation import one_of, patiences, whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import OBJECTIVES, Instance, live_times, trusted_instance
from hypermatch_env.rides.edges import TooLargeError, ride_edges
from hypermatch_env.rides.geometry import in_space, on_map, straight_km
from hypermatch_env.rides.groups import Demand, check_riders
from hypermatch_env.rides.routes import make_rules
from hypermatch_env.trips.roads.network import Network
from hypermatch_env.trips.roads.paths import band_of
from hypermatch_env.trips.roads.streets import describe_streets


def ride_instance(
    pickups: Floats,
    dropoffs: Floats,
    *,
    patience: int | Ints,
    k: int,
    detour: float,
    pickup_km: float | None,
    objective: str,
    metres: bool = False,
    streets: tuple[Network, Ints] | None = None,
    deadline_kind: str = "known",
    meta: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
    **requests: Any,
) -> Instance:
    """The instance for trips given as rows of (latitude, longitude), in order of request.

    `patience` is one number for all, or one per trip. `streets` is a network, and a row for each
    trip of its two nodes. `requests` are the instance's ids and times.
    """
    n = len(pickups)
    d = whole_number("d", np.max(patience) if np.ndim(patience) else patience)
    check_riders(whole_number("k", k))
    check_sizes(n, d, k)
    waits = patiences(np.broadcast_to(patience, n), n, d)
    deadlines = np.arange(n, dtype=np.int32) + waits - 1
    stops = np.stack([pickups, dropoffs], axis=1).reshape(-1, 2)
    minimise = one_of("objective", objective, OBJECTIVES) == "min"
    rules = make_rules(detour, pickup_km)
    try:
        if streets:
            network, nodes = streets
            points, direct, rules = band_of(network, nodes.ravel(), d, rules, progress)
            mapped = on_map(network.places, pickups[0], metres)
            meta = {**(meta or {}), "streets": describe_streets(network, mapped, nodes.ravel())}
        else:
            points, direct = in_space(stops, metres), straight_km(pickups, dropoffs, metres)
        demand = Demand(points, direct, deadlines, rules, minimise)
        members, weights = ride_edges(demand, d, k, progress)
    except TooLargeError as error:
        raise HyperMatchError(
            f"{error}: lower --wait (or -d), --pickup-km, --detour or -k, or take fewer trips "
            "with --limit"
        ) from None
    first, last = live_times(members, deadlines)  # a later trip may be due sooner than the first
    members, weights = members[first <= last], weights[first <= last]
    vertices = direct, waits, on_map(stops, pickups[0], metres).reshape(n, 4)
    return trusted_instance(
        objective, n, d, members, weights, *vertices, meta, deadline_kind, "ride", **requests
    )
