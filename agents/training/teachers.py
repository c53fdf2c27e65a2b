"""What hindsight says about a state: action values, or on wide windows LP prices."""

from typing import NamedTuple

import numpy as np

from agents.graph import Graph, Rows
from agents.market import is_narrow
from agents.network import Output
from agents.planning import Choices, plan_widely, weigh
from agents.training.lookahead import Future, action_values
from hypermatch_env.engine.loading import game_for
from hypermatch_env.engine.pool import Pool
from hypermatch_env.instance import Instance
from hypermatch_env.rewards.regret import hindsight_prices


class Lesson(NamedTuple):
    """A state and its labels in the graph's units: of its choices, or with none of its vertices."""

    graph: Graph
    choices: Choices | None
    labels: Rows


_STATES_PER_WINDOW = 8  # labelled, where windows are wide
_MOST_EDGES = 10  # labelled in one state: those that the agent rates best
_MARKUP = 1.25  # `priced-reopt`'s prices, over the LP's


def teacher_for(instance: Instance) -> "ValueTeacher | PriceTeacher":
    """The one that suits its window."""
    return (ValueTeacher if is_narrow(instance.n, instance.d) else PriceTeacher)(instance)


class ValueTeacher:
    """Labels each action with the total gain that follows it, where a priced planner plays on.

    The offline solver would make more of an open option than any policy can.
    """

    def __init__(self, instance: Instance) -> None:
        is_hidden = instance.deadline_kind == "hidden"
        worth = np.ones(instance.n) if instance.solo_costs is None else instance.solo_costs
        rate = hindsight_prices(instance).sum() / (worth.sum() or 1.0)
        prices = (1 if is_hidden else _MARKUP) * rate * worth
        self._future = Future(game_for(instance), is_hidden, prices)

    def lesson(self, pool: Pool, graph: Graph, output: Output) -> tuple[Lesson, int]:
        """The labels of a state, and the agent's action."""
        offered, counted, diagram, values = weighed = weigh(pool, output)
        best = np.sort(np.argsort(-values[1:])[:_MOST_EDGES])
        kept = np.append(0, best + 1)
        diagram = diagram._replace(arcs=diagram.arcs.copy(), roots=diagram.roots[kept])
        choices = Choices(offered[best], counted, diagram, values[kept])
        labels = action_values(self._future, pool.time, pool.vertices, choices.offered)
        labels = (labels - labels[0]) * _per_unit(pool, graph)
        return Lesson(graph, choices, labels.astype(np.float32)), weighed.action


class PriceTeacher:
    """Labels each vertex with what it can earn by waiting, at the LP's prices for the others."""

    def __init__(self, instance: Instance) -> None:
        self._instance, self._prices = instance, np.append(hindsight_prices(instance), 0.0)
        members, _, gains = instance.playable
        self._slack = self._prices[members].sum(axis=1) - gains
        self._last = members.max(axis=1)

    def lesson(self, pool: Pool, graph: Graph, output: Output) -> tuple[Lesson, int]:
        """The labels of a state, and the agent's moves up to one that is different enough."""
        members = self._instance.playable.members
        available = np.arange(len(self._prices)) > pool.time
        available[pool.vertices] = available[-1] = True
        rows = slice(*members[:, 0].searchsorted([pool.vertices[0], pool.time + 1]))
        future = (self._last[rows] > pool.time) & available[members[rows]].all(axis=1)
        least = self._prices.copy()
        np.minimum.at(least, members[rows][future], self._slack[rows][future, None])
        prices = (self._prices - least)[pool.vertices] * _per_unit(pool, graph)
        steps = min(pool.setting.d, pool.setting.n) // _STATES_PER_WINDOW
        return Lesson(graph, None, prices.astype(np.float32)), plan_widely(pool, output, steps)


def _per_unit(pool: Pool, graph: Graph) -> float:
    edge = np.abs(pool.gains).argmax()
    return float(graph.gains[edge] / pool.gains[edge]) if pool.gains[edge] else 0.0
