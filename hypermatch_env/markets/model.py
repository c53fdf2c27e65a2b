"""What each kind of market provides, for whole tables and for a live stream."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from hypermatch_env.base.progress import Advance
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance
from hypermatch_env.tables.reader import ReadOptions
from hypermatch_env.tables.requests import Requests

Row = Mapping[str, Any]


class TooManyGroupsError(HyperMatchError):
    """A table's groups are too many to list in an instance. A dispatcher may still serve it."""


class Arrival(NamedTuple):
    """A new vertex, and the edges that it completes, each with its members in ascending order."""

    solo_cost: float
    features: Sequence[float]
    edges: list[tuple[int, ...]]
    weights: list[float]
    wait_cost: float = 0.0  # per second
    grace: float = 0.0


class Window(Protocol):
    """Finds edges one arrival at a time."""

    def add(self, vertex: int, name: str, row: Row, among: Sequence[int]) -> Arrival:
        """Group a request with the earlier vertices that still wait, which `among` lists in order.

        If the call succeeds, the window may forget all other vertices. The caller may add the
        latest vertex again, to replace it.
        """


class Model(Protocol):
    """What the dispatcher needs of a market."""

    @property
    def k(self) -> int: ...
    @property
    def objective(self) -> str: ...
    @property
    def has_solo_costs(self) -> bool: ...
    @property
    def has_wait_costs(self) -> bool: ...
    @property
    def has_clock(self) -> bool: ...  # False only for a backtest that counts in steps
    @property
    def feature_width(self) -> int: ...
    @property
    def feature_kind(self) -> str: ...

    def window(self) -> Window:
        """Make a window for a new stream of requests."""

    def identity(self) -> dict[str, Any]:
        """The settings that tell this market from another, as values that JSON can hold.

        A journal is bound to them. The cost of waiting is not among them: like the wait and the
        policy, it may change between runs.
        """


class TableModel(Model, Protocol):
    """A market that also builds instances from tables."""

    def read(self, source: Any, options: ReadOptions) -> Requests:
        """Read a table once, for any number of calls of `build`."""

    def build(
        self, table: Any, wait: float | None, split: int | None, progress: Advance
    ) -> list[Instance]:
        """Build the instance of what `read` gave, or one for every `split` requests."""

    def rows(self, table: Any) -> Sequence[Row]:
        """The rows with which a dispatcher takes the requests that `read` gave."""
