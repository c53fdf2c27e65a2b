"""Play many episodes in step, so that the network runs on all their pools at once."""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from agents.agent import Agent, PlanningAgent
from agents.features.pool import Graph, join
from agents.network import NUMPY, Output, forward, split_output
from agents.planning import plan_pools
from agents.training.inputs import MarketInputs
from agents.training.lockstep import Lockstep, Turn
from agents.training.stopwatch import Stopwatch
from hypermatch_env import Instance, Pool, Setting
from hypermatch_env.base.arrays import Flags, Ints
from hypermatch_env.engine.player import Player

_AT_ONCE = 64

Guide = Callable[[Turn, Graph, Output], tuple[Flags, Ints]]
"""Gives a turn's commits, and the steps to wait in each of its pools."""


def play_all(agent: Agent, instances: Sequence[Instance]) -> list[float]:
    """An agent's objective on each instance."""
    if not isinstance(agent, PlanningAgent):
        return _play_by_pools(agent, instances)
    values = []
    for first in range(0, len(instances), _AT_ONCE):
        some = instances[first : first + _AT_ONCE]
        values += roll_out(agent, some, _as_planned, Stopwatch()).games.clock["value"].tolist()
    return values


def roll_out(
    agent: Agent, instances: Sequence[Instance], guide: Guide, watch: Stopwatch
) -> Lockstep:
    """Play each instance to its end, as a guide decides from a `hindsight` agent's output."""
    lockstep = Lockstep(instances)
    if (turn := lockstep.start()) is None:
        return lockstep
    inputs = MarketInputs(instances, turn)
    while turn is not None:
        graph = inputs.graph(turn)
        watch.lap("features")
        output = forward(agent.weights, graph, NUMPY)
        watch.lap("network")
        turn = lockstep.step(*guide(turn, graph, output))
        watch.lap("plans and labels")
    return lockstep


def _as_planned(turn: Turn, graph: Graph, output: Output) -> tuple[Flags, Ints]:
    return plan_pools(turn.view, output), np.ones(len(turn.episodes), np.int64)


def _play_by_pools(agent: Agent, instances: Sequence[Instance]) -> list[float]:
    """For any agent: each episode has a `Player`, and a copy of the agent."""
    values, rng = [0.0] * len(instances), np.random.default_rng(0)
    waiting = list(enumerate(instances))[::-1]
    playing: list[tuple[int, Player, Agent, Pool]] = []

    def go_on(index: int, player: Player, actor: Agent, pool: Pool | None) -> None:
        while pool is not None and not actor.has_choice(pool):
            pool = player.step(0)
        if pool is None:
            values[index] = player.value
        else:
            playing.append((index, player, actor, pool))

    while waiting or playing:
        if waiting and len(playing) < _AT_ONCE:
            index, instance = waiting.pop()
            player, actor = Player(instance), copy.copy(agent)
            actor.reset(Setting.of(instance), rng)
            go_on(index, player, actor, player.restart(actor.decisions))
            continue
        turns, playing = playing, []
        graphs = [actor.see(pool) for _, _, actor, pool in turns]
        outputs = split_output(forward(agent.weights, join(graphs), NUMPY), graphs)
        for (index, player, actor, pool), output in zip(turns, outputs, strict=True):
            go_on(index, player, actor, player.step(actor.decide(pool, output)))
    return values
