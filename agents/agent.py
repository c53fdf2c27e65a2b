"""A trained network as a policy."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax

from agents.features.episode import EpisodeFeatures
from agents.features.market import MarketFeatures
from agents.features.pool import Graph, Rows, graph_of
from agents.network import BASE_HEAD, NUMPY, TEMPERATURE_HEAD, Output, forward
from agents.planning import commits_for, is_narrow, logits_of, narrow_plan, on_offer, wide_plan
from agents.runs import START, Config, read_config, read_weights
from baselines.adaptive.policy import Adaptive
from baselines.reopt import replan
from hypermatch_env import HyperMatchError, Policy, Pool, Setting
from hypermatch_env.base.arrays import Flags, Floats
from hypermatch_env.base.storage import PathLike
from hypermatch_env.base.validation import whole_number
from hypermatch_env.engine.player import Plan
from hypermatch_env.engine.states import worthwhile
from hypermatch_env.offline.soft_maxima import MOST_VERTICES
from hypermatch_env.policy import Lottery, set_by_reset

_DENSEST = 200  # edges for each arrival
_DENSEST_HIDDEN = 180  # edges in a vertex's life


@dataclass(eq=False)
class Agent(Policy):
    """Acts on the gains that its network gives the live edges.

    One trained by `hindsight` reads the episode's history and plans with those gains.
    One trained by `ppo` reads only what an observation holds, and commits the best edge on offer.
    """

    algo: str
    weights: Mapping[str, Rows] = field(repr=False)
    digest: str = field(init=False)

    decisions = "deadline"
    _is_soft = False  # whether it also reads the prices of the past, and plans by soft values
    _is_priced = False  # whether it reads and corrects `adaptive`'s prices instead
    _features = set_by_reset()

    def __post_init__(self) -> None:
        content = b"".join(self.weights[name].tobytes() for name in sorted(self.weights))
        self.digest = hashlib.sha256(content).hexdigest()[:16]
        if TEMPERATURE_HEAD in self.weights:
            self._is_soft, self.decisions = True, "any"
            self._is_priced = BASE_HEAD in self.weights

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        if self._is_priced:
            self._features = MarketFeatures()
        elif self.algo == "hindsight":
            self._features = EpisodeFeatures(setting, self._is_soft)
        else:
            self._features = None

    def act(self, pool: Pool) -> int:
        if not self.has_choice(pool):
            return 0
        return self.decide(pool, forward(self.weights, self.see(pool), NUMPY))

    def has_choice(self, pool: Pool) -> bool:
        """Whether the agent might do anything but wait in this pool."""
        if self._is_soft:
            return len(on_offer(pool)) > 0
        return bool(self._offered(pool).any())

    def see(self, pool: Pool) -> Graph:
        """The network's input."""
        if isinstance(self._features, EpisodeFeatures) and self._features.d != pool.setting.d:
            self._features = EpisodeFeatures(pool.setting, self._is_soft)  # as in a dispatcher
        return self._features.graph(pool) if self._features else graph_of(pool)

    def decide(self, pool: Pool, output: Output) -> int:
        """The action, given the network's output."""
        if self._is_priced:
            return Plan(np.flatnonzero(commits_for(self._features.view, output)), pool.time + 1)
        if not self._is_soft:
            return self.choose(pool, output.gains.astype(float))
        if is_narrow(pool.setting.n, pool.setting.d) and len(pool.vertices) <= MOST_VERTICES:
            return narrow_plan(pool, output)
        return wide_plan(pool, output)

    def choose(self, pool: Pool, gains: Floats) -> int:
        """The action, given only gains."""
        if self.algo == "hindsight":
            return Plan(replan(pool, gains, pool.urgent, round_lp=True), pool.time + 1)
        return pool.best(gains, among=self._offered(pool) & (gains > 0))

    def _offered(self, pool: Pool) -> Flags:
        return pool.urgent if self.decisions == "deadline" else np.ones_like(pool.urgent)


class ShippedAgent(Agent):
    """Leaves to `adaptive` the crowded markets, in which its network is unproved or worse."""

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._planner = Adaptive()
        self._planner.reset(setting, rng)

    def act(self, pool: Pool) -> int:
        if not self.has_choice(pool):
            return 0
        market = self._features.traits.market(pool)
        is_crowded = not market.narrow or market.degree * market.life > _DENSEST_HIDDEN
        if market.degree > _DENSEST or (is_crowded and pool.setting.deadline_kind == "hidden"):
            return self._planner.act(pool)
        return super().act(pool)


class RandomisedAgent(Lottery, Agent):
    """Draws its actions, at chances that depend only on what an observation holds."""

    def chances(self, pool: Pool, memory: Any) -> tuple[dict[int, float], None]:
        actions = worthwhile(pool, self.decisions)
        if len(actions) == 1:
            return {0: 1.0}, None
        gains = forward(self.weights, graph_of(pool), NUMPY).gains
        return dict(zip(actions, softmax(logits_of(gains)[actions]).tolist(), strict=True)), None


def agent_of(config: Config, weights: Mapping[str, Rows]) -> Agent:
    """The agent of a run, with these weights."""
    agent = (RandomisedAgent if config.algo == "worst" else Agent)(config.algo, weights)
    if (config.decisions, config.hide_patience) != (agent.decisions, agent.hide_patience):
        agent.decisions, agent.hide_patience = config.decisions, bool(config.hide_patience)
        agent.digest += f" {agent.decisions} {agent.hide_patience}"
    return agent


def load_agent(folder: PathLike) -> Agent:
    """The best checkpoint of a training run. Nothing is unpickled."""
    config = read_config(folder)
    return agent_of(config, read_weights(folder, config))


def starting_agent(folder: PathLike) -> Agent:
    """The agent that a fine-tuned run began as."""
    config = read_config(folder)
    return agent_of(config, read_weights(folder, config, START))


def pretrained(version: int = 3) -> Agent:
    """A shipped agent, by default the newest. All are trained on generated instances only."""
    folder = Path(__file__).parent / "shipped" / str(whole_number("version", version, least=1))
    if not folder.is_dir():
        raise HyperMatchError(f"version must be 1, 2 or 3, not {version}")
    agent = load_agent(folder)
    return ShippedAgent(agent.algo, agent.weights) if agent._is_priced else agent
