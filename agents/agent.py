"""A trained network as a policy."""

import hashlib
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax

from agents.features.market import MarketFeatures, market_graph
from agents.features.pool import Graph, Rows, graph_of, view_of
from agents.network import NUMPY, Output, forward
from agents.planning import logits_of, plan_pools
from agents.runs import START, WEIGHTS, Config, read_arrays, read_config, read_weights
from baselines.adaptive.policy import Adaptive
from baselines.planner import due_edges
from hypermatch_env import MisfitError, Policy, Pool, Setting
from hypermatch_env.base.arrays import Flags
from hypermatch_env.base.storage import PathLike
from hypermatch_env.engine.player import Plan
from hypermatch_env.engine.states import worthwhile
from hypermatch_env.policy import Lottery, Remark, set_by_reset

_MOST_EDGES_PER_ARRIVAL = 200
_MOST_EDGES_PER_STAY = 180  # This limit holds only where deadlines are hidden.
_TOO_LATE = Remark("it commits only at deadlines, and requests withdrew before theirs")
_DEFERRED = Remark("it was not trained for withdrawals, so adaptive played from the first one on")


@dataclass(eq=False)
class Agent(Policy):
    """Acts on the gains that its network gives the live edges. `load_agent` makes one from a run.

    Attributes:
        algo: The name of the trainer that made it.
        weights: The network's weights, by name.
        digest: A hash of the weights, by which reports tell agents apart.
    """

    algo: str
    weights: Mapping[str, Rows] = field(repr=False)
    digest: str = field(init=False)

    knows_wait_costs = False

    def __post_init__(self) -> None:
        content = b"".join(self.weights[name].tobytes() for name in sorted(self.weights))
        self.digest = hashlib.sha256(content).hexdigest()[:16]

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if setting.has_wait_costs and not self.knows_wait_costs:
            raise MisfitError(
                "it was trained where waiting is free, and here waiting has a cost: use adaptive"
            )

    def act(self, pool: Pool) -> int:
        if self.waits_for_deadlines and _shows_withdrawal(pool):
            self.caveats = frozenset({_TOO_LATE})
        if not self.has_choice(pool):
            return 0
        return self.decide(pool, forward(self.weights, self.see(pool), NUMPY))

    @property
    def waits_for_deadlines(self) -> bool:
        """Whether it commits only at deadlines, where it is shown them."""
        return self.decisions == "deadline" or self.algo == "hindsight"

    def has_choice(self, pool: Pool) -> bool:
        """Whether the agent might do anything but wait in this pool."""
        return bool(self.offered(pool).any())

    def offered(self, pool: Pool) -> Flags:
        """For each live edge, whether the agent may commit it now."""
        return pool.urgent if self.decisions == "deadline" else np.ones_like(pool.urgent)

    @abstractmethod
    def see(self, pool: Pool) -> Graph:
        """The network's input."""

    @abstractmethod
    def decide(self, pool: Pool, output: Output) -> int:
        """The action, given the network's output for the pool that it saw last."""


class PlanningAgent(Agent):
    """Reads the episode's past, and plans at the network's prices. `hindsight` trains it."""

    _features = set_by_reset()

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        self._features = MarketFeatures()

    def recall(self, pool: Pool) -> None:
        self._features.catch_up(pool)

    def offered(self, pool: Pool) -> Flags:
        return due_edges(pool)

    def see(self, pool: Pool) -> Graph:
        self._view = view_of(pool)
        return market_graph(self._view, self._features.of(pool, pool.rows))

    def decide(self, pool: Pool, output: Output) -> int:
        return Plan(np.flatnonzero(plan_pools(self._view, output)), pool.time + 1)


class ReactingAgent(Agent):
    """Reads only what an observation holds, and commits the best offered edge. `ppo` trains it."""

    decisions = "deadline"

    def see(self, pool: Pool) -> Graph:
        return graph_of(pool)

    def decide(self, pool: Pool, output: Output) -> int:
        return pool.best(output.gains, among=self.offered(pool) & (output.gains > 0))


class ShippedAgent(PlanningAgent):
    """Leaves to `adaptive` the markets in which its network is unproved or worse.

    Those are the crowded ones, and those in which requests withdraw before a due time.
    """

    _defers = set_by_reset()

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._adaptive, self._defers = Adaptive(), False
        self._adaptive.reset(setting, rng)

    def wake_at(self, pool: Pool) -> float | None:
        return self._adaptive.wake_at(pool) if self._defers else None

    def recall(self, pool: Pool) -> None:
        super().recall(pool)
        self._adaptive.recall(pool)

    def act(self, pool: Pool) -> int:
        if self._defers or _shows_withdrawal(pool):
            self._defers, self.caveats = True, frozenset({_DEFERRED})
            return self._adaptive.act(pool)
        self._adaptive.watch(pool)
        if not self.has_choice(pool):
            return 0
        market, is_hidden = self._features.market(pool), pool.setting.deadline_kind == "hidden"
        is_crowded = not market.small or market.degree * market.stay > _MOST_EDGES_PER_STAY
        if market.degree > _MOST_EDGES_PER_ARRIVAL or (is_crowded and is_hidden):
            return self._adaptive.act(pool)
        return super().act(pool)


class RandomisedAgent(Lottery, ReactingAgent):
    """Draws its actions, with the softmax of the network's gains as their chances."""

    def chances(self, pool: Pool, memory: Any) -> tuple[dict[int, float], None]:
        actions = worthwhile(pool, self.decisions)
        if len(actions) == 1:
            return {0: 1.0}, None
        gains = forward(self.weights, self.see(pool), NUMPY).gains
        return dict(zip(actions, softmax(logits_of(gains)[actions]).tolist(), strict=True)), None


def _shows_withdrawal(pool: Pool) -> bool:
    """Whether a recent vertex has withdrawn, although deadlines are shown."""
    recent = pool.past.timing["withdrawal"][-2 * pool.setting.d :]
    return pool.setting.deadline_kind != "hidden" and bool(recent.min() < np.inf)


_KINDS = {"hindsight": PlanningAgent, "ppo": ReactingAgent, "worst": RandomisedAgent}


def agent_of(config: Config, weights: Mapping[str, Rows]) -> Agent:
    """The agent of a run, with these weights."""
    kind: Any = _KINDS[config.algo]
    if config.algo == "hindsight" and not config.priced:
        from agents.legacy import Format1Agent, Format2Agent

        kind = Format2Agent if config.soft else Format1Agent
    agent = kind(config.algo, weights)
    agent.knows_wait_costs = config.wait_costs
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


def pretrained() -> Agent:
    """The shipped agent, which was trained on generated instances only."""
    # Its config is not read, as checking one imports pydantic, which takes a tenth of a second.
    weights, _ = read_arrays(Path(__file__).parent / "shipped" / WEIGHTS)
    return ShippedAgent("hindsight", weights)
