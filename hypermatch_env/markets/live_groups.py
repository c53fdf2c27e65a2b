"""A user's function on a live stream, where one bad row must not stop the others."""

from collections import deque
from collections.abc import Collection, Sequence
from typing import Any

from hypermatch_env.base.progress import Advance
from hypermatch_env.errors import HyperMatchError, log
from hypermatch_env.markets.groups import Groups
from hypermatch_env.markets.model import Arrival, Found, Group, Row
from hypermatch_env.markets.wait_costs import WaitCosts

_WITNESSES = 16  # So many accepted rows are kept, to stand in for members of a failing group.
_MOST_UNEXPLAINED = 8  # A vertex is at fault if more of its groups fail with nobody else to blame.
_MOST_PARTNERS = 256  # A longer list is not kept, as a crowd's lists would grow as its square.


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
        return arrival._replace(**costs)

    def keep(self, vertices: Collection[int]) -> None:
        self._witnesses.append(self._rows[max(vertices)])
        super().keep(vertices)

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

    def _recover(self, role: str, group: Group, error: HyperMatchError) -> float | None:
        if not self.faults.keys().isdisjoint(group):
            return None
        rows = [self._rows[vertex] for vertex in group]
        # A function that asks a service may fail now and then. Only a lasting failure is a row's.
        kind, value = self._attempt(role, group, rows)
        culprits = self._culprits(role, group, rows, kind) if kind and len(group) > 1 else group
        kind, value = self._attempt(role, group, rows) if kind else (None, value)
        if not kind:
            return value
        self._unexplained += not culprits
        if len(culprits) < len(group):  # If all seem to be at fault, the function itself may be.
            self.faults.update(dict.fromkeys(culprits, str(error)))
        if self._subject in culprits or self._unexplained > _MOST_UNEXPLAINED:
            raise error
        if not culprits:
            log.warning("%s. No one row is to blame, so that group is passed over", error)
        return None

    def _culprits(self, role: str, group: Group, rows: list[Row], kind: type) -> Sequence[int]:
        """The members whose rows make a function fail, as far as some more calls can show.

        First each row is tried in a group with copies of itself. If that does not tell them apart,
        each is replaced by the witnesses in turn, to see whose absence most often cures the group.
        """

        def failure(rows: list[Row]) -> type | None:
            return self._attempt(role, group, rows)[0] and self._attempt(role, group, rows)[0]

        alone = [failure([row] * len(rows)) is kind for row in rows]
        if any(alone) and not all(alone):
            return [vertex for vertex, fails in zip(group, alone, strict=True) if fails]
        witnesses = [x for x in self._witnesses if not any(x is row for row in rows)]
        cures = [
            sum(not failure([*rows[:i], x, *rows[i + 1 :]]) for x in witnesses)
            for i in range(len(rows))
        ]
        if not max(cures):
            return group if witnesses or all(alone) else []
        # One witness is too few to refuse a newcomer, as the first rows may be the odd ones.
        culprit, (second, first) = group[cures.index(max(cures))], sorted(cures)[-2:]
        return [culprit] if first - second > (culprit == self._subject) else []

    def _attempt(self, role: str, group: Group, rows: list[Row]) -> tuple[type | None, Any]:
        """Call a function on some rows. Returns the kind of its error, or None and its value."""
        try:
            if role == "compatible" and self._compatible:
                return None, bool(self._compatible(*rows))
            value = self._function(list(rows))
            return None, None if value is None else self._checked(value, group)
        except (Exception, SystemExit) as error:
            return type(error), None
