"""The pool that a policy sees, and an array for its own notes on each vertex."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.base.edges import Edges, are_releases, vertex_tuples
from hypermatch_env.engine.history import Past, Totals, shifted
from hypermatch_env.engine.setting import Setting
from hypermatch_env.errors import HyperMatchError

T = TypeVar("T")


class _lazy(Generic[T]):
    """A property that caches a read-only array. `cached_property` is slower, as it locks."""

    def __init__(self, make: Callable[[Any], T]) -> None:
        self.make, self.__doc__ = make, make.__doc__

    def __get__(self, pool: Any, owner: type) -> T:
        if pool is None:
            return self  # type: ignore[return-value]
        value = pool.__dict__[self.make.__name__] = self.make(pool)
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
        return value


class Pool:
    """The pool at one decision, read-only and in float64. It holds nothing unrevealed.

    An array of shape `[pool]` has an entry for each of `vertices`. One of shape `[live]` has an
    entry for each live edge, smallest vertex tuple first. Action `j + 1` commits the live edge at
    index `j`, and action 0 waits.

    Attributes:
        setting: The objective, `n`, `d` and `k`.
        time: The current time, which is the newest vertex until all have arrived.
        moment: A number that grows with each occasion to act. It equals `time`, except where
            due times or wake-ups fall between arrivals.
        now: The present moment: in seconds on a clock, and otherwise in steps.
        vertices: `[pool]` The vertices in the pool, in order of arrival.
        ids: `[live]` Each live edge's place in the order of revelation.
        urgent: `[live]` Whether each live edge holds a critical vertex.
        edge_count: The number of edges revealed so far.
        forgotten: The totals of the vertices and edges that came before `past`. In `evaluate` and
            the environments, nothing is forgotten.
    """

    def __init__(
        self,
        setting: Setting,
        time: int,
        vertices: Ints,
        ids: Ints,
        urgent: Flags,
        past: Past,
        revealed: int,
        forgotten: Totals,
        *,
        moment: int | None = None,
        now: float | None = None,
    ) -> None:
        self.setting, self.time, self.forgotten = setting, time, forgotten
        self.vertices, self.ids, self.urgent = vertices, ids, urgent
        self._past, self.edge_count = past, revealed
        self.moment = time if moment is None else moment
        self.now = float(time) if now is None else now

    @property
    def arrived(self) -> int:
        """The number of vertices that have arrived."""
        return min(self.time + 1, self.setting.n)

    @property
    def to_come(self) -> int:
        """The number of vertices that have not arrived."""
        return max(self.setting.n - 1 - self.time, 0)

    @_lazy
    def rows(self) -> Ints:
        """`[pool]` Each vertex's row in `past`."""
        return self.vertices - first if (first := self.forgotten.vertices) else self.vertices

    @_lazy
    def _edge_rows(self) -> Ints:
        return self.ids - first if (first := self.forgotten.edges) else self.ids

    @_lazy
    def patience(self) -> Ints:
        """`[pool]` Each vertex's patience: `d` if that is hidden, and a guess if estimated."""
        return self._past.patience.take(self.rows)

    @_lazy
    def time_left(self) -> Ints:
        """`[pool]` The steps that each vertex can still wait: 0 if it is critical."""
        return self.vertices + self.patience - (self.time + 1)

    @_lazy
    def waited(self) -> Floats:
        """`[pool]` How long each vertex has waited, in the unit of `now`."""
        return self.now - self._past.timing["arrival"][self.rows]

    @_lazy
    def due(self) -> Floats:
        """`[pool]` The moment at which each vertex is due, or infinity if that is not known."""
        due = self._past.timing["due"][self.rows]
        return np.full_like(due, np.inf) if self.setting.deadline_kind == "hidden" else due

    @_lazy
    def wait_costs(self) -> Floats:
        """`[pool]` What each vertex's waiting costs per unit of `now`, once its grace is over."""
        return self._past.timing["wait_cost"][self.rows]

    @_lazy
    def grace(self) -> Floats:
        """`[pool]` How long after its arrival each vertex waits at no cost."""
        return self._past.timing["grace"][self.rows]

    @_lazy
    def solo_costs(self) -> Floats:
        """`[pool]` Each vertex's solo cost, or 0 if the instance has none."""
        return self._past.solo_costs.take(self.rows)

    @_lazy
    def features(self) -> Floats:
        """`[pool, feature_width]` Each vertex's features."""
        return self._past.features.take(self.rows, axis=0)

    @_lazy
    def members(self) -> Members:
        """`[live, k]` Each live edge's vertices in ascending order, padded with -1."""
        return shifted(self._past.members.take(self._edge_rows, axis=0), self.forgotten.vertices)

    @_lazy
    def places(self) -> Ints:
        """`[live, k]` The `members` as indices into `vertices`, padded with -1."""
        return self.vertices.searchsorted(self.members, side="right") - 1

    @_lazy
    def edges(self) -> tuple[tuple[int, ...], ...]:
        """The live edges as tuples."""
        return vertex_tuples(self.members)

    @_lazy
    def weights(self) -> Floats:
        """`[live]` Each live edge's weight."""
        return self._past.weights.take(self._edge_rows)

    @_lazy
    def gains(self) -> Floats:
        """`[live]` Each live edge's gain."""
        return self._past.gains.take(self._edge_rows)

    @_lazy
    def releases(self) -> Flags:
        """`[live]` Whether each live edge is a release: one vertex, let go at no gain."""
        return are_releases(self.members, self.gains, self.setting.has_wait_costs)

    @_lazy
    def past(self) -> Past:
        """All the edges and vertices so far, in the pool or not, except forgotten ones."""
        arrived = self.arrived - self.forgotten.vertices
        sizes = (self.edge_count - self.forgotten.edges,) * 3 + (arrived,) * 4
        arrays: Any = self._past
        return Past._make([array[:size] for array, size in zip(arrays, sizes, strict=True)])

    @_lazy
    def revealed(self) -> Edges:
        """The edges that this time's arrival revealed, live or not, in tuple order."""
        members, weights, gains = self.past[:3]
        first, newest = len(members), self.time - self.forgotten.vertices
        while first and newest in members[first - 1].tolist():
            first -= 1
        return Edges(
            shifted(members[first:], self.forgotten.vertices), weights[first:], gains[first:]
        )

    def lookup(self, ids: Ints) -> Edges:
        """The edges that have these `ids`: live ones, or any in `past`."""
        past, rows = self._past, ids - self.forgotten.edges
        members = shifted(past.members[rows], self.forgotten.vertices)
        return Edges(members, past.weights[rows], past.gains[rows])

    def total(self, values: Floats) -> Floats:
        """Sum `[pool]` values over the members of each live edge, which gives `[live]`."""
        padded = np.zeros(len(values) + 1)
        padded[:-1] = values
        return np.add.reduce(padded[self.places], axis=1)

    def best(self, values: Floats, among: Flags | None = None) -> int:
        """The action for the live edge of largest value `among` those marked; 0 if none is."""
        marked = np.arange(len(self.ids)) if among is None else among.nonzero()[0]
        return int(marked[values[marked].argmax()]) + 1 if len(marked) else 0

    def action(self, edge: Iterable[int]) -> int:
        """The action that commits the live edge with these vertices."""
        key = tuple(sorted(edge))
        if key not in self.edges:
            raise HyperMatchError(f"the edge {list(map(int, key))} is not live at time {self.time}")
        return self.edges.index(key) + 1


class PerVertex:
    """A policy's own array, which grows and forgets as `pool.past` does. New rows are zeros."""

    def __init__(self, *shape: int, dtype: Any = float) -> None:
        self._array, self._first = np.zeros((0, *shape), dtype), 0

    def of(self, pool: Pool) -> NDArray[Any]:
        """Return the array, with a row for each vertex of `pool.past`. It may be written to."""
        first, size = pool.forgotten.vertices, len(pool.past.patience)
        if first != self._first or size > len(self._array):
            kept = self._array[first - self._first :][:size]
            self._array, self._first = np.zeros((2 * size, *kept.shape[1:]), kept.dtype), first
            self._array[: len(kept)] = kept
        return self._array[:size]
