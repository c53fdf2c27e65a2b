"""Present an instance to a dispatcher, as a market and a stream of calls."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.edges import vertex_tuples
from hypermatch_env.base.waiting import SECOND, micros
from hypermatch_env.engine.viewer import revelation_order
from hypermatch_env.instance import Instance
from hypermatch_env.live.dispatcher import Dispatcher
from hypermatch_env.live.records import Outcome
from hypermatch_env.markets.model import Arrival, Row

_SUBMIT, _TICK, _CANCEL = range(3)  # Calls at the same time are made in this order.


class InstanceMarket:
    """A market whose edges are an instance's. It serves as both the `Model` and its `Window`.

    Without a clock, vertex `i` comes at time `i` and is due at its deadline. If that is hidden it
    is due after `d` steps, and withdraws at its deadline.

    Attributes:
        ids: The instance's ids, or else the vertices' numbers as text.
        times: (n,) when each request arrives, in seconds if `has_clock` and otherwise in steps.
    """

    def __init__(self, instance: Instance) -> None:
        x = self.instance = instance
        self.k, self.objective, self.has_solo_costs = x.k, x.objective, x.solo_costs is not None
        self.feature_width, self.feature_kind = x.feature_width, x.feature_kind
        self.has_wait_costs = x.has_wait_costs
        self.ids, self.has_clock = x.ids or tuple(map(str, range(x.n))), x.due is not None
        self.times, self._due, self._left = _clock_of(x)
        self._order, self._starts = revelation_order(x.playable.members, x.n)

    def window(self) -> "InstanceMarket":
        return self

    def identity(self) -> dict[str, Any]:
        return {"instance": self.instance.digest}

    def add(self, vertex: int, name: str, row: Row, among: Sequence[int]) -> Arrival:
        x, rows = self.instance, self._order[self._starts[vertex] : self._starts[vertex + 1]]
        rows = rows[np.isin(x.playable.members[rows], [*among, vertex, -1]).all(axis=1)]
        return Arrival(
            0.0 if x.solo_costs is None else x.solo_costs[vertex],
            [] if x.features is None else x.features[vertex].tolist(),
            list(vertex_tuples(x.playable.members[rows])),
            x.playable.weights[rows].tolist(),
            0.0 if x.wait_costs is None else x.wait_costs[vertex],
            0.0 if x.grace is None else x.grace[vertex],
        )

    def replay(self, dispatcher: Dispatcher) -> Iterator[list[Outcome]]:
        """Submit and cancel the requests in order of time, and yield each call's outcomes."""
        leaving = np.flatnonzero(self._left < self._due)
        vertices = np.concatenate([np.arange(len(self.ids)), leaving, leaving])
        times = np.concatenate([self.times, self._left[leaving], self._left[leaving]])
        kinds = np.repeat([_SUBMIT, _TICK, _CANCEL], [len(self.ids), len(leaving), len(leaving)])
        for call in np.lexsort((kinds, times)):
            vertex, now = vertices[call], times[call]
            if kinds[call] == _SUBMIT:
                yield dispatcher.submit(self.ids[vertex], {}, now, self._due[vertex])
            elif kinds[call] == _TICK:
                yield dispatcher.tick(now)
            else:
                yield dispatcher.cancel(self.ids[vertex], now)
        yield dispatcher.tick(self._due.max())


def _clock_of(x: Instance) -> tuple[Floats, Floats, Floats]:
    """When each request arrives, is due and leaves: three arrays of shape (n,)."""
    if x.times is None or x.due is None:
        times, deadlines = np.arange(x.n, dtype=float), x.deadlines.astype(float)
        due = times + x.d - 1 if x.deadline_kind == "hidden" else deadlines
        return times, due, x.last_steps.astype(float)
    left = x.due if x.left is None else np.fmin(x.due, x.left)
    return micros(x.times) / SECOND, micros(x.due) / SECOND, micros(left) / SECOND
