"""Present an instance to a dispatcher as a market."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from hypermatch_env.base.edges import vertex_tuples
from hypermatch_env.engine.viewer import revelation_order
from hypermatch_env.instance import Instance
from hypermatch_env.markets.model import Arrival, Found, Row, Window


class InstanceMarket(Window):
    """A market whose edges are an instance's. It serves as both the `Model` and its `Window`."""

    is_listed = True

    def __init__(self, instance: Instance) -> None:
        x = self._instance = instance
        super().__init__(x.k)
        self.objective, self.has_solo_costs = x.objective, x.solo_costs is not None
        self.feature_width, self.feature_kind = x.feature_width, x.feature_kind
        self.has_wait_costs, self.has_clock = x.has_wait_costs, x.due is not None
        self._order, self._starts = revelation_order(x.members, x.n)

    def window(self, origin: list[float]) -> "InstanceMarket":
        return self

    def identity(self) -> dict[str, Any]:
        return {"instance": self._instance.digest}

    def add(self, vertex: int, name: str, row: Row, among: Sequence[int]) -> Arrival:
        x = self._instance
        return Arrival(
            0.0 if x.solo_costs is None else x.solo_costs[vertex],
            [] if x.features is None else x.features[vertex].tolist(),
            0.0 if x.wait_costs is None else x.wait_costs[vertex],
            0.0 if x.grace is None else x.grace[vertex],
        )

    def edges(self, vertex: int, others: Sequence[int], largest: int) -> Found:
        """As live, a served request shows its edges until its deadline, whatever its `stays`."""
        x, rows = self._instance, self._order[self._starts[vertex] : self._starts[vertex + 1]]
        earlier = np.array(others, int)
        present = np.append(earlier[x.deadlines[earlier] >= vertex], [vertex, -1])
        rows = rows[np.isin(x.members[rows], present).all(axis=1)]
        return list(vertex_tuples(x.members[rows])), x.weights[rows].tolist()

    def keep(self, vertices: Collection[int]) -> None:
        """It holds nothing but the instance."""
