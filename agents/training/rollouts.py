"""Play many episodes side by side, so that the network runs on all their pools at once."""

from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from agents.agent import Agent, PlanningAgent
from agents.features.market import MarketFeatures, as_of, market_graph
from agents.features.pool import Graph, join
from agents.network import NUMPY, Output, forward, split_output
from agents.planning import plan_pools
from agents.training.lockstep import Lockstep, Turn
from agents.training.logs import Stopwatch
from hypermatch_env import Instance, Pool
from hypermatch_env.base.arrays import Flags, Ints, Records
from hypermatch_env.engine.player import NO_EDGES, Player

_AT_ONCE = 64  # `play_all` plays this many episodes side by side.
# This caches `_feature_table`, by instance and then by the instance's `feature_kind`.
_TABLES = WeakKeyDictionary[Instance, dict[str, tuple[Records, Ints]]]()

Decide = Callable[[Turn, Graph, Output], tuple[Flags, Ints]]
"""A function that says which of a turn's edges to commit, and how long to wait in each pool."""


def play_all(agent: Agent, instances: Sequence[Instance]) -> list[float]:
    """The objective of a `hindsight` or `ppo` agent on each instance."""
    values = []
    for first in range(0, len(instances), _AT_ONCE):
        batch = instances[first : first + _AT_ONCE]
        if isinstance(agent, PlanningAgent):
            values += roll_out(agent, batch, _as_planned, Stopwatch())
        else:
            values += _play_reacting(agent, batch)
    return values


def roll_out(
    agent: Agent, instances: Sequence[Instance], decide: Decide, watch: Stopwatch
) -> list[float]:
    """Play each instance by a `hindsight` agent's output, and return the objectives."""
    lockstep = Lockstep(instances)
    if turn := lockstep.start():
        features, offsets = _feature_tables(instances, turn)
    while turn:
        arrived = np.minimum(turn.times + 1, offsets.shape[1] - 1)
        rows = turn.view.by_vertex(offsets[turn.episodes, arrived]) + turn.vertices
        graph = market_graph(turn.view, features.take(rows))
        watch.lap("features")
        output = forward(agent.weights, graph, NUMPY)
        watch.lap("network")
        turn = lockstep.step(*decide(turn, graph, output))
        watch.lap("plans and labels")
    return lockstep.games.clock["value"].tolist()


def _as_planned(turn: Turn, graph: Graph, output: Output) -> tuple[Flags, Ints]:
    return plan_pools(turn.view, output), np.ones(len(turn.episodes), np.int64)


def _feature_tables(instances: Sequence[Instance], first: Turn) -> tuple[Records, Ints]:
    """Join the instances' feature tables. Their offsets have the shape [episodes, max n + 1]."""
    offsets = np.zeros((len(instances), max(x.n for x in instances) + 1), np.int64)
    tables, size = [], 0
    for episode, time in zip(first.episodes.tolist(), first.times.tolist(), strict=True):
        x = instances[episode]
        known = _TABLES.setdefault(x, {})  # Equal instances may declare other features.
        if x.feature_kind not in known:
            known[x.feature_kind] = _feature_table(x, min(time + 1, x.n))
        table, own = known[x.feature_kind]
        offsets[episode] = size + np.pad(own, (0, offsets.shape[1] - len(own)), "edge")
        tables.append(table)
        size += len(table)
    return np.concatenate(tables, dtype=tables[0].dtype), offsets


def _feature_table(instance: Instance, arrived: int) -> tuple[Records, Ints]:
    """Compute an instance's vertex features in advance, as no commit changes them.

    After a arrivals, from `arrived` on, vertex v has the features in row `offsets[a] + v`.
    """
    player, features, n = Player(instance), MarketFeatures(), instance.n
    player.restart()
    whole, blocks, size = player.make(NO_EDGES, n - 1), [], 0
    assert whole is not None
    offsets = np.zeros(n + 1, np.int64)
    while arrived <= n:
        features.catch_up(as_of(whole, arrived))
        first, last = int((instance.deadlines >= arrived - 1).argmax()), features.next_fit - 1
        blocks.append(features.of(as_of(whole, min(last, n)), np.arange(first, min(last, n))))
        offsets[arrived : last + 1] = size - first
        arrived, size = last + 1, size + len(blocks[-1])
    return np.concatenate(blocks, dtype=blocks[0].dtype), offsets


def _play_reacting(agent: Agent, instances: Sequence[Instance]) -> list[float]:
    """Play each instance with a `ppo` agent, which keeps no state, and return the objectives."""

    def next_choice(player: Player, pool: Pool | None) -> Pool | None:
        while pool is not None and not agent.has_choice(pool):
            pool = player.step(0)
        return pool

    players = [Player(instance) for instance in instances]
    pools = [next_choice(player, player.restart(agent.decisions)) for player in players]
    while playing := {i: pool for i, pool in enumerate(pools) if pool is not None}:
        graphs = [agent.see(pool) for pool in playing.values()]
        outputs = split_output(forward(agent.weights, join(graphs), NUMPY), graphs)
        for (i, pool), output in zip(playing.items(), outputs, strict=True):
            pools[i] = next_choice(players[i], players[i].step(agent.decide(pool, output)))
    return [player.value for player in players]
