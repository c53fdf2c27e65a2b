"""What a policy sees."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.engine.history import Past, Totals, shifted
from hypermatch_env.engine.setting import Setting
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import vertex_tuples

T = TypeVar("T")


class Edges(NamedTuple):
    """Some edges. A row of `members` has vertices in ascending order, padded with -1."""

    members: Members
    weights: Floats
    gains: Floats


class _lazy(Generic[T]):
    """A read-only array made on first use. `functools.cached_property` takes a lock."""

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

    Arrays about vertices line up with `vertices`. Arrays about edges line up with the live edges,
    smallest vertex tuple first; action `j + 1` commits the one at index `j`, and 0 waits.

    Attributes:
        setting: The objective, `n`, `d` and `k`.
        time: The current time, which is the newest vertex until all have arrived.
        moment: Tells apart the occasions to act. It is `time`, but in a dispatcher, where deadlines
            fall between arrivals.
        vertices: The vertices in the pool, in order of arrival.
        ids: For each live edge, its place in the order of revelation.
        urgent: For each live edge, whether it holds a critical vertex.
        forgotten: Counts the `vertices` and the `edges` that came before `past`: in `evaluate` and
            the environments, none.
    """

    forgotten = Totals()

    def __init__(
        self,
        setting: Setting,
        time: int,
        vertices: Ints,
        ids: Ints,
        urgent: Flags,
        past: Past,
        revealed: int,
        forgotten: Totals = forgotten,
        *,
        moment: int | None = None,
    ) -> None:
        self.setting, self.time, self.forgotten = setting, time, forgotten
        self.vertices, self.ids, self.urgent = vertices, ids, urgent
        self._past, self._revealed = past, revealed
        self.moment = time if moment is None else moment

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
        """Each vertex's row in `past`."""
        return self.vertices - first if (first := self.forgotten.vertices) else self.vertices

    @_lazy
    def _edge_rows(self) -> Ints:
        return self.ids - first if (first := self.forgotten.edges) else self.ids

    @_lazy
    def patience(self) -> Ints:
        """Each vertex's patience; `d` where that is hidden, and a guess where it is estimated."""
        return self._past.patience.take(self.rows)

    @_lazy
    def time_left(self) -> Ints:
        """The steps that each vertex can still wait: 0 if it is critical."""
        return self.vertices + self.patience - (self.time + 1)

    @_lazy
    def solo_costs(self) -> Floats:
        """Each vertex's solo cost, or 0 if the instance has none."""
        return self._past.solo_costs.take(self.rows)

    @_lazy
    def features(self) -> Floats:
        """Each vertex's features, as a row."""
        return self._past.features.take(self.rows, axis=0)

    @_lazy
    def members(self) -> Members:
        """A row per live edge: its vertices in ascending order, padded with -1."""
        return shifted(self._past.members.take(self._edge_rows, axis=0), self.forgotten.vertices)

    @_lazy
    def places(self) -> Ints:
        """`members` as indices into `vertices`, padded with -1."""
        return self.vertices.searchsorted(self.members, side="right") - 1

    @_lazy
    def edges(self) -> tuple[tuple[int, ...], ...]:
        """The live edges as tuples."""
        return vertex_tuples(self.members)

    @_lazy
    def weights(self) -> Floats:
        """Each live edge's weight."""
        return self._past.weights.take(self._edge_rows)

    @_lazy
    def gains(self) -> Floats:
        """Each live edge's gain."""
        return self._past.gains.take(self._edge_rows)

    @_lazy
    def past(self) -> Past:
        """The edges revealed and the vertices arrived, in the pool or not, but for `forgotten`."""
        arrived = self.arrived - self.forgotten.vertices
        sizes = (self._revealed - self.forgotten.edges,) * 3 + (arrived,) * 3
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
        """The edges of `past` that have these `ids`, live or not."""
        past, rows = self.past, ids - self.forgotten.edges
        members = shifted(past.members[rows], self.forgotten.vertices)
        return Edges(members, past.weights[rows], past.gains[rows])

    def total(self, values: Floats) -> Floats:
        """For each live edge, the sum over its members of a value per vertex."""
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
