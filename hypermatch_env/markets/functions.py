"""The market that a user's own function defines."""

import math
import warnings
import zlib
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import CodeType
from typing import Any

import numpy as np

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Ints
from hypermatch_env.base.progress import Advance
from hypermatch_env.base.validation import one_of, whole_number
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import OBJECTIVES, Instance, trusted_instance
from hypermatch_env.markets.groups import FEWER_GROUPS, Compatible, Function, Groups, are_compatible
from hypermatch_env.markets.rows import Rows, read_rows
from hypermatch_env.offline.assumptions import assumptions_of
from hypermatch_env.tables.reader import ReadOptions

_LARGEST_SPLIT = 10  # a group of a cost market has 2^k splits to try
_PROBES = 200  # the number of groups is estimated from this many requests


@dataclass(frozen=True)
class FunctionModel:
    """A `TableModel` whose function has the `role` "cost" or "gain"."""

    function: Function
    role: str
    k: int
    objective: str
    features: tuple[str, ...]
    compatible: Compatible | None

    feature_kind = "plain"

    def __post_init__(self) -> None:
        for name, function in ((self.role, self.function), ("compatible", self.compatible)):
            if not (function is None or callable(function)):
                raise HyperMatchError(f"{name} must be a function, not {brief(function)}")
        most = _LARGEST_SPLIT if self.has_solo_costs else limits.MAX_K
        if whole_number("`k`", self.k, least=1) > most:
            raise HyperMatchError(f"with a {self.role}, `k` must be at most {most}, not {self.k}")
        if one_of("`objective`", self.objective, OBJECTIVES) == "min" and not self.has_solo_costs:
            raise HyperMatchError('the objective "min" needs a cost, not a gain')
        if not all(isinstance(name, str) for name in self.features):
            raise HyperMatchError(f"features must be columns' names, not {brief(self.features)}")

    @property
    def has_solo_costs(self) -> bool:
        return self.role == "cost"

    @property
    def feature_width(self) -> int:
        return len(self.features)

    def window(self) -> Groups:
        minimise = self.objective == "min"
        return Groups(self.function, self.role, self.k, minimise, self.features, self.compatible)

    def identity(self) -> dict[str, Any]:
        functions = {self.role: self.function, "compatible": self.compatible}
        names = {role: _name_of(function) for role, function in functions.items() if function}
        return names | {"k": int(self.k), "objective": self.objective, "features": [*self.features]}

    def read(self, source: Any, options: ReadOptions) -> Rows:
        return read_rows(source, options, self.features)

    def build(
        self, table: Rows, wait: float | None, split: int | None, progress: Advance
    ) -> list[Instance]:
        def build_part(part: slice, advance: Advance) -> Instance:
            fields = table.waiting(part, wait)
            meta = table.meta(part, wait=wait and float(wait), split=split, market=self.identity())
            return self._instance(table.dicts[part], fields, meta, advance)

        instances = table.instances(build_part, split, progress)
        if self.has_solo_costs and not all(assumptions_of(x).solo_stakes for x in instances):
            warnings.warn(
                "Assumption 1 fails, as some group costs less than a part of it does: the "
                "guarantees that need it lapse, which are the shield's and all under min",
                stacklevel=4,
            )
        return instances

    def _instance(
        self, rows: list[Any], fields: dict[str, Any], meta: dict[str, Any], progress: Advance
    ) -> Instance:
        """Build the instance of some rows. `fields` are what `Requests.waiting` gave for them."""
        n, patience, k = len(rows), fields["patience"], int(self.k)
        deadlines = np.arange(n) + patience - 1
        self._check_calls(rows, fields["ids"], deadlines)
        window, among, last = self.window(), list[int](), deadlines.tolist()
        solo_costs, features, weights = array("d"), array("d"), array("d")
        members, sizes = array("i"), array("i")
        for vertex, (name, row) in enumerate(zip(fields["ids"], rows, strict=True)):
            among = [other for other in among if last[other] >= vertex]
            arrival = window.add(vertex, name, row, among)
            among.append(vertex)
            solo_costs.append(arrival.solo_cost)
            features.extend(arrival.features)
            weights.extend(arrival.weights)
            sizes.extend(map(len, arrival.edges))
            members.extend([member for edge in arrival.edges for member in edge])
            if len(weights) > limits.most_edges(k):
                raise HyperMatchError(
                    f"the first {vertex + 1:,} requests make more than the limit of "
                    f"{limits.most_edges(k):,} edges: {FEWER_GROUPS}"
                )
            progress(vertex + 1, n)
        padded = np.full((len(sizes), k), -1, np.int32)
        padded[np.arange(k) < np.array(sizes)[:, None]] = members
        order = np.lexsort(padded.T[::-1])
        return trusted_instance(
            self.objective,
            n,
            int(patience.max()),
            padded[order],
            np.array(weights)[order],
            np.array(solo_costs) if self.has_solo_costs else None,
            features=np.array(features).reshape(n, self.feature_width),
            meta=meta,
            **fields,
        )

    def _check_calls(self, rows: list[Any], ids: Sequence[str], deadlines: Ints) -> None:
        """Refuse rows that would need too many calls of the user's functions, before the build."""
        n = len(rows)
        waiting = np.arange(n) - np.sort(deadlines).searchsorted(np.arange(n))
        counts = zip(*(x.tolist() for x in np.unique(waiting, return_counts=True)), strict=True)
        calls: float = sum(
            count * math.comb(others, size) for others, count in counts for size in range(self.k)
        )
        advice = FEWER_GROUPS
        if self.compatible and calls > limits.MAX_CALLS:
            calls, advice = int(waiting.sum()), "make `compatible` stricter, or lower k or the wait"
            if calls <= limits.MAX_CALLS:
                calls += n * self._sampled_groups(self.compatible, rows, ids, deadlines)
        if calls > limits.MAX_CALLS:
            raise HyperMatchError(
                f"up to {waiting.max() + 1:,} requests wait together, which makes about "
                f"{min(calls, 1e300):.1e} groups to try, more than the limit of "
                f"{limits.MAX_CALLS:,}: {advice}"
            )

    def _sampled_groups(
        self, compatible: Compatible, rows: list[Any], ids: Sequence[str], deadlines: Ints
    ) -> float:
        """Estimate the groups per request by growing some at random (Knuth, 1975)."""
        rng, total = np.random.default_rng(0), 0.0
        for member in np.linspace(0, len(rows) - 1, _PROBES).astype(int).tolist():
            among, ways = np.flatnonzero(deadlines[:member] >= member).tolist(), 1.0
            for size in range(1, self.k):
                among = [x for x in among if are_compatible(compatible, rows, ids, x, member)]
                ways *= len(among) / size
                total += ways
                if not among:
                    break
                member = among.pop(rng.integers(len(among)))
        return total / _PROBES


def _name_of(function: Callable[..., Any]) -> str:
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
