"""A randomised agent's expected objective on one instance, and its gradient in the logits.

An estimator's `graph` holds the pools of its decisions side by side, or is None if there are none.
Logits and gradients have the shape [1 + the graph's edges]: waiting first, and then each edge.
"""

import math

import numpy as np
from scipy.special import softmax

from agents.features.pool import Graph, Rows, graph_of, join
from agents.network import NUMPY, forward
from agents.planning import logits_of
from hypermatch_env import Instance, Pool
from hypermatch_env.base.arrays import Floats, Records, record
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.engine.player import Player
from hypermatch_env.engine.states import explore, worthwhile
from hypermatch_env.policy import Lottery

# A move leads from `state` to the state `to`, and adds `value` to the objective.
_MOVE = record(state=np.int64, logit=np.int64, value=np.float64, to=np.int64, chance=np.float64)
# A state has its largest logit, its softmax's divisor, its value, and the chance of reaching it.
_STATE = record(top=np.float64, odds=np.float64, value=np.float64, reached=np.float64)
_EPISODES = 4  # A sampled estimate plays this many episodes.


class _Decisions:
    """Collects the graphs of the pools in which the agent has a choice."""

    def __init__(self, decisions: str) -> None:
        self.graphs: list[Graph] = []
        self._decisions, self._edges = decisions, 0

    def add(self, pool: Pool) -> tuple[list[int], list[int]]:
        """Add a pool. Returns its actions, and the index of each one's logit."""
        actions = worthwhile(pool, self._decisions)
        logits = [action and self._edges + action for action in actions]
        if len(actions) > 1:
            self.graphs.append(graph_of(pool))
            self._edges += len(pool.ids)
        return actions, logits


class Exact:
    """The exact estimator, which follows every pool that a small instance can reach."""

    def __init__(self, moves: Records, graphs: list[Graph]) -> None:
        self._moves, self.graph, self.steps = moves, join(graphs) if graphs else None, len(graphs)

    @classmethod
    def of(cls, instance: Instance, decisions: str) -> "Exact | None":
        """The estimator for an instance, or None if that is too large."""
        seen, logits = _Decisions(decisions), list[int]()

        def options(pool: Pool, _: None) -> tuple[list[int], None]:
            actions, own = seen.add(pool)
            logits.extend(own)
            return actions, None

        if (moves := explore(Player(instance), options, Lottery.most_moves)) is None:
            return None
        rows = [(x.state, logit, x.value, x.to, 0) for x, logit in zip(moves, logits, strict=True)]
        return cls(np.array(rows, _MOVE), seen.graphs)

    def estimate(self, logits: Floats) -> tuple[float, Floats]:
        """The expected objective, and its gradient."""
        gradient = np.zeros(len(logits))
        states = np.zeros(self._moves[-1].state + 2, _STATE)  # The last one stands for the end.
        return _differentiate(self._moves, logits, states, gradient), gradient


class Sampled:
    """The score-function estimator, from a few episodes with their mean as the baseline."""

    def __init__(
        self, instance: Instance, decisions: str, weights: dict[str, Rows], rng: np.random.Generator
    ) -> None:
        seen, player, values = _Decisions(decisions), Player(instance), []
        scores: list[tuple[int, list[int], Floats]] = []
        for episode in range(_EPISODES):
            pool = player.restart(decisions)
            while pool is not None:
                (actions, logits), choice = seen.add(pool), 0
                if len(actions) > 1:
                    gains = forward(weights, seen.graphs[-1], NUMPY).gains
                    chances = softmax(logits_of(gains)[actions])
                    choice = int(rng.choice(len(actions), p=chances))
                    scores.append((episode, logits, (np.arange(len(actions)) == choice) - chances))
                pool = player.step(actions[choice])
            values.append(player.value)
        self._values, self._scores = np.array(values), scores
        self.graph, self.steps = join(seen.graphs) if seen.graphs else None, len(seen.graphs)

    def estimate(self, logits: Floats) -> tuple[float, Floats]:
        """The mean objective, and an estimate of the expectation's gradient."""
        mean, gradient = float(self._values.mean()), np.zeros(len(logits))
        for episode, rows, score in self._scores:
            gradient[rows] += (self._values[episode] - mean) / (_EPISODES - 1) * score
        return mean, gradient


@lean_kernel
def _differentiate(moves: Records, logits: Floats, states: Records, gradient: Floats) -> float:
    """Return the expected objective and fill in its gradient. Moves lead only to later states."""
    for i in range(len(moves)):
        state = states[moves[i].state]
        state.top = max(state.top, logits[moves[i].logit])
    for i in range(len(moves)):
        move = moves[i]
        move.chance = math.exp(logits[move.logit] - states[move.state].top)
        states[move.state].odds += move.chance
    for i in range(len(moves) - 1, -1, -1):
        move = moves[i]
        move.chance /= states[move.state].odds
        states[move.state].value += move.chance * (move.value + states[move.to].value)
    states[0].reached = 1.0
    for i in range(len(moves)):
        move = moves[i]
        state, after = states[move.state], states[move.to]
        flow = state.reached * move.chance
        after.reached += flow
        gradient[move.logit] += flow * (move.value + after.value - state.value)
    return states[0].value
