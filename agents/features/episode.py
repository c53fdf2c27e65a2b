"""All that a `hindsight` agent reads: the pool's graph, with columns from the episode so far."""

import numpy as np

from agents.features.history import HISTORY, HistoryFeatures
from agents.features.pool import Graph, graph_of
from agents.features.prices import PriceFeatures
from agents.features.rides import RIDE, RideFeatures
from hypermatch_env import Pool, Setting
from hypermatch_env.engine.history import Totals

HISTORY_COLUMNS = (HISTORY.itemsize + RIDE.itemsize) // 4


class EpisodeFeatures:
    """Builds the network's input at each decision of one episode."""

    def __init__(self, setting: Setting, with_prices: bool) -> None:
        self.d = setting.d
        self._totals, self._history, self._rides = Totals(), HistoryFeatures(), RideFeatures()
        self._prices = PriceFeatures(setting) if with_prices else None

    def graph(self, pool: Pool) -> Graph:
        """The pool's graph, in units of the mean gain per partner so far."""
        self._totals = totals = self._totals.through(pool.past, pool.forgotten)
        unit = totals.positive_gain / max(totals.partners, 1)
        graph = graph_of(pool, unit)
        columns = [
            graph.vertices,
            self._history.columns(pool, totals, unit),
            self._rides.columns(pool),
        ]
        if self._prices:
            columns.append(self._prices.columns(pool, totals, unit))
        return Graph(np.concatenate(columns, axis=1), *graph[1:])
