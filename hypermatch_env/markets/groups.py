"""Call a user's function once on each group that an arrival completes."""

import functools
import itertools
import math
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from decimal import Decimal
from numbers import Real
from operator import itemgetter
from types import CodeType
from typing import Any

import numpy as np

from hypermatch_env.base import limits
from hypermatch_env.base.progress import Advance
from hypermatch_env.errors import HyperMatchError, brief, called
from hypermatch_env.markets.model import Arrival, Found, Group, Row, Window
from hypermatch_env.tables.objects import flattened

Function = Callable[[list[Any]], Any]
Compatible = Callable[[Any, Any], Any]

# For each role: the value that stands for None, and the least value of a feasible group.
_RANGES = {"cost": (math.inf, 0.0), "gain": (-math.inf, -math.inf)}
_CALLS_PER_REPORT = 100  # Progress is reported after this many calls of the function.
_BEATS = 1 - 1e-14  # this margin keeps rounding from making an edge of costs that merely add up


class Groups(Window):
    """The edges of a cost or gain function. A group may be feasible if its subsets are not."""

    def __init__(
        self,
        function: Function,
        role: str,
        k: int,
        minimise: bool,
        features: Sequence[str],
        compatible: Compatible | None,
        alone: bool,
    ) -> None:
        super().__init__(k)
        self._function, self._role, self._minimise = function, role, minimise
        self._features, self._compatible, self._alone = features, compatible, alone
        self._names: dict[int, str] = {}
        self._rows: dict[int, Row] = {}
        self._partners: dict[int, set[int]] = {}  # has each vertex's compatible earlier vertices
        self._least = _LeastCosts()

    def add(
        self, vertex: int, name: str, row: Row, among: Sequence[int], are_partners: bool = False
    ) -> Arrival:
        """Take in a request. `are_partners` says that all in `among` are known to be compatible."""
        self._names[vertex], self._rows[vertex] = name, row
        features = [feature_of(name, row, column) for column in self._features]
        solo_cost = self._solo_cost(vertex) if self._role == "cost" else 0.0
        if self._compatible and self.k > 1:
            self._partners[vertex] = {x for x in among if are_partners or self._ask(x, vertex)}
        return Arrival(solo_cost, features)

    def partners(self, vertex: int, among: list[int]) -> list[int]:
        if not self._compatible or self.k == 1:
            return among
        if (known := self._partners.get(vertex)) is not None and max(among, default=0) < vertex:
            return [x for x in among if x in known]
        return [x for x in among if self._are_partners(min(x, vertex), max(x, vertex))]

    def edges(
        self, vertex: int, others: Sequence[int], largest: int, progress: Advance | None = None
    ) -> Found:
        """Try a vertex's groups, smallest first. `progress` is told how many have been tried."""
        subsets: Any = self._cliques if self._compatible else itertools.combinations
        groups = [(*x, vertex) for size in range(1, largest) for x in subsets(others, size)]
        if others and others[-1] > vertex:
            groups = [tuple(sorted(group)) for group in groups]
        if self._role == "cost":
            return self._saving(groups, largest, progress)
        is_alone = self._alone and largest == self.k
        return self._gaining([(vertex,), *groups] if is_alone else groups, progress)

    def keep(self, vertices: Collection[int]) -> None:
        if len(self._rows) <= 1.5 * len(vertices) + 8:  # Forgetting takes time, so it waits.
            return
        kept = set(vertices)
        for vertex in self._rows.keys() - kept:
            for held in (self._names, self._rows, self._partners, self._least):
                held.pop(vertex, None)
        costs = self._least.items()
        self._least = _LeastCosts(x for x in costs if type(x[0]) is int or kept.issuperset(x[0]))

    def _cliques(self, among: Sequence[int], size: int) -> Iterator[Group]:
        """The sets of this size in which all pairs are compatible. `among` is in order."""
        for place, last in enumerate(among):
            if size == 1:
                yield (last,)
            else:
                earlier = self.partners(last, list(among[:place]))
                yield from ((*clique, last) for clique in self._cliques(earlier, size - 1))

    def _are_partners(self, earlier: int, later: int) -> bool:
        known = self._partners.get(later)
        return self._ask(earlier, later) if known is None else earlier in known

    def _ask(self, earlier: int, later: int) -> bool:
        """Ask `compatible` about two vertices."""
        assert self._compatible
        try:
            return are_compatible(self._compatible, self._rows, self._names, earlier, later)
        except HyperMatchError as error:
            return bool(self._recover("compatible", (earlier, later), error))

    def _recover(self, role: str, group: Group, error: HyperMatchError) -> float | None:
        """The value of a group on which a function has failed, or None if it is infeasible."""
        raise error

    def _solo_cost(self, vertex: int) -> float:
        [cost] = self._values([(vertex,)])
        if cost == math.inf:
            raise HyperMatchError(
                f"the cost function gives no cost for {self._called((vertex,))} alone: "
                "return what it costs to leave one unserved, or give the market a gain"
            )
        self._least[vertex] = cost
        return cost

    def _gaining(self, groups: list[Group], progress: Advance | None) -> Found:
        gains = self._values(groups, progress)
        kept = [gain > 0 for gain in gains]
        return list(itertools.compress(groups, kept)), list(itertools.compress(gains, kept))

    def _saving(self, groups: list[Group], k: int, progress: Advance | None) -> Found:
        """The groups of up to `k` members that beat every split, and their weights."""
        least, edges, weights = self._least, [], []
        costs = self._values(groups, progress)
        for group, cost in zip(groups, costs, strict=True):
            if cost == math.inf and len(group) == k:
                continue
            split = math.inf
            for one, other in _splits(len(group)):
                if (both := least[one(group)] + least[other(group)]) < split:
                    split = both
            if cost < split * _BEATS:
                edges.append(group)
                weights.append(
                    cost if self._minimise else sum(map(least.__getitem__, group)) - cost
                )
            if len(group) < k:
                least[group] = min(cost, split)
        return edges, weights

    def _values(self, groups: list[Group], progress: Advance | None = None) -> list[float]:
        """The function's value for each group, with an infinity for None."""
        infeasible, least = _RANGES[self._role]
        function, row, values = self._function, self._rows.__getitem__, []
        for first in range(0, len(groups), _CALLS_PER_REPORT):
            if progress and first:
                progress(first, len(groups))
            for group in groups[first : first + _CALLS_PER_REPORT]:
                try:
                    try:
                        value = function(list(map(row, group)))
                    except (Exception, SystemExit) as error:
                        raise failure(self._role, self._called(group), error) from error
                    if value is None:
                        value = infeasible
                    elif type(value) is not float or not least <= value <= limits.MAX_AMOUNT:
                        value = self._checked(value, group)
                except HyperMatchError as error:
                    value = self._recover(self._role, group, error)
                    value = infeasible if value is None else value
                values.append(value)
        return values

    def _checked(self, value: Any, group: Group) -> float:
        infeasible, least = _RANGES[self._role]
        if (number := as_number(value)) == infeasible or least <= number <= limits.MAX_AMOUNT:
            return number
        wanted = "a number" + " that is not negative" * (least == 0)
        raise HyperMatchError(
            f"the {self._role} function returned {brief(value)} for {self._called(group)}: it must "
            f"return {wanted}, up to {limits.MAX_AMOUNT:g}, or None"
        )

    def _called(self, group: Group) -> str:
        return called([self._names[vertex] for vertex in group])


class _LeastCosts(dict[Any, float]):
    """The least cost of serving a vertex, or a group of under k members, together or split."""

    def __missing__(self, group: Group) -> float:
        """A group that a dispatcher had no budget to try counts as all its members alone."""
        return sum(map(self.__getitem__, group))


def are_compatible(compatible: Compatible, rows: Any, names: Any, one: int, other: int) -> bool:
    """Ask the user's function about two vertices. It is given the earlier one first."""
    if other < one:
        one, other = other, one
    try:
        return bool(compatible(rows[one], rows[other]))
    except (Exception, SystemExit) as error:
        raise failure("compatible", called([names[one], names[other]]), error) from error


def feature_of(name: str, row: Row, column: str) -> float:
    """The number that a request has in a column. Anything else there is refused."""
    if column not in row and column not in (row := flattened(row)):
        raise HyperMatchError(f"{called([name])} has no {column!r}, which the market needs")
    value = row[column]
    if not math.isfinite(number := float(value) if isinstance(value, bool) else as_number(value)):
        raise HyperMatchError(f"{called([name])} has {brief(value)} in {column!r}, not a number")
    return number


def failure(role: str, who: str, error: BaseException) -> HyperMatchError:
    """Wrap whatever a user's function raised in an error of one line."""
    hint = " (is that column missing?)" if isinstance(error, KeyError) else ""
    return HyperMatchError(f"the {role} function failed on {who}: {one_line(error)[:300]}{hint}")


def one_line(error: BaseException) -> str:
    """An error's kind and message, without line breaks."""
    return " ".join(f"{type(error).__name__}: {error}".split())


def name_of(function: Callable[..., Any]) -> str:
    """A function's name. A lambda has none, so it gets a hash of its names and constants."""
    function = getattr(function, "func", function)
    if (name := getattr(function, "__name__", type(function).__name__)) != "<lambda>":
        return name
    return f"lambda {zlib.crc32(ascii(sorted(_words_in(function.__code__))).encode()):08x}"


def _words_in(code: CodeType) -> set[str]:
    plain = {repr(x) for x in code.co_consts if isinstance(x, str | int | float)}
    return plain.union(
        code.co_names, *(_words_in(x) for x in code.co_consts if type(x) is CodeType)
    )


def as_number(value: Any) -> float:
    """The value as a float, or NaN if it is not a number."""
    value = value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value
    if isinstance(value, bool) or not isinstance(value, int | Real | Decimal):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


@functools.cache
def _splits(size: int) -> list[tuple[Any, Any]]:
    """Two getters for each way to cut a group in two. A part of one is a vertex, not a tuple."""
    parts = (x for count in range(1, size) for x in itertools.combinations(range(1, size), count))
    return [(itemgetter(*x), itemgetter(*(i for i in range(size) if i not in x))) for x in parts]
