"""What each kind of market provides, for whole tables and for a live stream."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from hypermatch_env.base.progress import Advance
from hypermatch_env.instance import Instance

Row = Mapping[str, Any]


class Arrival(NamedTuple):
    """A new vertex, and the edges that it completes, each with its members in ascending order."""

    solo_cost: float
    features: Sequence[float]
    edges: list[tuple[int, ...]]
    weights: list[float]


class Window(Protocol):
    """Finds edges one arrival at a time."""

    def add(self, vertex: int, name: str, row: Row, among: Sequence[int]) -> Arrival:
        """Group a request with the earlier vertices that still wait, given in ascending order.

        Others may be forgotten, unless it raises. The last vertex may be added again.
        """


class Model(Protocol):
    """A market as a stream needs it."""

    @property
    def k(self) -> int: ...
    @property
    def objective(self) -> str: ...
    @property
    def has_solo_costs(self) -> bool: ...
    @property
    def feature_width(self) -> int: ...
    @property
    def feature_kind(self) -> str: ...

    def window(self) -> Window:
        """Begin a stream."""

    def identity(self) -> dict[str, Any]:
        """What tells it from another market, in terms that JSON can hold."""


class TableModel(Model, Protocol):
    """A market that also builds instances from tables."""

    def read(self, source: Any, columns: Any, date_order: str | None, decimal: str | None) -> Any:
        """Read for any `build`. The result has `rows`, `kept`, `dropped` and `columns`."""

    def build(self, table: Any, wait: float | None, progress: Advance) -> Instance:
        """The instance for what `read` gave."""
