"""Decide which rows are trips, and count the others by reason."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from hypermatch_env.base.arrays import Flags, Floats
from hypermatch_env.errors import brief
from hypermatch_env.rides.geometry import straight_km
from hypermatch_env.tables.requests import Reader
from hypermatch_env.trips.columns import Columns, Map, Place
from hypermatch_env.trips.nodes import NodeIds
from hypermatch_env.trips.places import Coordinates

LONGEST_KM = 100.0


@dataclass
class Screen:
    """Turns batches of rows into trips, and keeps the tally."""

    columns: Columns
    reader: Reader
    known: Map
    snap_m: float
    rows: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)  # a dropped row for each reason
    hint: str = ""  # on why places are out of range

    @property
    def kept(self) -> int:
        """How many rows were trips."""
        return self.rows - self.dropped.total()

    def trips(self, batch: pl.DataFrame) -> pl.DataFrame:
        """A batch's trips: what the reader gives, `pickup` and `dropoff`.

        On streets, the two `stops` are the network's.
        """
        requests = self.reader.read(batch)
        pickups, dropoffs = self.columns.pickup.read(batch), self.columns.dropoff.read(batch)
        faults = {"no_time": requests["time"].is_null().to_numpy()}
        faults |= self._place_faults(batch, pickups, dropoffs)
        keep, on_streets = np.ones(len(batch), bool), {}
        checks: list[tuple[str, Any]] = list(faults.items())
        if network := self.known.network:
            ends = (self.columns.pickup, pickups), (self.columns.dropoff, dropoffs)
            nodes = np.column_stack(
                [
                    x.nodes(batch) if isinstance(x, NodeIds) else network.snap(at, self.snap_m)
                    for x, at in ends
                ]
            )
            checks += [
                ("off_road", (nodes < 0).any(axis=1)),
                ("same_place", nodes[:, 0] == nodes[:, 1]),
            ]
            on_streets = {"stops": nodes}
        for reason, wrong in checks:
            if (wrong := wrong & keep).any():
                self.dropped[reason] += int(wrong.sum())
                self.examples.setdefault(reason, self._show(batch, int(wrong.argmax())))
                keep &= ~wrong
        places = pl.DataFrame({"pickup": pickups, "dropoff": dropoffs} | on_streets)
        self.reader.check_zones(trips := requests.hstack(places).filter(keep))
        self.rows += len(batch)
        return trips

    def losses(self) -> str:
        """Say what was dropped, with an example of the commonest reason."""
        ranked = self.dropped.most_common()
        counts = ", ".join(f"{count:,} {reason}" for reason, count in ranked)
        hint = self.hint if ranked[0][0] == "out_of_range" else ""
        return f"{counts}; for example {self.examples[ranked[0][0]]}{hint}"

    def _place_faults(
        self, batch: pl.DataFrame, pickups: Floats, dropoffs: Floats
    ) -> dict[str, Flags]:
        """A row counts under the first reason that applies."""
        both = np.stack([pickups.T, dropoffs.T])  # end, axis, row
        lat, lon = both[:, 0], both[:, 1]
        given = _given(self.columns.pickup, batch, pickups)
        given &= _given(self.columns.dropoff, batch, dropoffs)
        with np.errstate(all="ignore"):
            lengths = straight_km(pickups, dropoffs, self.known.metres)
        ends, degrees = (self.columns.pickup, self.columns.dropoff), not self.known.metres
        are_nodes = np.array([[isinstance(end, NodeIds)] for end in ends])
        beyond = ((np.abs(lat) > 90) | (np.abs(lon) > 180)) & degrees
        if beyond.any() and not self.hint:
            self.hint = _hint(self.columns, lat[beyond][0], lon[beyond][0])
        return {
            "no_place": ~given,
            "unknown_zone": (np.isnan(lat) & ~are_nodes).any(axis=0),
            "zero_point": ((lat == 0) & (lon == 0) & ~are_nodes).any(axis=0) & degrees,
            "out_of_range": beyond.any(axis=0),
            "same_place": (lat[0] == lat[1]) & (lon[0] == lon[1]) & ~are_nodes.any(),
            "over_100_km": lengths > LONGEST_KM,
        }

    def _show(self, batch: pl.DataFrame, at: int) -> str:
        cells = ("" if cell is None else str(cell) for cell in batch.row(at))
        return f"row {self.rows + at + 1}: {', '.join(map(brief, cells))}"


def _given(place: Place, batch: pl.DataFrame, points: Floats) -> Flags:
    return ~np.isnan(points.sum(axis=1)) if isinstance(place, Coordinates) else place.named(batch)


def _hint(columns: Columns, lat: float, lon: float) -> str:
    if abs(lat) > 180 or abs(lon) > 90:
        return "; if they are planar metres, add --metres"
    other = {"lat": "lon", "lon": "lat", "latlon": "lonlat", "lonlat": "latlon"}
    roles = ((*role.rpartition("_"), name) for role, name in columns.roles.items())
    swaps = ",".join(f"{end}_{other[form]}={name}" for end, _, form, name in roles if form in other)
    return "; latitude and longitude look swapped" + f': add --columns "{swaps}"' * bool(swaps)
