"""Play many episodes in step, so that the network runs on all their pools at once."""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from agents.agent import Agent
from agents.features.pool import Graph, join
from agents.network import NUMPY, Output, forward, split_output
from hypermatch_env import Instance, Pool, Setting
from hypermatch_env.engine.player import Player

_AT_ONCE = 64


def play_all(
    agent: Agent,
    instances: Sequence[Instance],
    guides: Sequence[Callable[[Pool, Graph, Output], int]] = (),
) -> list[float]:
    """Each instance's objective. `guides`, one for each, may decide for the agent."""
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
        for (index, player, actor, pool), graph, output in zip(turns, graphs, outputs, strict=True):
            action = guides[index](pool, graph, output) if guides else actor.decide(pool, output)
            go_on(index, player, actor, player.step(action))
    return values
