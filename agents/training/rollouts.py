"""Play many episodes in step, so that the network runs on all their pools at once."""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from agents.agent import Agent
from agents.graph import Graph, join
from agents.network import NUMPY, forward
from hypermatch_env.engine.player import Player
from hypermatch_env.engine.pool import Pool, Setting
from hypermatch_env.instance import Instance

_AT_ONCE = 64


def play_all(
    agent: Agent,
    instances: Sequence[Instance],
    watch: Callable[[int, Pool, Graph], None] | None = None,
) -> list[float]:
    """Each instance's objective. `watch` gets its index and the state at each decision."""
    values, rng = [0.0] * len(instances), np.random.default_rng(0)
    waiting = list(enumerate(instances))[::-1]
    playing: list[tuple[int, Player, Agent, Pool]] = []

    def go_on(index: int, player: Player, actor: Agent, pool: Pool | None) -> None:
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
        gains, start = forward(agent.weights, join(graphs), NUMPY).gains.astype(float), 0
        for (index, player, actor, pool), graph in zip(turns, graphs, strict=True):
            if watch:
                watch(index, pool, graph)
            action = actor.choose(pool, gains[start : start + len(graph.gains)])
            go_on(index, player, actor, player.step(action))
            start += len(graph.gains)
    return values
