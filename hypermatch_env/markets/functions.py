"""The market that a user's own function defines."""

import warnings
from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np

from hypermatch_env.base import limits
from hypermatch_env.base.edges import padded_members
from hypermatch_env.base.progress import Advance
from hypermatch_env.base.validation import one_of, whole_number
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import OBJECTIVES, Instance, trusted_instance
from hypermatch_env.markets.counts import Count
from hypermatch_env.markets.groups import Compatible, Function, Groups, name_of
from hypermatch_env.markets.live_groups import LiveGroups
from hypermatch_env.markets.model import TooManyGroupsError
from hypermatch_env.markets.rows import Rows, read_rows
from hypermatch_env.markets.wait_costs import WaitCosts
from hypermatch_env.offline.assumptions import assumptions_of
from hypermatch_env.tables.reader import ReadOptions

_LARGEST_SPLIT = 10  # a group of a cost market has 2^k splits to try


@dataclass(frozen=True)
class FunctionModel:
    """A `TableModel` whose function has the `role` "cost" or "gain"."""

    function: Function
    role: str
    k: int
    objective: str
    features: tuple[str, ...]
    compatible: Compatible | None
    alone: bool
    wait_costs: WaitCosts

    feature_kind = "plain"
    has_clock = True

    def __post_init__(self) -> None:
        for name, function in ((self.role, self.function), ("compatible", self.compatible)):
            if not (function is None or callable(function)):
                raise HyperMatchError(f"{name} must be a function, not {brief(function)}")
        most = _LARGEST_SPLIT if self.has_solo_costs else limits.MAX_K
        if whole_number("`k`", self.k, least=1) > most:
            raise HyperMatchError(f"with a {self.role}, `k` must be at most {most}, not {self.k}")
        if one_of("`objective`", self.objective, OBJECTIVES) == "min" and not self.has_solo_costs:
            raise HyperMatchError('the objective "min" needs a cost, not a gain')
        if not isinstance(self.alone, bool | np.bool_):
            raise HyperMatchError(f"`alone` must be True or False, not {brief(self.alone)}")
        if self.alone and self.has_solo_costs:
            raise HyperMatchError(
                "`alone` is for a market with a gain: a cost is always asked about each request "
                "alone, and an unmatched request is served at that cost"
            )
        if not all(isinstance(name, str) for name in self.features):
            raise HyperMatchError(f"features must be columns' names, not {brief(self.features)}")

    @property
    def has_solo_costs(self) -> bool:
        return self.role == "cost"

    @property
    def has_wait_costs(self) -> bool:
        return bool(self.wait_costs)

    @property
    def feature_width(self) -> int:
        return len(self.features)

    def window(self, origin: list[float]) -> LiveGroups:
        return LiveGroups(self.wait_costs, *self._rules)

    @property
    def _rules(self) -> tuple[Any, ...]:
        """The arguments of `Groups`."""
        own = self.function, self.role, int(self.k), self.objective == "min"
        return *own, self.features, self.compatible, self.alone

    def identity(self) -> dict[str, Any]:
        functions = {self.role: self.function, "compatible": self.compatible}
        names = {role: name_of(function) for role, function in functions.items() if function}
        settings = {"k": int(self.k), "objective": self.objective, "features": [*self.features]}
        # Stored journals are compared with this, so `alone` is there only if it is set.
        return names | settings | ({"alone": True} if self.alone else {})

    def read(self, source: Any, options: ReadOptions) -> Rows:
        return read_rows(source, options, (*self.features, *self.wait_costs.columns))

    def build(
        self, table: Rows, wait: float | None, split: int | None, progress: Advance
    ) -> list[Instance]:
        size, counts = split or len(table), dict[int, Count]()
        for first in range(0, len(table), size):  # Every part is counted before any is built.
            part = slice(first, first + size)
            fields = table.waiting(part, wait) | self.wait_costs.fields(table, part, table.dicts)
            counts[first] = Count(table.dicts[part], fields, int(self.k), self.compatible)
            counts[first].check(has_due=table.due is not None)

        def build_part(part: slice, advance: Advance) -> Instance:
            options = {"wait": wait and float(wait), **self.wait_costs.notes, "split": split}
            meta = table.meta(part, **options, market=self.identity())
            return self._instance(counts.pop(part.start), meta, advance)

        instances = table.instances(build_part, split, progress)
        if self.has_solo_costs and not all(assumptions_of(x).solo_stakes for x in instances):
            warnings.warn(
                "Assumption 1 fails, as some group costs less than a part of it does: the "
                "guarantees that need it lapse, which are the shield's and all under min",
                stacklevel=4,
            )
        return instances

    def rows(self, table: Rows) -> list[dict[str, Any]]:
        return table.dicts

    def _instance(self, count: Count, meta: dict[str, Any], progress: Advance) -> Instance:
        """Build the instance of the rows that were counted."""
        rows, fields, k = count.rows, count.fields, int(self.k)
        window, among, last = Groups(*self._rules), list[int](), count.last_steps.tolist()
        # Progress goes by groups and not by rows, as a few crowded arrivals may have nearly all.
        work = 1 + np.minimum(count.groups, limits.MAX_CALLS_PER_REQUEST).astype(int)
        n, done, total = len(rows), 0, int(work.sum())

        def advance(tried: int, groups: int) -> None:
            progress(done + int(work[vertex]) * tried // groups, total)

        solo_costs, features, weights = array("d"), array("d"), array("d")
        members, sizes = array("i"), array("i")
        for vertex, (name, row) in enumerate(zip(fields["ids"], rows, strict=True)):
            among = [other for other in among if last[other] >= vertex]
            known = count.partners.pop(vertex, None)
            arrival = window.add(vertex, name, row, among if known is None else known, bool(known))
            edges, found = window.edges(vertex, window.partners(vertex, among), k, advance)
            among.append(vertex)
            window.keep(among)
            solo_costs.append(arrival.solo_cost)
            features.extend(arrival.features)
            weights.extend(found)
            sizes.extend(map(len, edges))
            members.extend([member for edge in edges for member in edge])
            if len(weights) > limits.most_edges(k):
                raise TooManyGroupsError(
                    f"the first {vertex + 1:,} requests make more than the limit of "
                    f"{limits.most_edges(k):,} edges: rule out more pairs with `compatible`, "
                    "lower `k`, or shorten the waits"
                )
            progress(done := done + int(work[vertex]), total)
        padded = padded_members(sizes, members, k)
        order = np.lexsort(padded.T[::-1])
        return trusted_instance(
            self.objective,
            n,
            int(fields["patience"].max()),
            padded[order],
            np.array(weights)[order],
            np.array(solo_costs) if self.has_solo_costs else None,
            features=np.array(features).reshape(n, self.feature_width),
            meta=meta,
            **fields,
        )
