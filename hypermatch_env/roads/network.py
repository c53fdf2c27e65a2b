"""A street network, cut to the part in which every node can be reached from every other."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.rides.geometry import in_space, straight_km


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes are numbered from 0."""

    ids: list[str]  # as the file has them
    places: Floats  # rows of (latitude, longitude), or of (y, x) in metres
    arcs: Any  # a sparse matrix of lengths in km, from row to column
    metres: bool

    def snap(self, places: Floats, reach_m: float) -> Ints:
        """The nearest node to each place, or -1 if that is farther or the place is not finite."""
        nodes, known = np.full(len(places), -1), np.isfinite(places).all(axis=1)
        nearest = self._tree.query(in_space(places[known], self.metres))[1]
        gaps = straight_km(places[known], self.places[nearest], self.metres)
        nodes[known] = np.where(gaps <= reach_m / 1000, nearest, -1)
        return nodes

    @cached_property
    def _tree(self) -> Any:
        return KDTree(in_space(self.places, self.metres))


def make_network(
    label: str,
    ids: Sequence[str],
    places: Floats,
    ends: tuple[Sequence[str], Sequence[str]],
    lengths: Floats,
    metres: bool,
) -> Network:
    """Check nodes, and arcs from `ends[0]` to `ends[1]` in metres. Unreadable numbers are NaN."""
    check_size(label, len(ids), len(lengths))
    if not len(lengths):
        raise HyperMatchError(f"{label} has no street")
    numbers = {name: number for number, name in enumerate(ids)}
    if len(numbers) < len(ids):
        twice = next(name for number, name in enumerate(ids) if numbers[name] != number)
        raise HyperMatchError(f"{label} lists the node {brief(twice)} twice")
    tails, heads = (np.array([numbers.get(name, -1) for name in end], np.int32) for end in ends)
    faults: dict[str, Flags] = {
        "names an unknown node": (tails < 0) | (heads < 0),
        "has no readable length": ~np.isfinite(lengths),
        "has a negative length": lengths < 0,
    }
    for fault, wrong in faults.items():
        if wrong.any():
            tail, head = (brief(end[int(wrong.argmax())]) for end in ends)
            raise HyperMatchError(f"{label}: the edge from {tail} to {head} {fault}")
    if (unplaced := ~np.isfinite(places).all(axis=1)).any():
        raise HyperMatchError(
            f"{label}: the node {brief(ids[int(unplaced.argmax())])} has no x and y"
        )
    _check_units(label, places, (tails, heads), lengths, metres)
    arcs = shortest_arcs(len(ids), tails, heads, lengths / 1000)
    parts = connected_components(arcs, connection="strong")[1]
    kept = np.flatnonzero(parts == np.bincount(parts).argmax())
    if len(kept) < 0.9 * len(ids):
        warnings.warn(
            f"only {len(kept):,} of the {len(ids):,} nodes of {label} can all reach each other "
            f"({len(kept) / len(ids):.0%}): the rest are not used",
            stacklevel=2,
        )
    return Network([ids[node] for node in kept.tolist()], places[kept], arcs[kept][:, kept], metres)


def shortest_arcs(count: int, tails: Ints, heads: Ints, lengths: Floats) -> Any:
    """The matrix that has the shortest of parallel arcs. A stored 0 is an arc."""
    order = np.argsort(lengths, kind="stable")
    firsts = order[np.unique(tails[order].astype(np.int64) * count + heads[order], True)[1]]
    ends = tails[firsts].astype(np.int32), heads[firsts].astype(np.int32)
    return csr_array((lengths[firsts], ends), shape=(count, count))


def check_size(label: str, nodes: int, arcs: int) -> None:
    """Refuse a network past the limits."""
    if nodes > limits.MAX_ROAD_NODES or arcs > limits.MAX_ROAD_ARCS:
        raise HyperMatchError(
            f"{label} is past the limit of {limits.MAX_ROAD_NODES:,} nodes and "
            f"{limits.MAX_ROAD_ARCS:,} edges: cut it to the area of the trips"
        )


def _check_units(
    label: str, places: Floats, ends: tuple[Ints, Ints], lengths: Floats, metres: bool
) -> None:
    """A street is about as long as the straight line between its ends, or somewhat longer."""
    in_degrees = (np.abs(places) <= (90, 180)).all()
    if not (metres or in_degrees):
        raise HyperMatchError(f"{label} has no degrees: if its x and y are metres, give --metres")
    straight = 1000 * straight_km(places[ends[0]], places[ends[1]], metres).sum()
    if metres and in_degrees and lengths.sum() > 1000 * straight > 0:
        raise HyperMatchError(f"{label} seems to be in degrees: leave out --metres")
    if lengths.sum() < straight / 100:
        raise HyperMatchError(
            f"{label} has edges far shorter than straight lines: give lengths in metres"
        )
