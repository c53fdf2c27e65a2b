"""Policy gradient against an adversary, which weighs instances by how badly the agent does.

An instance's gap is the `log_gap` of the agent's expected ratio on it, and is 0 at the optimum.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.special import softmax

from agents.agent import Agent
from agents.features.pool import Rows, join
from agents.network import NUMPY, forward
from agents.planning import SHARPNESS, logits_of
from agents.runs import Config
from agents.training.adversarial.buffer import InstanceBuffer
from agents.training.adversarial.gradients import Exact, Sampled
from agents.training.curriculum import Curriculum
from agents.training.trainer import Trainer
from agents.training.validator import bound_of
from hypermatch_env import HyperMatchError, Instance
from hypermatch_env.base.arrays import Floats
from hypermatch_env.offline.ratio import ratio
from hypermatch_env.scoring.worst_case import log_gap

_ROUND_EFFORT = 5000  # A round draws instances of this total effort.
_UPDATES = 200  # A round has at most this many optimiser steps.
_BATCH, _SAMPLED_BATCH = 96, 4  # A step takes this many instances, if exact and if sampled.
_LEARNING_RATE = 3e-3
_HOTTEST, _COLDEST = 0.05, 0.005  # The adversary's temperature, in units of gap, falls like this.
_NONE = np.empty(0, np.float32)


def check_source(instances: list[Instance], search: bool) -> None:
    """Refuse instances that have no worst ratio, or that the search cannot add to."""
    if len({x.objective for x in instances}) > 1:
        raise HyperMatchError("a worst ratio needs one objective, not both max and min")
    if search:
        InstanceBuffer(instances)  # Its constructor checks them.


class WorstCaseTrainer(Trainer):
    """The trainer of `score="worst"`. It is its own validator."""

    def __init__(self, config: Config, curriculum: Curriculum) -> None:
        super().__init__(config)
        self.optimizer = torch.optim.Adam(self.network.parameters(), fused=True)
        self._curriculum, self._validation = curriculum, list(dict.fromkeys(curriculum.validation))
        self._sign = 1 if self._validation[0].objective == "max" else -1
        self._buffer = InstanceBuffer(self._validation) if config.search else None
        self._studied: dict[Instance, tuple[float, Exact | None]] = {}

    def play_round(self, number: int, rng: np.random.Generator) -> tuple[int, float]:
        if self._buffer:
            agent = self.agent()
            gap = self._gap(self._buffer.instances, dict(agent.weights), rng)
            self._buffer.search(agent, gap, rng)
        drawn = self._curriculum.episodes(rng, _ROUND_EFFORT) + self._curriculum.known
        instances = list(dict.fromkeys(drawn + self._gathered))
        self._studied = {x: self._study(x) for x in instances + self._validation}
        gap = self._gap(instances, self.network.arrays(), rng)
        is_exact = all(self._studied[x][1] for x in instances)
        size = _BATCH if is_exact else _SAMPLED_BATCH
        updates = min(4 * (number + 1), _UPDATES if is_exact else _UPDATES // 20)
        temperature, steps = max(_HOTTEST / (1 + number / 4), _COLDEST), 0
        self.optimizer.param_groups[0]["lr"] = _LEARNING_RATE / (1 + number / 20)
        for _ in range(updates):
            draws = gap / (4 * temperature) + rng.gumbel(size=len(gap))
            # A quarter of the batch is uniform, so that the agent does not forget easy instances.
            draws[rng.integers(len(draws), size=size // 4)] = math.inf
            batch = np.argsort(-draws, kind="stable")[:size]
            gap[batch], taken = self._update([instances[i] for i in batch], temperature, rng)
            self.blend(min(2 / updates, 1.0))
            steps += taken
        return steps, float(gap.max())

    def ratio_of(self, agent: Agent) -> float:
        """The worst ratio on the validation instances, and on those that the search found."""
        rng = np.random.default_rng(0)
        gap = self._gap(self._validation + self._gathered, dict(agent.weights), rng)
        return math.exp(-self._sign * gap.max())

    def beats(self, one: float, other: float) -> bool:
        """Whether to keep a new agent. A search always does, as old ratios miss later finds."""
        return self.config.search or self._sign * one >= self._sign * other

    def publish(self, folder: Path) -> None:
        if self._buffer:
            self._buffer.publish(folder / "gathered")

    def state(self) -> dict[str, Any]:
        return super().state() | ({"gathered": self._buffer.state()} if self._buffer else {})

    def restore(self, arrays: dict[str, Any]) -> None:
        if self._buffer:
            self._buffer.restore(arrays.pop("gathered"))
        super().restore(arrays)

    @property
    def _gathered(self) -> list[Instance]:
        return self._buffer.instances if self._buffer else []

    def _study(self, instance: Instance) -> tuple[float, Exact | None]:
        """An instance's optimum, and its exact estimator if it is small enough for one."""
        if instance not in self._studied:
            self._studied[instance] = bound_of(instance), Exact.of(instance, self.config.decisions)
        return self._studied[instance]

    def _estimator(
        self, instance: Instance, weights: dict[str, Rows], rng: np.random.Generator
    ) -> Exact | Sampled:
        return self._study(instance)[1] or Sampled(instance, self.config.decisions, weights, rng)

    def _gap(
        self, instances: Sequence[Instance], weights: dict[str, Rows], rng: np.random.Generator
    ) -> Floats:
        found = []
        for instance in instances:
            estimator = self._estimator(instance, weights, rng)
            gains = forward(weights, estimator.graph, NUMPY).gains if estimator.graph else _NONE
            value, _ = estimator.estimate(logits_of(gains))
            found.append(self._gap_at(instance, value))
        return np.array(found)

    def _gap_at(self, instance: Instance, value: float) -> float:
        return min(log_gap(ratio(value, self._study(instance)[0])), log_gap(0))

    def _update(
        self, batch: Sequence[Instance], temperature: float, rng: np.random.Generator
    ) -> tuple[Floats, int]:
        """Take an optimiser step. Returns each instance's gap, and the number of decisions."""
        weights = self.network.arrays()
        estimators = [self._estimator(instance, weights, rng) for instance in batch]
        graphs = [estimator.graph for estimator in estimators if estimator.graph]
        gains = self.network(join(graphs)).gains if graphs else torch.zeros(0)
        ends = np.cumsum([len(x.graph.gains) if x.graph else 0 for x in estimators])
        gap, slopes = np.empty(len(batch)), []
        for i, own in enumerate(np.split(gains.detach().numpy(), ends[:-1])):
            value, gradient = estimators[i].estimate(logits_of(own))
            gap[i] = self._gap_at(batch[i], value)
            slopes.append(-self._sign * SHARPNESS * gradient[1:] / (value or 1.0))
        if graphs:
            shares = softmax(gap / temperature)
            slope = np.concatenate([share * x for share, x in zip(shares, slopes, strict=True)])
            self.descend(gains, torch.from_numpy(slope.astype(np.float32)))
        return gap, sum(estimator.steps for estimator in estimators)
