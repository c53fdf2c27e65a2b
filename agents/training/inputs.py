"""The network's input for the pools of many episodes at once."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from agents.features.market import MarketFeatures, as_of, market_graph
from agents.features.pool import Graph
from agents.training.lockstep import Turn
from hypermatch_env import Instance
from hypermatch_env.base.arrays import Ints, Records
from hypermatch_env.engine.player import NO_EDGES, Player

_TABLES = WeakKeyDictionary[Instance, dict[str, tuple[Records, Ints]]]()


class MarketInputs:
    """Looks up each vertex's traits in a table of its whole instance, made at the first turn."""

    def __init__(self, instances: Sequence[Instance], first: Turn) -> None:
        self._n = np.array([x.n for x in instances])
        self._offsets = np.zeros((len(instances), self._n.max() + 1), np.int64)
        tables, size = [], 0
        for episode, time in zip(first.episodes.tolist(), first.times.tolist(), strict=True):
            x = instances[episode]
            known = _TABLES.setdefault(x, {})  # equal instances may declare other features
            if x.feature_kind not in known:
                known[x.feature_kind] = _table(x, min(time + 1, x.n))
            table, offsets = known[x.feature_kind]
            self._offsets[episode, : len(offsets)], size = offsets + size, size + len(table)
            tables.append(table)
        self._traits = np.concatenate(tables, dtype=tables[0].dtype)

    def graph(self, turn: Turn) -> Graph:
        """The turn's graph. This sets each pool's `unit` and `narrow`."""
        offsets = self._offsets[turn.episodes, np.minimum(turn.times + 1, self._n[turn.episodes])]
        rows = turn.view.by_vertex(offsets) + turn.vertices
        return market_graph(turn.view, self._traits.take(rows))


def _table(instance: Instance, arrived: int) -> tuple[Records, Ints]:
    """The traits after each lesson, and for each number of arrivals the row of vertex 0."""
    player, traits, n = Player(instance), MarketFeatures(), instance.n
    player.restart()
    whole, blocks, size = player.make(NO_EDGES, n - 1), [], 0
    assert whole is not None
    offsets = np.zeros(n + 1, np.int64)
    while arrived <= n:
        traits.catch_up(as_of(whole, arrived))
        first, last = int((instance.deadlines >= arrived - 1).argmax()), traits.next_fit - 1
        blocks.append(traits.of(as_of(whole, min(last, n)), np.arange(first, min(last, n))))
        offsets[arrived : last + 1] = size - first
        arrived, size = last + 1, size + len(blocks[-1])
    return np.concatenate(blocks, dtype=blocks[0].dtype), offsets
