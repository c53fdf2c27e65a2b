"""What hindsight says about a state: exact action values, or on wide windows LP prices."""

from typing import NamedTuple

import numpy as np

from agents.graph import Graph, Rows
from hypermatch_env.arrays import Flags, Floats, Ints, Members
from hypermatch_env.engine.pool import Pool
from hypermatch_env.instance import Instance
from hypermatch_env.jit import kernel
from hypermatch_env.offline.table import Edges, Table, best_move, edge_bits, fill, make_table
from hypermatch_env.rewards.regret import WIDEST_TABLE, hindsight_prices



class Lesson(NamedTuple):
    """A state and its labels, in the graph's units. One kind of label is empty."""

    graph: Graph
    values: Rows  # of waiting, then of each urgent edge
    prices: Rows  # per vertex


_NONE = np.empty(0, np.float32)


def is_wide(instance: Instance) -> bool:
    """Whether the window is too wide for an exact table."""
    return min(instance.d, instance.n) > WIDEST_TABLE


class TableTeacher:
    """Labels each action with the best total gain that can follow it."""

    def __init__(self, instance: Instance) -> None:
        members, _, gains = instance.playable
        starts = members[:, 0].searchsorted(np.arange(instance.n + 1))
        self._edges = Edges(starts, members.copy(), gains.copy())
        self._table = make_table(instance.n, min(instance.d, instance.n), stride=16)
        fill(self._table, self._edges)

    def lesson(self, pool: Pool, graph: Graph) -> Lesson | None:
        """The labels of a state."""
        state = _State(pool.vertices, pool.time_left, pool.members, pool.gains, pool.urgent)
        values = _action_values(self._table, self._edges, state, min(pool.time + 1, pool.setting.n))
        return Lesson(graph, (values * _per_unit(pool, graph)).astype(np.float32), _NONE)


class PriceTeacher:
    """Labels each vertex with what it can earn by waiting, at the LP's prices for the others."""

    def __init__(self, instance: Instance) -> None:
        self._instance, self._prices = instance, np.append(hindsight_prices(instance), 0.0)
        members, _, gains = instance.playable
        self._slack = self._prices[members].sum(axis=1) - gains
        self._last = members.max(axis=1)
        self._due = 0

    def lesson(self, pool: Pool, graph: Graph) -> Lesson | None:
        """The labels of a state; None if it is too like the last one labelled."""
        if pool.time < self._due:
            return None
        self._due = pool.time + pool.setting.d // 16
        members = self._instance.playable.members
        available = np.arange(len(self._prices)) > pool.time
        available[pool.vertices] = available[-1] = True
        rows = slice(*members[:, 0].searchsorted([pool.vertices[0], pool.time + 1]))
        future = (self._last[rows] > pool.time) & available[members[rows]].all(axis=1)
        least = self._prices.copy()
        np.minimum.at(least, members[rows][future], self._slack[rows][future, None])
        prices = (self._prices - least)[pool.vertices] * _per_unit(pool, graph)
        return Lesson(graph, _NONE, prices.astype(np.float32))


def _per_unit(pool: Pool, graph: Graph) -> float:
    edge = np.abs(pool.gains).argmax()
    return float(graph.gains[edge] / pool.gains[edge]) if pool.gains[edge] else 0.0


class _State(NamedTuple):
    vertices: Ints
    time_left: Ints
    members: Members
    gains: Floats
    urgent: Flags


@kernel
def _action_values(table: Table, edges: Edges, state: _State, arrived: int) -> Floats:
    """Relative to waiting, which comes first."""
    first = state.vertices[0]
    gone, critical = (1 << (arrived - first)) - 1, 0
    for i in range(len(state.vertices)):
        gone ^= 1 << (state.vertices[i] - first)
        critical |= (state.time_left[i] == 0) << (state.vertices[i] - first)
    values, count = np.zeros(len(state.gains) + 1), 1
    waiting = best_move(table, edges, first, gone | critical)[0]
    for edge in range(len(state.gains)):
        if state.urgent[edge]:
            taken = gone | edge_bits(state.members, edge) << (state.members[edge, 0] - first)
            values[count] = state.gains[edge] + best_move(table, edges, first, taken)[0] - waiting
            count += 1
    return values[:count]
