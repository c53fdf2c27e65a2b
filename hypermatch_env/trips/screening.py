"""Decide which rows are trips, and count the others by reason."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from hypermatch_env.base.arrays import Flags, Floats
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.rides.geometry import great_circle_km
from hypermatch_env.trips.columns import Columns, Place
from hypermatch_env.trips.times import read_times
from hypermatch_env.trips.zones import ZoneIds

LONGEST_KM = 100.0


@dataclass
class Screen:
    """Turns batches of rows into trips, and keeps the tally."""

    columns: Columns
    date_order: str
    rows: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)  # a dropped row for each reason
    dates: set[str] = field(default_factory=set)
    zoned: set[bool] = field(default_factory=set)  # whether times state their zone

    @property
    def kept(self) -> int:
        """How many rows were trips."""
        return self.rows - self.dropped.total()

    def trips(self, batch: pl.DataFrame) -> pl.DataFrame:
        """A batch's trips: `row`, `time` in UTC, `clock` as written, `pickup` and `dropoff`."""
        times = read_times(batch, self.columns.time, self.date_order)
        pickups, dropoffs = self.columns.pickup.read(batch), self.columns.dropoff.read(batch)
        faults = {"no_time": times.clock.is_null().to_numpy()}
        keep = np.ones(len(batch), bool)
        for reason, wrong in (faults | self._place_faults(batch, pickups, dropoffs)).items():
            if (wrong := wrong & keep).any():
                self.dropped[reason] += int(wrong.sum())
                self.examples.setdefault(reason, self._show(batch, int(wrong.argmax())))
                keep &= ~wrong
        self.dates.update(times.dates)
        self.zoned.update(times.offset.filter(keep).is_not_null().unique())
        if len(self.zoned) > 1:
            raise HyperMatchError(
                f"some times in {self.columns.time.time!r} state a time zone and some do not, "
                "so their order is unknown"
            )
        trips = {
            "row": self.rows + np.arange(len(batch)),
            "time": times.clock - times.offset.fill_null(0),
            "clock": times.clock,
            "pickup": pickups,
            "dropoff": dropoffs,
        }
        self.rows += len(batch)
        return pl.DataFrame(trips).filter(keep)

    def losses(self) -> str:
        """Say what was dropped, with an example of the commonest reason."""
        ranked = self.dropped.most_common()
        counts = ", ".join(f"{count:,} {reason}" for reason, count in ranked)
        return f"{counts}; for example {self.examples[ranked[0][0]]}"

    def _place_faults(
        self, batch: pl.DataFrame, pickups: Floats, dropoffs: Floats
    ) -> dict[str, Flags]:
        """A row counts under the first reason that applies."""
        both = np.stack([pickups.T, dropoffs.T])  # end, axis, row
        lat, lon = both[:, 0], both[:, 1]
        given = _given(self.columns.pickup, batch, pickups)
        given &= _given(self.columns.dropoff, batch, dropoffs)
        with np.errstate(all="ignore"):
            lengths = great_circle_km(pickups, dropoffs)
        return {
            "no_place": ~given,
            "unknown_zone": np.isnan(lat).any(axis=0),
            "zero_point": ((lat == 0) & (lon == 0)).any(axis=0),
            "out_of_range": ((np.abs(lat) > 90) | (np.abs(lon) > 180)).any(axis=0),
            "same_place": (lat[0] == lat[1]) & (lon[0] == lon[1]),
            "over_100_km": lengths > LONGEST_KM,
        }

    def _show(self, batch: pl.DataFrame, at: int) -> str:
        cells = ("" if cell is None else str(cell) for cell in batch.row(at))
        return f"row {self.rows + at + 1}: {', '.join(map(brief, cells))}"


def _given(place: Place, batch: pl.DataFrame, points: Floats) -> Flags:
    return (
        place.named(batch) if isinstance(place, ZoneIds) else ~np.isnan(points[:, 0] + points[:, 1])
    )
