"""The lines that streets follow between their nodes, for places that are far from any node."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.rides.geometry import straight_km

_SPACING_KM = 0.01  # a vehicle may stop at waypoints that are this far apart
_MOST_POINTS = 4_000_000
_PAIR = r"(?i)[-+]?[\d.]+(?:e[-+]?\d+)?\s+[-+]?[\d.]+(?:e[-+]?\d+)?[^,)]*"


class Bends(NamedTuple):
    """Points along arcs, in order along each, from either end. An arc without any is straight."""

    arcs: Ints  # (points,) has each point's arc, in ascending order
    places: Floats  # (points, 2) is in the network's coordinates

    def of(self, chosen: Ints) -> "Bends":
        """The bends of some arcs, numbered as they are in `chosen`, which is ascending."""
        kept = np.isin(self.arcs, chosen)
        return Bends(chosen.searchsorted(self.arcs[kept]), self.places[kept])


class Shapes(NamedTuple):
    """The streets. Each array has one entry for a street, even if that goes both ways."""

    tails: Ints
    heads: Ints
    km: Floats
    two_way: Flags
    bends: Bends


class Waypoints(NamedTuple):
    """Evenly spaced points along the streets."""

    streets: Ints  # (points,) has each point's street, as an index into `Shapes`
    shares: Floats  # (points,) has how far along it each lies, from 0 at the tail to 1 at the head
    places: Floats  # (points, 2) is in the network's coordinates


def read_wkt(lines: pl.Series, project: Callable[[Floats], Floats]) -> Bends:
    """The points of each arc's LINESTRING, as rows of (y, x)."""
    found = lines.cast(pl.String).str.extract_all(_PAIR).to_frame("pair").with_row_index("arc")
    found = found.filter(pl.col("pair").list.len() > 0)
    arcs = found["arc"].to_numpy().repeat(found["pair"].list.len().to_numpy())
    pairs = found["pair"].explode().drop_nulls()
    words = pairs.str.extract_groups(r"(?P<x>\S+)\s+(?P<y>\S+)").struct.unnest()
    places = project(words.select("y", "x").cast(pl.Float64, strict=False).to_numpy())
    is_read = np.isfinite(places).all(axis=1)
    return Bends(arcs[is_read].astype(np.int64), places[is_read])


def shapes_of(tails: Ints, heads: Ints, km: Floats, bends: Bends) -> Shapes:
    """Join the arcs that are one street's two directions: those of the same ends and length."""
    keys = np.column_stack([np.minimum(tails, heads), np.maximum(tails, heads), np.rint(1e5 * km)])
    _, firsts, street = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    two_way = np.bincount(street.ravel(), tails != tails[firsts][street.ravel()]) > 0
    chosen = firsts[order := np.argsort(firsts)]
    return Shapes(tails[chosen], heads[chosen], km[chosen], two_way[order], bends.of(chosen))


def waypoints_of(shapes: Shapes, nodes: Floats, metres: bool) -> Waypoints:
    """Place waypoints along each street, from its tail. `nodes` are the network's places."""
    (tails, heads, _, _, (owners, bends)), count = shapes, len(shapes.km)
    first, last = owners.searchsorted(owners), owners.searchsorted(owners, "right") - 1
    gaps = [straight_km(nodes[tails[owners]], bends[end], metres) for end in (first, last)]
    rows = np.arange(len(owners))
    bends = bends[np.where(gaps[0] > gaps[1], first + last - rows, rows)]  # all start at the tail
    owners = np.concatenate([np.arange(count), owners, np.arange(count)])
    points = np.concatenate([nodes[tails], bends, nodes[heads]])[np.argsort(owners, kind="stable")]
    ends = np.bincount(owners).cumsum()
    steps = np.append(0.0, straight_km(points[:-1], points[1:], metres))
    steps[ends[:-1]] = 0.0  # the jump from one street to the next is not walked
    walked = steps.cumsum()
    starts, lengths = np.append(0.0, walked[ends[:-1]]), np.diff(walked[ends - 1], prepend=0.0)
    counts = (lengths / max(_SPACING_KM, walked[-1] / _MOST_POINTS)).astype(int)
    streets = np.repeat(np.arange(count), counts)
    shares = (np.arange(len(streets)) - (counts.cumsum() - counts)[streets] + 0.5) / counts[streets]
    along = starts[streets] + shares * lengths[streets]
    return Waypoints(
        streets, shares, np.column_stack([np.interp(along, walked, x) for x in points.T])
    )
