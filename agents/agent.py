"""A trained network as a policy."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from agents.graph import Graph, Rows
from agents.history import graph_of, make_memory
from agents.network import NUMPY, forward
from agents.runs import read_config, read_weights
from baselines.reopt import replan
from hypermatch_env.base.arrays import Flags, Floats
from hypermatch_env.base.storage import PathLike
from hypermatch_env.engine.player import Plan
from hypermatch_env.engine.pool import Pool, Setting
from hypermatch_env.policy import Policy, set_by_reset


@dataclass(eq=False)
class Agent(Policy):
    """Acts on the gains that its network gives the live edges.

    One trained by `hindsight` reads the episode's history and hands the gains to `reopt`'s planner.
    One trained by `ppo` reads only what an observation holds, and commits the best edge on offer.
    """

    algo: str
    weights: Mapping[str, Rows] = field(repr=False)
    digest: str = field(init=False)

    decisions = "deadline"
    _memory = set_by_reset()

    def __post_init__(self) -> None:
        content = b"".join(self.weights[name].tobytes() for name in sorted(self.weights))
        self.digest = hashlib.sha256(content).hexdigest()[:16]

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        self._memory = make_memory(setting) if self.algo == "hindsight" else None

    def act(self, pool: Pool) -> int:
        if not self._offered(pool).any():
            return 0
        return self.choose(pool, forward(self.weights, self.see(pool), NUMPY).gains.astype(float))

    def see(self, pool: Pool) -> Graph:
        """The network's input."""
        return graph_of(pool, self._memory)

    def choose(self, pool: Pool, gains: Floats) -> int:
        """The action, given the network's output."""
        if self.algo == "hindsight":
            return Plan(replan(pool, gains), pool.time + 1)
        return pool.best(gains, among=self._offered(pool) & (gains > 0))

    def _offered(self, pool: Pool) -> Flags:
        return pool.urgent if self.decisions == "deadline" else np.ones_like(pool.urgent)


def load_agent(folder: PathLike) -> Agent:
    """The best checkpoint of a training run. Nothing is unpickled."""
    config = read_config(folder)
    agent = Agent(config.algo, read_weights(folder, config))
    if (config.decisions, config.hide_patience) != (agent.decisions, agent.hide_patience):
        agent.decisions, agent.hide_patience = config.decisions, bool(config.hide_patience)
        agent.digest += f" {agent.decisions} {agent.hide_patience}"
    return agent


def pretrained() -> Agent:
    """The shipped agent, trained on generated instances only."""
    return load_agent(Path(__file__).parent / "shipped")
