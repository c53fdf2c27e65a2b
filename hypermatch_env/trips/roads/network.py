"""A street network, cut to the part in which every node can be reached from every other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.rides.geometry import in_space, straight_km
from hypermatch_env.trips.roads.shapes import Shapes, Waypoints, waypoints_of


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes, numbered from 0, and the arcs between them.

    A trip starts and ends at stops. A stop is a node, or a waypoint part of the way along a street.
    Waypoints are numbered after the nodes.
    """

    ids: list[str]  # has each node's id in the file
    places: Floats  # (nodes, 2) has latitudes and longitudes, or with `metres` planar y and x
    arcs: Any  # is a sparse matrix, whose [a, b] is the km of the arc from node a to node b
    metres: bool
    stop_only: Sequence[int] = ()  # these nodes may start or end a path, but not lie within one
    cut_off: Sequence[int] = ()  # no trip may use these nodes, as a stop-only one is in the way
    zones: Mapping[str, Sequence[str]] | None = None  # has the ids of each zone's nodes
    shapes: Shapes | None = None  # has the streets' courses, if the file gives them

    @cached_property
    def stop_only_flags(self) -> Flags:
        """Whether each node is stop-only."""
        return np.isin(np.arange(len(self.ids)), self.stop_only)

    @cached_property
    def served(self) -> Ints:
        """The nodes at which trips may start and end."""
        return np.delete(np.arange(len(self.ids)), list(self.cut_off))

    def snap(self, places: Floats, reach_m: float) -> Ints:
        """Each place's stop: the nearest node in reach, else the nearest such waypoint, else -1."""
        found = self._nearest(self._tree, self._served_places, places, reach_m)
        stops = np.where(found < 0, -1, self.served[found])
        far = (stops < 0) & np.isfinite(places).all(axis=1)
        if self.shapes and far.any() and len(self._waypoints.places):
            found = self._nearest(self._waypoint_tree, self._waypoints.places, places[far], reach_m)
            stops[far] = np.where(found < 0, -1, len(self.ids) + found)
        return stops

    def with_stops(self, stops: Ints) -> tuple["Network", Ints]:
        """Cut the streets at the waypoints among these stops. Also returns each stop's new node."""
        size, used = len(self.ids), np.unique(stops[stops >= len(self.ids)])
        if not (self.shapes and len(used)):
            return self, stops
        points, rows = self._waypoints, used - size
        streets, shares, places = points.streets[rows], points.shares[rows], points.places[rows]
        new, old = size + np.arange(len(used)), self.arcs.tocoo()
        tails, heads = self.shapes.tails[streets], self.shapes.heads[streets]
        km, two_way = self.shapes.km[streets], self.shapes.two_way[streets]
        is_first, is_last = np.diff(streets, prepend=-1) != 0, np.diff(streets, append=-1) != 0
        before = np.append(np.where(is_first, tails, new - 1), new[is_last])
        after, back = np.append(new, heads[is_last]), np.append(two_way, two_way[is_last])
        parts = np.where(is_first, shares, np.diff(shares, prepend=0.0))
        km = np.append(km * parts, (km * (1 - shares))[is_last])
        ends = np.r_[old.row, before, after[back]], np.r_[old.col, after, before[back]]
        network = replace(
            self,
            ids=self.ids + [f"waypoint {number}" for number in used.tolist()],
            places=np.concatenate([self.places, places]),
            arcs=shortest_arcs(size + len(used), *ends, np.r_[old.data, km, km[back]]),
            shapes=None,
        )
        return network, np.where(stops < size, stops, size + used.searchsorted(stops))

    def with_every_stop(self) -> "Network":
        """The network in which each stop that `snap` can give is the node of that number."""
        count = len(self._waypoints.places) if self.shapes else 0
        return self.with_stops(len(self.ids) + np.arange(count))[0]

    def _nearest(self, tree: Any, known: Floats, places: Floats, reach_m: float) -> Ints:
        rows, finite = np.full(len(places), -1), np.isfinite(places).all(axis=1)
        nearest = tree.query(in_space(places[finite], self.metres))[1]
        gaps = straight_km(places[finite], known[nearest], self.metres)
        rows[finite] = np.where(gaps <= reach_m / 1000, nearest, -1)
        return rows

    @cached_property
    def _served_places(self) -> Floats:
        return self.places[self.served]

    @cached_property
    def _tree(self) -> Any:
        return KDTree(in_space(self._served_places, self.metres))

    @cached_property
    def _waypoints(self) -> Waypoints:
        assert self.shapes is not None
        return waypoints_of(self.shapes, self.places, self.metres)

    @cached_property
    def _waypoint_tree(self) -> Any:
        return KDTree(in_space(self._waypoints.places, self.metres))


def shortest_arcs(count: int, tails: Ints, heads: Ints, lengths: Floats) -> Any:
    """A sparse matrix of arcs, with only the shortest of parallel ones. A stored 0 is an arc."""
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
