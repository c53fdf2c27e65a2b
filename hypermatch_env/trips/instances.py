"""Turn trips into ride-pooling instances."""

from collections.abc import Callable, Container
from typing import Any

import numpy as np
import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.base.validation import real_number, whole_number
from hypermatch_env.base.waiting import LONGEST_WAIT, micros
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance
from hypermatch_env.tables.requests import Requests
from hypermatch_env.trips.build import ride_instance
from hypermatch_env.trips.reading import Trips
from hypermatch_env.trips.selection import show_time

Progress = Callable[[int, int], None]


def trip_instances(
    trips: Trips,
    *,
    d: int | None = None,
    wait: float | None = None,
    k: int = 3,
    detour: float = 0.5,
    pickup_km: float = 1.0,
    objective: str = "max",
    split: int | None = None,
    progress: Progress | None = None,
) -> list[Instance]:
    """Build the instance whose vertices are the trips, or one for every `split` trips.

    Args:
        trips: What `read_trips` returned.
        d: The patience of every trip, in arrivals. Give this or `wait`.
        wait: The seconds that a trip waits. Its patience is the number of trips of its instance,
            from itself on, requested at most that long after it. Policies see only an estimate.
            Where the trips have due times, it fills the empty ones.
        k: The most trips in a vehicle.
        detour: How much farther than the direct distance a rider may travel, as a share of it.
        pickup_km: The most route from a group's first pickup to its last.
        objective: "max" for km saved, "min" for km driven.
        split: The trips in each instance. The last instance holds the rest.
        progress: Called with the work done and the work in all.
    """
    check_options(d, wait, split, trips.columns)
    size = min(split or len(trips), len(trips))
    if size > limits.MAX_N:
        raise HyperMatchError(
            f"{size:,} trips are more than the limit of {limits.MAX_N:,}: use --limit or --split"
        )
    instances: list[Instance] = []
    edges = 0
    for first in range(0, len(trips), size):
        part = slice(first, min(first + size, len(trips)))
        instance = ride_instance(
            trips.pickups[part],
            trips.dropoffs[part],
            k=k,
            detour=detour,
            pickup_km=pickup_km,
            objective=objective,
            metres=trips.metres,
            streets=trips.streets and (trips.streets[0], trips.streets[1][part]),
            meta=_meta(trips, part, wait=wait, detour=detour, pickup_km=pickup_km, split=split),
            progress=progress and _within(progress, part, len(trips)),
            **_waiting(trips, part, d, wait),
        )
        instances.append(instance)
        edges += len(instance.weights)
        if edges > limits.MAX_SPLIT_EDGES:
            raise HyperMatchError(
                f"the instances have more than {limits.MAX_SPLIT_EDGES:,} edges in all: "
                "lower --limit"
            )
    return instances


def check_options(
    d: int | None, wait: float | None, split: int | None, roles: Container[str]
) -> None:
    """Refuse a bad patience or split, which needs no trips read, only their columns' roles."""
    if (d is None) == (wait is None) and not (d is None and "due" in roles):
        raise HyperMatchError("give exactly one of -d (in arrivals) and --wait (in seconds)")
    if d is not None:
        limits.check_sizes(1, whole_number("d", d), 1)
        if "due" in roles or "left" in roles:
            raise HyperMatchError("-d counts arrivals, so it goes with no due or left column")
    elif wait is not None:
        real_number("--wait", wait, most=LONGEST_WAIT)
    if split is not None:
        whole_number("--split", split, least=1)


def _waiting(trips: Trips, part: slice, d: int | None, wait: float | None) -> dict[str, Any]:
    """The patience, the ids and the times of some trips."""
    ids = pl.Series(range(1, len(trips) + 1)).cast(pl.String) if trips.ids is None else trips.ids
    requests = Requests(ids, trips.times, trips.due, trips.left).part(part)
    if d is not None:
        return {"patience": int(d), "ids": tuple(requests.ids), "times": requests.times}
    fields = requests.fields(wait)
    if trips.doubt and trips.due is None and trips.left is None:
        for times in trips.doubt.times:
            rival = requests._replace(times=times[part]).fields(wait)
            if not np.array_equal(fields["patience"], rival["patience"]):
                raise HyperMatchError(trips.doubt.question)
    return fields


def _meta(trips: Trips, part: slice, **options: Any) -> dict[str, Any]:
    meta = trips.origin | {"columns": trips.columns, "first_trip": part.start}
    meta |= {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in options.items()
        if value not in (None, np.inf)
    }
    if not trips.doubt:
        first, last = micros(trips.times[part][[0, -1]]).tolist()
        meta |= {"first_request": show_time(first), "last_request": show_time(last)}
    return meta


def _within(progress: Progress, part: slice, total: int) -> Progress:
    """Report one instance's progress as a share of all the trips."""
    size = part.stop - part.start
    return lambda done, whole: progress(part.start + size * done // max(whole, 1), total)
