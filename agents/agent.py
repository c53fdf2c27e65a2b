"""A trained network as a policy."""

import hashlib
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax

from agents.features.delay import OUTLOOK, Prospects
from agents.features.market import MarketFeatures, market_graph
from agents.features.pool import Graph, Rows, graph_of, view_of
from agents.network import NUMPY, Output, forward
from agents.planning import logits_of, play_pools
from agents.runs import CHECKPOINT, START, WEIGHTS, Config, read_arrays, read_config, read_weights
from baselines.adaptive.delay import LAST_SEEN, note_waiting
from baselines.adaptive.pace import Pace
from baselines.planner import due_edges
from baselines.prices import clipped_features
from hypermatch_env import HyperMatchError, MisfitError, Policy, Pool, Setting
from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.base.storage import PathLike
from hypermatch_env.base.waiting import INSTANT
from hypermatch_env.engine.player import Plan
from hypermatch_env.engine.pool import PerVertex
from hypermatch_env.engine.states import worthwhile
from hypermatch_env.policy import Lottery, Remark, set_by_reset

_FAR = 4.0  # A feature counts as at most this many standard deviations from its mean.
_OVERDUE = 4  # It looks again if the next arrival takes this many times as long as expected.
_OTHER_FEATURES = Remark("it was trained on other features than this market has")
_TOO_LATE = Remark("it commits only at deadlines, and requests withdrew before theirs")


@dataclass(eq=False)
class Agent(Policy):
    """Acts on the gains that its network gives the live edges. `load_agent` makes one from a run.

    Attributes:
        algo: The name of the trainer that made it.
        weights: The network's weights, by name.
        digest: A hash of the weights, by which reports tell agents apart.
        track: The suite's track on which it was trained, or None if that is not known.
        steps: The steps that it was trained for, or None if that is not known.
    """

    algo: str
    weights: Mapping[str, Rows] = field(repr=False)
    digest: str = field(init=False)
    track: str | None = field(default=None, init=False, repr=False)
    steps: int | None = field(default=None, init=False, repr=False)

    knows_wait_costs = False

    def __post_init__(self) -> None:
        content = b"".join(self.weights[name].tobytes() for name in sorted(self.weights))
        self.digest = hashlib.sha256(content).hexdigest()[:16]

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if setting.has_wait_costs and not self.knows_wait_costs:
            raise MisfitError(
                "it was trained where waiting is free, and here waiting has a cost: "
                "use pretrained or adaptive"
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
    """Reads the episode's past, and plans at the network's prices. `hindsight` trains it.

    Attributes:
        commits_early: Whether it was trained to commit before a deadline where delay matters.
        feature_means: The means of the features that its network reads, if it reads any.
        feature_spreads: Their standard deviations.
    """

    commits_early = False
    feature_means: Sequence[float] = ()
    feature_spreads: Sequence[float] = ()
    _features, _last_seen = set_by_reset(), set_by_reset()

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        self._features, self._last_seen = MarketFeatures(), PerVertex(dtype=LAST_SEEN)
        self._has_risk = self.commits_early and setting.deadline_kind == "hidden"
        self._pace, self._in_burst = Pace(), False
        self._fit = 0  # The prospects go with the fit at so many arrivals.

    def recall(self, pool: Pool) -> None:
        self._watch(pool)
        self._features.catch_up(pool)

    def act(self, pool: Pool) -> int:
        self._watch(pool)
        self._pace, self._in_burst = Pace(), False
        if self._is_early(pool) and len(pool.ids) and pool.setting.has_clock:
            arrivals = pool.past.timing["arrival"]
            self._in_burst = len(arrivals) > 1 and arrivals[-2] == pool.now
            pace, silence = Pace.of(pool), pool.now - arrivals[-1]
            overdue = pool.now + _OVERDUE * max(pace.step, silence, INSTANT)
            self._pace = pace._replace(look_again=min(pace.look_again, overdue))
        return super().act(pool)

    def wake_at(self, pool: Pool) -> float | None:
        """It looks again when a burst is over, the pace changes or a grace ends."""
        if not (pool.setting.has_clock and self._is_early(pool)):
            return None
        if self._in_burst:
            return pool.now + INSTANT
        wake, _ = self._pace.next_look(pool)
        return wake if wake < np.inf else None

    @property
    def waits_for_deadlines(self) -> bool:
        return not self.commits_early

    def offered(self, pool: Pool) -> Flags:
        if not self._is_early(pool):
            return due_edges(pool)
        if self._in_burst:  # More may come at this very moment.
            return (pool.gains > 0) & pool.urgent
        return (pool.gains > 0) | pool.releases

    def see(self, pool: Pool) -> Graph:
        self._view = view = view_of(pool)
        view.pools["early"], view.pools["step"] = self._is_early(pool), self._pace.step
        features = self._features.of(pool, np.append(pool.rows, len(pool.past.patience) - 1))
        features, newest = features[:-1], features[-1:]
        outlook = np.zeros(1, OUTLOOK)
        if self._is_early(pool):
            if self._fit != (fit := newest["fitted_at"][0]):
                known = self._features.predictor, self._last_seen.of(pool), self._pace.mean
                self._prospects, self._fit = Prospects(pool, *known), fit
            features["prospect"] = self._prospects.of(pool, pool.rows, self._pace)
            outlook = self._prospects.outlook
        graph = market_graph(view, features, newest["trend"], outlook)
        if not (self._is_early(pool) or newest["unit"][0]):
            # Live, an edge that is found late is no part of the past. No price can rest on it.
            graph = graph._replace(scales=0 * graph.scales)
        self._graph = self.as_input(graph, self.standardised(pool, pool.rows))
        return self._graph

    def standardised(self, pool: Pool, rows: Ints | slice) -> Floats:
        """The features of some rows of the past. They count as 0 in a market with other ones."""
        features, width = clipped_features(pool, rows), len(self.feature_means)
        if features.shape[1] != width or pool.setting.feature_kind != "plain":
            self.caveats |= {_OTHER_FEATURES} if width else set()
            return np.zeros((len(features), width))
        return ((features - self.feature_means) / self.feature_spreads).clip(-_FAR, _FAR)

    def as_input(self, graph: Graph, standardised: Floats) -> Graph:
        """The graph with the columns that this network was made for, and then those features."""
        known = graph.vertices[:, : len(self.weights["vertex"]) - len(self.feature_means)]
        return graph._replace(vertices=np.hstack([known, standardised], dtype=np.float32))

    def decide(self, pool: Pool, output: Output) -> int:
        chosen = play_pools(self._view, self._graph, output)
        if pool.setting.has_wait_costs:
            released = pool.rows[pool.places[chosen & pool.releases, 0]]
            self._last_seen.of(pool)["released"][released] = True
        return Plan(np.flatnonzero(chosen), pool.time + 1)

    def _watch(self, pool: Pool) -> None:
        """Note how long each vertex has waited without withdrawing, and whether any has."""
        seen = self._last_seen.of(pool)
        if self.commits_early:
            note_waiting(seen, pool)
            self._has_risk = self._has_risk or _shows_withdrawal(pool)

    def _is_early(self, pool: Pool) -> bool:
        return self._has_risk or pool.setting.has_wait_costs


class ReactingAgent(Agent):
    """Reads only what an observation holds, and commits the best offered edge. `ppo` trains it."""

    decisions = "deadline"

    def see(self, pool: Pool) -> Graph:
        return graph_of(pool)

    def decide(self, pool: Pool, output: Output) -> int:
        return pool.best(output.gains, among=self.offered(pool) & (output.gains > 0))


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
    if isinstance(agent, PlanningAgent):
        agent.commits_early = config.commits_early
        agent.feature_means, agent.feature_spreads = config.feature_means, config.feature_spreads
    if (config.decisions, config.hide_patience) != (agent.decisions, agent.hide_patience):
        agent.decisions, agent.hide_patience = config.decisions, bool(config.hide_patience)
        agent.digest += f" {agent.decisions} {agent.hide_patience}"
    return agent


def load_agent(folder: PathLike) -> Agent:
    """The best checkpoint of a training run. Nothing is unpickled."""
    config = read_config(folder)
    agent = agent_of(config, read_weights(folder, config))
    agent.track = None if config.is_saved_model else "hindsight"  # All our trainers use hindsight.
    # Outside the protocol, only PPO counts the steps of an environment. A start's are not known.
    is_counted = (config.task or config.algo == "ppo") and not config.start
    for name in (WEIGHTS, CHECKPOINT) if is_counted else ():  # The best may not be the latest.
        with suppress(HyperMatchError):
            agent.steps = _steps_in(read_arrays(Path(folder, name))[1])
    return agent


def starting_agent(folder: PathLike) -> Agent:
    """The agent that a fine-tuned run began as."""
    config = read_config(folder)
    return agent_of(config, read_weights(folder, config, START))


def pretrained() -> Agent:
    """The shipped agent, which was trained on generated instances only."""
    # Its config is not read, as checking one imports pydantic, which takes a tenth of a second.
    weights, notes = read_arrays(Path(__file__).parent / "shipped" / WEIGHTS)
    agent = PlanningAgent("hindsight", weights)
    agent.knows_wait_costs = agent.commits_early = True
    agent.track, agent.steps = "hindsight", _steps_in(notes)
    return agent


def _steps_in(notes: Any) -> int | None:
    """The steps that the notes of a weights file give."""
    steps = notes.get("steps") if isinstance(notes, dict) else None
    return steps if isinstance(steps, int) else None
