"""What a policy sees."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance, vertex_tuples

T = TypeVar("T")


class _Sizes(NamedTuple):
    objective: str
    n: int
    d: int
    k: int
    has_solo_costs: bool


class Setting(_Sizes):
    """What is known of an instance before it starts.

    It unpacks and compares as (objective, n, d, k, has_solo_costs). The rest are attributes only.
    """

    deadline_kind: str = "known"
    feature_width: int = 0

    @classmethod
    def of(cls, instance: Instance) -> "Setting":
        """An instance's setting."""
        x = instance
        setting = cls(x.objective, x.n, x.d, x.k, x.solo_costs is not None)
        return setting.seeing(x.deadline_kind, x.feature_width)

    def seeing(self, deadline_kind: str, feature_width: int) -> "Setting":
        """A copy with these attributes."""
        setting = Setting(*self)
        setting.deadline_kind, setting.feature_width = deadline_kind, feature_width
        return setting


class Edges(NamedTuple):
    """Some edges. A row of `members` has vertices in ascending order, padded with -1."""

    members: Members
    weights: Floats
    gains: Floats


class Past(NamedTuple):
    """All that has been revealed: edges in order of revelation, and vertices by number."""

    members: Members
    weights: Floats
    gains: Floats
    patience: Ints
    solo_costs: Floats
    features: Floats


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
        vertices: The vertices in the pool, in order of arrival.
        ids: For each live edge, its row in `past`, which stays the same all episode.
        urgent: For each live edge, whether it holds a critical vertex.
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
    ) -> None:
        self.setting, self.time = setting, time
        self.vertices, self.ids, self.urgent = vertices, ids, urgent
        self._past, self._revealed = past, revealed

    @property
    def to_come(self) -> int:
        """The number of vertices that have not arrived."""
        return max(self.setting.n - 1 - self.time, 0)

    @_lazy
    def patience(self) -> Ints:
        """Each vertex's patience; `d` where that is hidden, and a guess where it is estimated."""
        return self._past.patience.take(self.vertices)

    @_lazy
    def time_left(self) -> Ints:
        """The steps that each vertex can still wait: 0 if it is critical."""
        return self.vertices + self.patience - (self.time + 1)

    @_lazy
    def solo_costs(self) -> Floats:
        """Each vertex's solo cost, or 0 if the instance has none."""
        return self._past.solo_costs.take(self.vertices)

    @_lazy
    def features(self) -> Floats:
        """A row per vertex."""
        return self._past.features.take(self.vertices, axis=0)

    @_lazy
    def members(self) -> Members:
        """A row per live edge: its vertices in ascending order, padded with -1."""
        return self._past.members.take(self.ids, axis=0)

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
        return self._past.weights.take(self.ids)

    @_lazy
    def gains(self) -> Floats:
        """Each live edge's gain."""
        return self._past.gains.take(self.ids)

    @_lazy
    def past(self) -> Past:
        """Every edge revealed and every vertex arrived, whether or not still in the pool."""
        sizes = (self._revealed,) * 3 + (self.time + 1,) * 3
        arrays: Any = self._past
        return Past._make([array[:size] for array, size in zip(arrays, sizes, strict=True)])

    @_lazy
    def revealed(self) -> Edges:
        """The edges that this time's arrival revealed, live or not, in tuple order."""
        members, weights, gains = self.past[:3]
        first = len(members)
        while first and self.time in members[first - 1].tolist():
            first -= 1
        return Edges(members[first:], weights[first:], gains[first:])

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
