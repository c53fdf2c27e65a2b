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
from hypermatch_env.markets.model import Arrival, Row
from hypermatch_env.tables.objects import flattened

Group = tuple[int, ...]
Function = Callable[[list[Any]], Any]
Compatible = Callable[[Any, Any], Any]

FEWER_GROUPS = "rule out more pairs with `compatible`, lower `k`, or shorten the waits"

_CALLS_PER_REPORT = 100  # Progress is reported after this many calls of the function.
_BEATS = 1 - 1e-14  # this margin keeps rounding from making an edge of costs that merely add up


class Groups:
    """The `Window` of a cost or gain function. A group may be feasible if its subsets are not."""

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
        self._function, self._role, self._k, self._minimise = function, role, k, minimise
        self._features, self._compatible, self._alone = features, compatible, alone
        self._names: dict[int, str] = {}
        self._rows: dict[int, Row] = {}
        self._partners: dict[int, set[int]] = {}  # has each vertex's compatible earlier vertices
        # The least cost of serving a vertex, or a group of under k members, together or split.
        self._least: dict[Any, float] = {}

    def add(
        self,
        vertex: int,
        name: str,
        row: Row,
        among: Sequence[int],
        partners: Sequence[int] | None = None,
        progress: Advance | None = None,
    ) -> Arrival:
        """Find the edges that a new vertex makes with the earlier vertices in `among`.

        `partners` are the compatible ones, if the caller has found them and counted their groups.
        `progress` is told how many of the groups have been tried.
        """
        self._names[vertex], self._rows[vertex] = name, row
        features = [feature_of(name, row, column) for column in self._features]
        groups = self._groups(vertex, among, partners)
        if self._role == "cost":
            solo_cost, found = self._solo_cost(vertex), self._saving(groups, progress)
        else:
            solo_cost, found = 0.0, self._gaining(groups, progress)
        if len(self._rows) > 1.5 * len(among) + 8:
            self._keep({*among, vertex})
        return Arrival(solo_cost, features, *found)

    def _groups(
        self, vertex: int, among: Sequence[int], partners: Sequence[int] | None
    ) -> list[Group]:
        """The groups whose last member is this vertex, smallest first."""
        subsets: Callable[[Sequence[int], int], Iterator[Group]] = itertools.combinations
        waiting, is_counted = len(among), partners is not None
        if (compatible := self._compatible) and self._k > 1:
            rows, names, subsets = self._rows, self._names, self._cliques
            if partners is None:
                partners = [x for x in among if are_compatible(compatible, rows, names, x, vertex)]
            among, self._partners[vertex] = partners, set(partners)
        partners_of = self._partners.__getitem__ if compatible else None
        if not is_counted and is_in_too_many(among, self._k, partners_of):
            raise HyperMatchError(
                f"{self._called((vertex,))} comes while {waiting:,} others wait, which puts it in "
                f"more than the limit of {limits.MAX_CALLS_PER_REQUEST:,} groups: {FEWER_GROUPS}"
            )
        groups = [(*x, vertex) for size in range(1, self._k) for x in subsets(among, size)]
        return [(vertex,), *groups] if self._alone else groups

    def _cliques(self, among: Sequence[int], size: int) -> Iterator[Group]:
        for place, last in enumerate(among):
            if size == 1:
                yield (last,)
            else:
                earlier = [x for x in among[:place] if x in self._partners[last]]
                yield from ((*clique, last) for clique in self._cliques(earlier, size - 1))

    def _solo_cost(self, vertex: int) -> float:
        [cost] = self._values([(vertex,)], math.inf, least=0.0)
        if cost == math.inf:
            raise HyperMatchError(
                f"the cost function gives no cost for {self._called((vertex,))} alone: "
                "return what it costs to leave one unserved, or give the market a gain"
            )
        self._least[vertex] = cost
        return cost

    def _gaining(
        self, groups: list[Group], progress: Advance | None
    ) -> tuple[list[Group], list[float]]:
        gains = self._values(groups, -math.inf, least=-math.inf, progress=progress)
        kept = [gain > 0 for gain in gains]
        return list(itertools.compress(groups, kept)), list(itertools.compress(gains, kept))

    def _saving(
        self, groups: list[Group], progress: Advance | None
    ) -> tuple[list[Group], list[float]]:
        """The groups that beat every split, and their weights."""
        least, k, edges, weights = self._least, self._k, [], []
        costs = self._values(groups, math.inf, least=0.0, progress=progress)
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

    def _values(
        self, groups: list[Group], infeasible: float, least: float, progress: Advance | None = None
    ) -> list[float]:
        """The function's value for each group, with `infeasible` for None."""
        function, row, values = self._function, self._rows.__getitem__, []
        for first in range(0, len(groups), _CALLS_PER_REPORT):
            if progress and first:
                progress(first, len(groups))
            for group in groups[first : first + _CALLS_PER_REPORT]:
                try:
                    value = function(list(map(row, group)))
                except (Exception, SystemExit) as error:
                    raise failure(self._role, self._called(group), error) from error
                if value is None:
                    value = infeasible
                elif type(value) is not float or not least <= value <= limits.MAX_AMOUNT:
                    value = self._checked(value, group, infeasible, least)
                values.append(value)
        return values

    def _checked(self, value: Any, group: Group, infeasible: float, least: float) -> float:
        if (number := as_number(value)) == infeasible or least <= number <= limits.MAX_AMOUNT:
            return number
        wanted = "a number" + " that is not negative" * (least == 0)
        raise HyperMatchError(
            f"the {self._role} function returned {brief(value)} for {self._called(group)}: it must "
            f"return {wanted}, up to {limits.MAX_AMOUNT:g}, or None"
        )

    def _keep(self, vertices: set[int]) -> None:
        for vertex in self._rows.keys() - vertices:
            for held in (self._names, self._rows, self._partners, self._least):
                held.pop(vertex, None)
        self._least = {
            key: cost
            for key, cost in self._least.items()
            if type(key) is int or vertices.issuperset(key)
        }

    def _called(self, group: Group) -> str:
        return called([self._names[vertex] for vertex in group])


@functools.lru_cache(maxsize=4096)
def most_groups(others: int, k: int) -> int:
    """The groups of 2 to `k` that a vertex makes with so many others, if all are compatible."""
    return sum(math.comb(others, size) for size in range(1, k))


def is_in_too_many(
    among: Sequence[int], k: int, partners_of: Callable[[int], Collection[int]] | None
) -> bool:
    """Whether a vertex makes more groups than the limit with `among`, its compatible vertices.

    `partners_of` gives the earlier vertices that are compatible with one. Without it, all are.
    """
    most = limits.MAX_CALLS_PER_REQUEST
    is_possible = most_groups(len(among), k) > most
    if not is_possible or partners_of is None:
        return is_possible

    def count(among: set[int], room: int) -> int:
        """The groups of 1 to `room` vertices in `among`. It stops counting once past the limit."""
        total = len(among)
        for last in among if room > 1 else ():
            if (total := total + count(among.intersection(partners_of(last)), room - 1)) > most:
                break
        return total

    return count(set(among), k - 1) > most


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
