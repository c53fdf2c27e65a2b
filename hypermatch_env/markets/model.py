"""What each kind of market provides, for whole tables and for a live stream."""

import bisect
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from hypermatch_env.base.progress import Advance
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance
from hypermatch_env.tables.reader import ReadOptions
from hypermatch_env.tables.requests import Requests

Row = Mapping[str, Any]
Group = tuple[int, ...]
Found = tuple[list[Group], list[float]]
"""Some edges, each with its members in ascending order, and their weights."""


class TooManyGroupsError(HyperMatchError):
    """A table's groups are too many to list in an instance. A dispatcher may still serve it."""


class Arrival(NamedTuple):
    """What a market says of a new vertex by itself."""

    solo_cost: float
    features: Sequence[float]
    wait_cost: float = 0.0  # per second
    grace: float = 0.0


class Window(ABC):
    """Finds the edges among the recent vertices of a stream.

    Attributes:
        faults: The vertices on whose rows the market has failed, each with the cause. A call raises
            only if the fault may be that of the vertex that it is about. The caller empties this.
    """

    is_listed = False
    """Whether its edges are known in advance, so that no budget applies."""

    def __init__(self, k: int) -> None:
        self.k, self.faults = k, dict[int, str]()

    @abstractmethod
    def add(self, vertex: int, name: str, row: Row, among: Sequence[int]) -> Arrival:
        """Take in a request, which may share groups with the earlier vertices in `among`.

        The caller may add the latest vertex again, to replace it.
        """

    @abstractmethod
    def edges(self, vertex: int, others: Sequence[int], largest: int) -> Found:
        """Try a vertex's groups of up to `largest` members with some of its partners, in order."""

    @abstractmethod
    def keep(self, vertices: Collection[int]) -> None:
        """Accept the newest of these vertices, and allow all that are not here to be forgotten."""

    def partners(self, vertex: int, among: list[int]) -> list[int]:
        """Leave out those that a quick test shows to share no edge with a vertex."""
        return among

    def reach(self, partners: Sequence[int], budget: int) -> int:
        """How many of a vertex's partners, from the first on, make at most `budget` groups."""
        if self.is_listed:
            return len(partners)
        counts = range(1, len(partners) + 1)
        return bisect.bisect_right(counts, budget, key=lambda count: most_groups(count, self.k))


@functools.lru_cache(maxsize=4096)
def most_groups(others: int, k: int) -> int:
    """The groups of 2 to `k` that a vertex makes with so many others, if all are compatible."""
    return sum(math.comb(others, size) for size in range(1, k))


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

    def window(self, origin: list[float]) -> Window:
        """Make a window for a stream of requests.

        `origin` is the place from which features are measured, if they need one. The window fills
        it in if it is empty, and the caller keeps it over a restart.
        """

    def identity(self) -> dict[str, Any]:
        """The settings that tell this market from another, as values that JSON can hold.

        When they change, a journal's past is of no more use. The cost of waiting is not among them.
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
