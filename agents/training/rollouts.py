"""Play many episodes side by side, so that the network runs on all their pools at once."""

from collections.abc import Callable, Sequence

import numpy as np

from agents.agent import Agent, PlanningAgent
from agents.features.pool import Graph, join
from agents.network import NUMPY, Output, forward, split_output
from agents.planning import play_pools
from agents.training.episodes import Inputs
from agents.training.lockstep import Lockstep, Turn
from agents.training.logs import Stopwatch
from hypermatch_env import Instance, Pool
from hypermatch_env.base.arrays import Flags, Ints
from hypermatch_env.engine.player import Player

_AT_ONCE = 64  # `play_all` plays this many episodes side by side.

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
    agent: PlanningAgent, instances: Sequence[Instance], decide: Decide, watch: Stopwatch
) -> list[float]:
    """Play each instance by a `hindsight` agent's output, and return the objectives."""
    lockstep = Lockstep(instances, agent.commits_early)
    if turn := lockstep.start():
        inputs = Inputs(agent, instances, lockstep, turn)
    while turn:
        graph = inputs.graph(turn)
        watch.lap("features")
        output = forward(agent.weights, graph, NUMPY)
        watch.lap("network")
        turn = lockstep.step(*decide(turn, graph, output))
        watch.lap("plans and labels")
    return lockstep.games.clock["value"].tolist()


def _as_planned(turn: Turn, graph: Graph, output: Output) -> tuple[Flags, Ints]:
    return play_pools(turn.view, graph, output), np.ones(len(turn.episodes), np.int64)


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
