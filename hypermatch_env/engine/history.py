"""What an episode has revealed. It grows without knowing `n`, and can forget what is old."""

from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members, Records, copy_into, record
from hypermatch_env.base.edges import Edges
from hypermatch_env.base.jit import lean_kernel

_LEAST_ROOM = 512  # the fewest rows that are allocated

TIMING = record(  # Moments are in seconds on a clock, and otherwise in steps.
    arrival=np.float64,
    due=np.float64,  # infinite where that is not known
    wait_cost=np.float64,
    grace=np.float64,
    withdrawal=np.float64,  # when it left the pool without notice; infinite unless it has
)


class Past(NamedTuple):
    """Edges in order of revelation, and vertices in order of arrival.

    `members` index the vertices' arrays. Until some are forgotten, that index is the vertex itself.
    """

    members: Members  # [edges, k]
    weights: Floats  # [edges]
    gains: Floats  # [edges]
    patience: Ints  # [vertices]
    solo_costs: Floats  # [vertices]
    features: Floats  # [vertices, feature_width]
    timing: Records  # [vertices] of TIMING


class Totals(NamedTuple):
    """Running totals over an episode's first `vertices` vertices and first `edges` edges."""

    vertices: int = 0
    edges: int = 0
    solo_cost: float = 0.0
    partners: float = 0.0  # the sum of the edges' sizes less 1, with each edge counting at least 1
    gain: float = 0.0
    positive_gain: float = 0.0
    squared_gain: float = 0.0  # the sum of the squares of the positive gains
    best_gain: float = 0.0  # the largest gain per partner of any edge
    releases: int = 0  # the one-vertex edges of no gain, which are releases where waiting costs

    def through(self, past: Past, forgotten: "Totals") -> "Totals":
        """Bring these totals up to the end of a past, which begins where `forgotten` ends."""
        is_behind = self.vertices < forgotten.vertices or self.edges < forgotten.edges
        start = forgotten if is_behind else self
        arrays = past.solo_costs, past.members, past.gains
        return Totals(*_add_up(*arrays, forgotten.vertices, forgotten.edges, tuple(start)))


class History:
    """A growing `Past`. Rows that it has handed out change only in their patience and timing.

    Attributes:
        arrays: The past, read-only, with spare rows at the end.
        arrived: The number of vertices so far, forgotten ones included.
        revealed: The number of edges so far, forgotten ones included.
        forgotten: The totals of what comes before `arrays`.
    """

    def __init__(self, k: int, feature_width: int) -> None:
        self._k, self._width = k, feature_width
        self.arrived = self.revealed = 0
        self.forgotten = Totals()
        self._allocate(0, 0)

    def add(self, new: Past) -> None:
        """Append vertices and the edges that they complete. `new.members` are vertex numbers."""
        self.arrived, self.revealed = self._write(new)

    def lend(self, edges: Edges) -> Ints:
        """Put edges in the spare rows, and return their ids, which hold until the next write.

        A pool may have them as live edges. They never join the past, where each edge belongs to the
        arrival of its newest member.
        """
        _, stop = self._write(Past._make([*edges, *self._between(0, 0, 0, 0)[3:]]))
        return np.arange(self.revealed, stop)

    def _write(self, new: Past) -> tuple[int, int]:
        """Copy rows to the end. Returns the numbers of vertices and of edges with those rows."""
        first, first_edge = self.forgotten[:2]
        vertices = slice(self.arrived - first, self.arrived - first + len(new.patience))
        edges = slice(self.revealed - first_edge, self.revealed - first_edge + len(new.gains))
        if vertices.stop > len(self.arrays.patience) or edges.stop > len(self.arrays.gains):
            kept = self._between(0, vertices.start, 0, edges.start)
            copy_into(self._allocate(vertices.stop, edges.stop), kept)
        members, weights, gains, patience, solo_costs, features, timing = self._writable
        patience[vertices], solo_costs[vertices], features[vertices], timing[vertices] = new[3:]
        members[edges], weights[edges], gains[edges] = shifted(new.members, -first), *new[1:3]
        return first + vertices.stop, first_edge + edges.stop

    def revise(self, vertices: Ints, patience: Ints) -> None:
        """Replace the patience of some vertices, where that is estimated."""
        self._writable.patience[vertices - self.forgotten.vertices] = patience

    def withdraw(self, vertices: Ints | int, moments: Floats | Ints | float) -> None:
        """Note when some vertices left the pool without notice."""
        self._writable.timing["withdrawal"][vertices - self.forgotten.vertices] = moments

    def postpone(self, until: float, seconds: float) -> None:
        """Add some seconds to all the moments of the vertices that had arrived by `until`."""
        timing = self._writable.timing[: self.arrived - self.forgotten.vertices]
        is_early = timing["arrival"] <= until
        for moment in ("arrival", "due", "withdrawal"):
            timing[moment][is_early] += seconds

    def forget(self, before: int) -> None:
        """Drop the edges revealed before vertex `before`, and the vertices that no edge needs."""
        stop = self.arrived - self.forgotten.vertices
        members = self.arrays.members[: self.revealed - self.forgotten.edges]
        first = min(max(before - self.forgotten.vertices, 0), stop)
        first_edge = int(members.max(axis=1).searchsorted(first))
        first = int(members[first_edge:, 0].min(initial=first))
        dropped = self._between(0, first, 0, first_edge)
        kept = self._between(first, stop, first_edge, len(members))
        self.forgotten = self.forgotten.through(dropped, self.forgotten)
        kept = kept._replace(members=shifted(kept.members, -first))
        copy_into(self._allocate(len(kept.patience), len(kept.gains)), kept)

    def _between(self, first: int, stop: int, first_edge: int, stop_edge: int) -> Past:
        edges = [array[first_edge:stop_edge] for array in self.arrays[:3]]
        return Past._make([*edges, *(array[first:stop] for array in self.arrays[3:])])

    def _allocate(self, vertices: int, edges: int) -> Past:
        """Start new, empty arrays with room for twice this many vertices and edges."""
        n, m = 2 * vertices + _LEAST_ROOM, 2 * edges + _LEAST_ROOM
        by_edge = np.zeros((m, self._k), np.int32), np.zeros(m), np.zeros(m)
        by_vertex = np.zeros(n, np.int32), np.zeros(n), np.zeros((n, self._width))
        self._writable = Past(*by_edge, *by_vertex, np.zeros(n, TIMING))
        self.arrays = Past._make([array.view() for array in self._writable])
        for view in self.arrays:
            view.setflags(write=False)
        return self._writable


def shifted(members: Members, by: int) -> Members:
    """Add `by` to each member, and leave the padding at -1."""
    return np.where(members < 0, members, members + by) if by else members


@lean_kernel
def _add_up(
    solo_costs: Floats, members: Members, gains: Floats, first: int, first_edge: int, totals: Any
) -> tuple[int, int, float, float, float, float, float, float, int]:
    """Add the rows that `totals` lacks. Row 0 is vertex `first`, or edge `first_edge`."""
    vertices, edges, solo_cost, all_partners, gain, positive, squared, best, releases = totals
    for vertex in range(vertices - first, len(solo_costs)):
        solo_cost += solo_costs[vertex]
    for edge in range(edges - first_edge, len(gains)):
        partners = 1
        for i in range(2, members.shape[1]):
            partners += members[edge, i] >= 0
        all_partners += partners
        releases += gains[edge] == 0 and (members.shape[1] == 1 or members[edge, 1] < 0)
        gain += gains[edge]
        positive += max(gains[edge], 0.0)
        squared += min(max(gains[edge], 0.0), 1e150) ** 2
        best = max(best, gains[edge] / partners)
    counts = first + len(solo_costs), first_edge + len(gains)
    return (*counts, solo_cost, all_partners, gain, positive, squared, best, releases)
