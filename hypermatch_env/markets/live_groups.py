"""A user's function on a live stream, where one bad row must not stop the others."""

import logging
from collections import deque
from collections.abc import Sequence
from typing import Any

from hypermatch_env.base.progress import Advance
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.markets.groups import Groups
from hypermatch_env.markets.model import Arrival, Found, Group, Row
from hypermatch_env.markets.wait_costs import WaitCosts

_WITNESSES = 16  # So many recent rows are kept, to stand in for a member of a group that fails.
_MOST_UNEXPLAINED = 8  # A vertex is at fault if more of its groups fail with nobody else to blame.
_MOST_PARTNERS = 256  # A longer list is not kept, as a crowd's lists would grow as its square.

log = logging.getLogger("hypermatch")


class LiveGroups(Groups):
    """The `Window` of a function. When that fails on a group, it finds whose row is at fault."""

    def __init__(self, costs: WaitCosts, *rules: Any) -> None:
        super().__init__(*rules)
        self._costs, self._witnesses = costs, deque[Row](maxlen=_WITNESSES)
        self._subject = self._unexplained = 0  # The subject is the vertex that a call is about.

    def add(
        self, vertex: int, name: str, row: Row, among: Sequence[int], are_partners: bool = False
    ) -> Arrival:
        self._subject, self._unexplained = vertex, 0
        costs: Any = self._costs.of(name, row)
        arrival = super().add(vertex, name, row, among, are_partners)
        if len(self._partners.get(vertex, ())) > _MOST_PARTNERS:
            del self._partners[vertex]
        self._witnesses.append(row)
        return arrival._replace(**costs)

    def edges(
        self, vertex: int, others: Sequence[int], largest: int, progress: Advance | None = None
    ) -> Found:
        self._subject, self._unexplained = vertex, 0
        return super().edges(vertex, [x for x in others if x not in self.faults], largest, progress)

    def reach(self, partners: Sequence[int], budget: int) -> int:
        most = super().reach(partners, budget)
        if most == len(partners) or not self._compatible or self.k < 3:
            return most
        for place, partner in enumerate(partners):  # Only groups of compatible pairs are tried.
            mutual = sorted(self.partners(partner, list(partners[:place])))
            budget -= 1 + sum(
                1 for size in range(self.k - 2) for _ in self._cliques(mutual, size + 1)
            )
            if budget < 0:
                return place
        return len(partners)

    def _fail(self, role: str, group: Group, error: HyperMatchError) -> None:
        if len(group) == 1:
            raise error
        if not self.faults.keys().isdisjoint(group):
            return
        culprits = self._culprits(role, group, type(error.__cause__))
        self._unexplained += not culprits
        if len(culprits) < len(group):  # If all seem to be at fault, the function itself may be.
            self.faults.update(dict.fromkeys(culprits, str(error)))
        if self._subject in culprits or self._unexplained > _MOST_UNEXPLAINED:
            raise error
        if not culprits:
            log.warning("%s. No one row is to blame, so that group is passed over", error)

    def _culprits(self, role: str, group: Group, kind: type) -> list[int]:
        """The members whose rows make a function fail, as far as some more calls can show.

        First each row is tried in a group with copies of itself. If that does not tell them apart,
        each is replaced by the recent rows in turn, to see whose absence most often cures it.
        """
        rows = [self._rows[vertex] for vertex in group]
        alone = [self._failure(role, group, [row] * len(rows)) is kind for row in rows]
        if any(alone) and not all(alone):
            return [vertex for vertex, fails in zip(group, alone, strict=True) if fails]
        witnesses = [x for x in self._witnesses if not any(x is row for row in rows)]
        cures = [
            sum(not self._failure(role, group, [*rows[:i], x, *rows[i + 1 :]]) for x in witnesses)
            for i in range(len(rows))
        ]
        if max(cures):
            return [group[cures.index(max(cures))]] if cures.count(max(cures)) == 1 else []
        return list(group) if witnesses or all(alone) else []

    def _failure(self, role: str, group: Group, rows: list[Row]) -> type | None:
        """The kind of error that a function raises on some rows, or None if its answer is sound."""
        try:
            if role == "compatible" and self._compatible:
                bool(self._compatible(*rows))
                return None
            value = self._function(rows)
        except (Exception, SystemExit) as error:
            return type(error)
        try:
            _ = value is None or self._checked(value, group)
        except HyperMatchError as error:
            return type(error.__cause__)
        return None
