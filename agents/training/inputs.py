"""The network's input for the pools of many episodes at once."""

import copy
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from agents.agent import Agent
from agents.features.market import market_graph
from agents.features.pool import Graph, join
from agents.features.traits import Traits, as_of
from agents.planning import is_narrow
from agents.training.lockstep import Turn
from hypermatch_env import Instance, Setting
from hypermatch_env.base.arrays import Ints, Records
from hypermatch_env.engine.game import Game
from hypermatch_env.engine.player import NO_EDGES, Player
from hypermatch_env.engine.viewer import Viewer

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


class PoolInputs:
    """For an agent of run format 1 or 2, whose input is made one `Pool` at a time."""

    def __init__(self, agent: Agent, instances: Sequence[Instance], games: Game) -> None:
        self._viewers = [Viewer(x, games, episode) for episode, x in enumerate(instances)]
        self._agents = [copy.copy(agent) for _ in instances]
        self._narrow = np.array([is_narrow(x.n, x.d) for x in instances])
        for own, instance in zip(self._agents, instances, strict=True):
            own.reset(Setting.of(instance), np.random.default_rng(0))

    def graph(self, turn: Turn) -> Graph:
        """The turn's graph. This sets each pool's `unit` and `narrow`."""
        graph = join([self._agents[i].see(self._viewers[i].pool()) for i in turn.episodes])
        pools, both = turn.view.pools, (turn.view.gains, graph.gains.clip(1e-30))
        whole, scaled = (np.maximum.reduceat(gains, pools["first_edge"]) for gains in both)
        pools["unit"], pools["narrow"] = whole / scaled, self._narrow[turn.episodes]
        return graph


def _table(instance: Instance, arrived: int) -> tuple[Records, Ints]:
    """The traits after each lesson, and for each number of arrivals the row of vertex 0."""
    player, traits, n = Player(instance), Traits(), instance.n
    player.restart()
    whole, blocks, size = player.make(NO_EDGES, n - 1), [], 0
    assert whole is not None
    offsets = np.zeros(n + 1, np.int64)
    while arrived <= n:
        traits.catch_up(as_of(whole, arrived))
        first, last = int((instance.deadlines >= arrived - 1).argmax()), traits.next_lesson - 1
        blocks.append(traits.of(as_of(whole, min(last, n)), np.arange(first, min(last, n))))
        offsets[arrived : last + 1] = size - first
        arrived, size = last + 1, size + len(blocks[-1])
    return np.concatenate(blocks, dtype=blocks[0].dtype), offsets
