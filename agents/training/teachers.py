"""What hindsight says about a state: exact action values, or on wide windows LP prices."""

from typing import NamedTuple

import numpy as np

from agents.graph import Graph, Rows
from agents.training.lookahead import Future, action_values
from baselines.priced import PricedReopt
from hypermatch_env.engine.loading import game_for
from hypermatch_env.engine.pool import Pool, Setting
from hypermatch_env.instance import Instance
from hypermatch_env.offline.table import Edges, fill, make_table
from hypermatch_env.rewards.regret import WIDEST_TABLE, hindsight_prices


class Lesson(NamedTuple):
    """A state and its labels, in the graph's units. One kind of label is empty."""

    graph: Graph
    values: Rows  # of waiting, then of each urgent edge
    prices: Rows  # per vertex


_FORESIGHT = 0.3  # the weight of the offline solver's own values
_NONE = np.empty(0, np.float32)


def is_wide(instance: Instance) -> bool:
    """Whether the window is too wide for an exact table."""
    return min(instance.d, instance.n) > WIDEST_TABLE


class TableTeacher:
    """Labels each action with the total gain that follows it.

    The offline solver makes more of an open option than any policy can, and an agent fitted to its
    values alone waits too much. So they are mixed with values that let `priced-reopt` go first.
    """

    def __init__(self, instance: Instance, foresight: float = _FORESIGHT) -> None:
        games, n = game_for(instance), instance.n
        table = make_table(n, min(instance.d, n), stride=32)
        fill(
            table, Edges(games.vertices[0]["first_edge"], games.members[0], games.edges[0]["gain"])
        )
        members, _, gains = instance.playable
        unit = gains.sum() / max((members[:, 1:] >= 0).sum(), 1)
        worth = np.full(n, unit) if instance.solo_costs is None else instance.solo_costs
        alpha, _ = PricedReopt().parameters(Setting.of(instance))
        self._future, self._foresight = Future(games, table, alpha * worth), foresight

    def lesson(self, pool: Pool, graph: Graph) -> Lesson | None:
        """The labels of a state."""
        offline, online = (
            action_values(self._future, pool.time, pool.vertices, horizon)
            for horizon in (0, 3 * pool.setting.d // 2)
        )
        values = self._foresight * offline + (1 - self._foresight) * online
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
