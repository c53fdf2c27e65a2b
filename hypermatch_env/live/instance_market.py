"""Present an instance to a dispatcher as a market."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hypermatch_env.base.edges import vertex_tuples
from hypermatch_env.engine.viewer import revelation_order
from hypermatch_env.instance import Instance
from hypermatch_env.markets.model import Arrival, Row


class InstanceMarket:
    """A market whose edges are an instance's. It serves as both the `Model` and its `Window`."""

    def __init__(self, instance: Instance) -> None:
        x = self._instance = instance
        self.k, self.objective, self.has_solo_costs = x.k, x.objective, x.solo_costs is not None
        self.feature_width, self.feature_kind = x.feature_width, x.feature_kind
        self.has_wait_costs, self.has_clock = x.has_wait_costs, x.due is not None
        self._order, self._starts = revelation_order(x.members, x.n)

    def window(self) -> "InstanceMarket":
        return self

    def identity(self) -> dict[str, Any]:
        return {"instance": self._instance.digest}

    def add(self, vertex: int, name: str, row: Row, among: Sequence[int]) -> Arrival:
        """As live, a served request shows its edges until its deadline, whatever its `stays`."""
        x, rows = self._instance, self._order[self._starts[vertex] : self._starts[vertex + 1]]
        others = np.array(among, int)
        present = np.append(others[x.deadlines[others] >= vertex], [vertex, -1])
        rows = rows[np.isin(x.members[rows], present).all(axis=1)]
        return Arrival(
            0.0 if x.solo_costs is None else x.solo_costs[vertex],
            [] if x.features is None else x.features[vertex].tolist(),
            list(vertex_tuples(x.members[rows])),
            x.weights[rows].tolist(),
            0.0 if x.wait_costs is None else x.wait_costs[vertex],
            0.0 if x.grace is None else x.grace[vertex],
        )
