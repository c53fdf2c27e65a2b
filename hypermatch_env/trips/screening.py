"""Check rides, from a file or live, for the faults that make one unusable."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.rides.geometry import straight_km
from hypermatch_env.trips.columns import Place, place_roles
from hypermatch_env.trips.places import PlaceOptions
from hypermatch_env.trips.zones import ZoneIds

FAULTS = {
    "zero_point": "has an end at (0, 0)",
    "out_of_range": "has a latitude or longitude out of range",
    "same_place": "ends where it starts",
    "over_100_km": "is over 100 km long",
    "off_road": "has an end farther than `snap_m` from the streets",
}
"""What is said of a live request that has each fault."""


def ride_faults(
    places: Floats, stops: Ints | None, metres: bool, are_nodes: Sequence[bool] = (False, False)
) -> dict[str, Flags]:
    """Which of n rides have each of the `FAULTS`. A ride counts under the first that it has.

    For a single ride, the arrays may lack the axis of length n.

    Args:
        places: (2, n, 2) The pickups and then the drop-offs, each as (latitude, longitude).
        stops: (2, n) On streets, the stop at each of those places, or -1 if there is none.
        metres: Whether the places are planar (y, x) in metres instead.
        are_nodes: Whether the pickups, and the drop-offs, were given as the ids of nodes. A node
            may lie at (0, 0), or where another does.
    """
    lat, lon = places[..., 0], places[..., 1]
    with np.errstate(all="ignore"):
        km = straight_km(places[0].reshape(-1, 2), places[1].reshape(-1, 2), metres)
    are_points = ~np.array(are_nodes)
    faults = {
        "zero_point": ((lat == 0) & (lon == 0))[are_points].any(axis=0) & (not metres),
        "out_of_range": ((np.abs(lat) > 90) | (np.abs(lon) > 180)).any(axis=0) & (not metres),
        "same_place": (lat[0] == lat[1]) & (lon[0] == lon[1]) & are_points.all(),
        "over_100_km": km > 100,
    }
    if stops is not None:
        faults["off_road"] = (stops < 0).any(axis=0)
        faults["same_place"] |= (stops[0] == stops[1]) & ~faults["off_road"]
    return faults


@dataclass(frozen=True)
class TripScreen:
    """The reader's `Screen` for trips. It keeps `pickup`, `dropoff` and, on streets, `stops`."""

    ends: tuple[Place, Place]  # these are the columns of the pickups and of the drop-offs
    options: PlaceOptions

    @property
    def names(self) -> list[str]:
        return [name for end in self.ends for name in end.columns.values()]

    def check(self, batch: pl.DataFrame) -> tuple[dict[str, Any], dict[str, Flags]]:
        network, snap_m = self.options.network, self.options.snap_m
        places, are_nodes, stops = [end.read(batch) for end in self.ends], [], []
        no_place, unknown_zone = np.zeros((2, len(batch)), bool)
        for end, points in zip(self.ends, places, strict=True):
            is_unplaced = np.isnan(points.sum(axis=1))
            no_place |= end.is_blank(batch) if isinstance(end, ZoneIds) else is_unplaced
            nodes = end.nodes(batch) if isinstance(end, ZoneIds) else None
            are_nodes.append(nodes is not None)
            if nodes is None:
                unknown_zone |= is_unplaced
            if network:
                stops.append(network.snap(points, snap_m) if nodes is None else nodes)
        arrays = {"pickup": places[0], "dropoff": places[1]}
        if network:
            arrays["stops"] = np.column_stack(stops)
        on_streets = np.stack(stops) if network else None
        faults = ride_faults(np.stack(places), on_streets, self.options.metres, are_nodes)
        return arrays, {"no_place": no_place, "unknown_zone": unknown_zone} | faults

    def advice(self, reason: str, row: pl.DataFrame) -> str:
        if reason == "off_road":
            return f"; it is not on the network, within `snap_m={self.options.snap_m:g}` metres"
        if reason != "out_of_range":
            return ""
        fits_swapped = not (np.abs([end.read(row) for end in self.ends]) > (180, 90)).any()
        if not fits_swapped:
            return "; if they are planar metres, add `metres=True`"
        other = {"lat": "lon", "lon": "lat", "latlon": "lonlat", "lonlat": "latlon"}
        roles = ((*role.rpartition("_"), name) for role, name in place_roles(self.ends).items())
        swaps = ",".join(f"{end}_{other[form]}={x}" for end, _, form, x in roles if form in other)
        return "; latitude and longitude look swapped" + f': add `columns="{swaps}"`' * bool(swaps)
