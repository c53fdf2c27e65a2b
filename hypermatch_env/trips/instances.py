"""Turn trips into ride-pooling instances."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.validation import real_number, whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance
from hypermatch_env.tables.times import SECOND
from hypermatch_env.trips.build import ride_instance
from hypermatch_env.trips.reading import Trips
from hypermatch_env.trips.selection import show_time

Progress = Callable[[int, int], None]

_LONGEST_WAIT = 1e9  # seconds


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
        k: The most trips in a vehicle.
        detour: How much farther than the direct distance a rider may travel, as a share of it.
        pickup_km: The most route from a group's first pickup to its last.
        objective: "max" for km saved, "min" for km driven.
        split: The trips in each instance. The last instance holds the rest.
        progress: Called with the work done and the work in all.
    """
    check_options(d, wait, split)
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
            patience=int(d or 0) if wait is None else _patience(trips, part, wait),
            k=k,
            detour=detour,
            pickup_km=pickup_km,
            objective=objective,
            metres=trips.metres,
            streets=trips.streets and (trips.streets[0], trips.streets[1][part]),
            deadline_kind="known" if wait is None else "estimated",
            meta=_meta(trips, part, wait=wait, detour=detour, pickup_km=pickup_km, split=split),
            progress=progress and _within(progress, part, len(trips)),
        )
        instances.append(instance)
        edges += len(instance.weights)
        if edges > limits.MAX_SPLIT_EDGES:
            raise HyperMatchError(
                f"the instances have more than {limits.MAX_SPLIT_EDGES:,} edges in all: "
                "lower --limit"
            )
    return instances


def check_options(d: int | None, wait: float | None, split: int | None) -> None:
    """Refuse a bad patience or split, which needs no trips read."""
    if (d is None) == (wait is None):
        raise HyperMatchError("give exactly one of -d (in arrivals) and --wait (in seconds)")
    if wait is None:
        limits.check_sizes(1, whole_number("d", d), 1)
    else:
        real_number("--wait", wait, most=_LONGEST_WAIT)
    if split is not None:
        whole_number("--split", split, least=1)


def _patience(trips: Trips, part: slice, wait: float) -> Ints:
    patience = _count_within(trips.times[part], wait)
    if trips.doubt:
        for times in trips.doubt.times:
            if not np.array_equal(patience, _count_within(times[part], wait)):
                raise HyperMatchError(trips.doubt.question)
    if patience.max() > limits.MAX_D:
        raise HyperMatchError(
            f"{patience.max():,} trips are requested within {wait:g} s, and d is limited to "
            f"{limits.MAX_D:,}: lower --wait, or use -d"
        )
    return patience


def _count_within(times: Floats, wait: float) -> Ints:
    micros = _micros(times)  # whole numbers, so that a gap of exactly `wait` counts
    return np.searchsorted(micros, micros + round(wait * SECOND), "right") - np.arange(len(times))


def _micros(times: Floats) -> Ints:
    return np.rint(times * SECOND).astype(np.int64)


def _meta(trips: Trips, part: slice, **options: Any) -> dict[str, Any]:
    meta = trips.origin | {"columns": trips.columns, "first_trip": part.start}
    meta |= {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in options.items()
        if value not in (None, np.inf)
    }
    if not trips.doubt:
        first, last = _micros(trips.times[part][[0, -1]]).tolist()
        meta |= {"first_request": show_time(first), "last_request": show_time(last)}
    return meta


def _within(progress: Progress, part: slice, total: int) -> Progress:
    """Report one instance's progress as a share of all the trips."""
    size = part.stop - part.start
    return lambda done, whole: progress(part.start + size * done // max(whole, 1), total)
