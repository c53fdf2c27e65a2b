"""Turn trips into ride-pooling instances."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.edges import live_times
from hypermatch_env.base.limits import check_sizes
from hypermatch_env.base.progress import Advance
from hypermatch_env.base.validation import one_of, patiences, whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import OBJECTIVES, Instance, trusted_instance
from hypermatch_env.markets.model import TooManyGroupsError
from hypermatch_env.markets.wait_costs import Amount, WaitCosts
from hypermatch_env.rides.edges import TooLargeError, ride_edges
from hypermatch_env.rides.geometry import in_space, on_map, straight_km
from hypermatch_env.rides.groups import Demand, check_riders
from hypermatch_env.rides.routes import make_rules
from hypermatch_env.trips.reading import Trips
from hypermatch_env.trips.roads.network import Network
from hypermatch_env.trips.roads.paths import band_of
from hypermatch_env.trips.roads.streets import describe_streets


def trip_instances(
    trips: Trips,
    *,
    d: int | None = None,
    wait: float | None = None,
    k: int = 3,
    detour: float = 0.5,
    pickup_km: float = 1.0,
    objective: str = "max",
    wait_cost: Amount = None,
    grace: Amount = None,
    split: int | None = None,
    progress: Advance | None = None,
) -> list[Instance]:
    """Build the instance whose vertices are the trips, or one for every `split` trips.

    Args:
        trips: What `read_trips` returned.
        d: The patience of every trip, in arrivals. Give this or `wait`, unless they have due times.
        wait: The seconds that a trip waits. Its patience is the number of trips of its instance,
            from itself on, requested at most that long after it. Policies see only an estimate.
            Where the trips have due times, it fills the empty ones.
        k: The most trips in a vehicle.
        detour: How much farther than the direct distance a rider may travel, as a share of it.
        pickup_km: The longest that a route may be from a group's first pickup to its last.
        objective: "max" for km saved, "min" for km driven.
        wait_cost: The km that a second of a trip's waiting is worth: a number, the name of one of
            the table's columns, or a function of its row.
        grace: The seconds that a trip waits at no cost, in any of the same forms.
        split: The trips in each instance. The last instance holds the rest.
        progress: Called with the work done and the work in all.
    """
    check_patience(d, wait)
    filled = tuple(role for role in ("due", "left") if getattr(trips, role) is not None)
    later = [role for role in trips.columns if role.startswith(filled)]
    if d is not None and later:
        unused = ",".join(f"{role}=none" for role in later)
        raise HyperMatchError(
            f"`d` counts arrivals, and would ignore the times in {trips.columns[later[0]]!r}: "
            f'leave it out, or read the trips with `columns="{unused}"`'
        )
    if d is None and wait is None and trips.due is None:
        raise HyperMatchError("give `wait` in seconds, or `d` in arrivals")
    rules: dict[str, Any] = {"detour": detour, "pickup_km": pickup_km}
    costs = WaitCosts(wait_cost, grace)
    needs_rows = costs.columns or costs.has_function
    rows = trips.dicts(costs.columns, is_whole=costs.has_function) if needs_rows else []

    def build(part: slice, advance: Advance) -> Instance:
        if d is None:
            waiting = trips.waiting(part, wait)
        else:
            waiting = {"patience": d, "ids": tuple(trips.ids[part]), "times": trips.times[part]}
        waiting |= costs.fields(trips, part, rows)
        options = {"first_trip": part.start, "wait": wait, **costs.notes, **rules, "split": split}
        return ride_instance(
            trips.pickups[part],
            trips.dropoffs[part],
            k=k,
            objective=objective,
            metres=trips.metres,
            streets=trips.streets and (trips.streets[0], trips.streets[1][part]),
            meta=trips.meta(part, **options),
            progress=advance,
            **rules,
            **waiting,
        )

    return trips.instances(build, split, progress)


def check_patience(d: int | None, wait: float | None) -> None:
    """Refuse a bad `d`, or one given with `wait`. This needs no trips, so it can come first."""
    if d is not None:
        if wait is not None:
            raise HyperMatchError("give only one of `d` (in arrivals) and `wait` (in seconds)")
        check_sizes(1, whole_number("`d`", d, least=1), 1)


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
    progress: Advance | None = None,
    **requests: Any,
) -> Instance:
    """Build the instance of n trips, whose ends are (n, 2) arrays of (latitude, longitude).

    `patience` is one number for all, or one per trip. `streets` is as in `Trips`. `requests` are
    the instance's ids, times, stays and costs of waiting.
    """
    n = len(pickups)
    d = whole_number("`d`", np.max(patience) if np.ndim(patience) else patience)
    check_riders(whole_number("`k`", k))
    check_sizes(n, d, k)
    waits = patiences(np.broadcast_to(patience, n), n, d)
    stays = requests.get("stays", waits)
    last_steps, longest = np.arange(n, dtype=np.int32) + stays - 1, int(stays.max())
    stops = np.stack([pickups, dropoffs], axis=1).reshape(-1, 2)
    minimise = one_of("`objective`", objective, OBJECTIVES) == "min"
    rules = make_rules(detour, pickup_km)
    try:
        if streets:
            network, nodes = streets
            points, direct, rules = band_of(network, nodes.ravel(), longest, rules, progress)
            mapped = on_map(network.places, pickups[0], metres)
            meta = {**(meta or {}), "streets": describe_streets(network, mapped, nodes.ravel())}
        else:
            points, direct = in_space(stops, metres), straight_km(pickups, dropoffs, metres)
        demand = Demand(points, direct, last_steps, rules, minimise)
        members, weights = ride_edges(demand, longest, k, progress)
    except TooLargeError as error:
        waiting = "wait" if "due" in requests else "d"
        raise TooManyGroupsError(
            f"{error}: lower `{waiting}`, `pickup_km`, `detour` or `k`, or take fewer trips with "
            "`limit`"
        ) from None
    first, last = live_times(members, last_steps)  # a later trip may go sooner than the first
    members, weights = members[first <= last], weights[first <= last]
    vertices = direct, waits, on_map(stops, pickups[0], metres).reshape(n, 4)
    return trusted_instance(
        objective, n, d, members, weights, *vertices, meta, deadline_kind, "ride", **requests
    )
