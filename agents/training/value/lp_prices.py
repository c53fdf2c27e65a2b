"""Labels for wide windows, from the LP of the whole instance."""

import numpy as np

from agents.features.pool import Graph
from agents.network import Output
from agents.planning import wide_plan
from agents.training.value.samples import Labeller, Sample
from hypermatch_env import Instance, Pool
from hypermatch_env.engine.player import Plan
from hypermatch_env.rewards.regret import hindsight_prices

_STATES_PER_WINDOW = 8


class LpPrices(Labeller):
    """A vertex is worth what it can earn by waiting, at the LP's prices for the others."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        members, _, gains = instance.playable
        self._prices = np.append(hindsight_prices(instance), 0.0)
        self._slack = self._prices[members].sum(axis=1) - gains
        self._last = members.max(axis=1)

    def play(self, pool: Pool, graph: Graph, output: Output) -> Plan:
        members = self._instance.playable.members
        available = np.arange(len(self._prices)) > pool.time
        available[pool.vertices] = available[-1] = True
        rows = slice(*members[:, 0].searchsorted([pool.vertices[0], pool.time + 1]))
        future = (self._last[rows] > pool.time) & available[members[rows]].all(axis=1)
        least = self._prices.copy()
        np.minimum.at(least, members[rows][future], self._slack[rows][future, None])
        labels = ((self._prices - least)[pool.vertices] / self._unit).astype(np.float32)
        self.samples.append(Sample(graph, self._scale(pool, graph), None, labels))
        return wide_plan(pool, output, min(pool.setting.d, pool.setting.n) // _STATES_PER_WINDOW)
