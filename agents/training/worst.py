"""Policy gradient against an adversary, which weighs instances by how badly the agent does."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from agents.agent import Agent
from agents.chances import SHARPNESS, logits_of, softmax
from agents.graph import Rows, join
from agents.network import NUMPY, forward
from agents.runs import Config
from agents.torch_network import HypergraphNetwork
from agents.training.curriculum import Curriculum
from agents.training.gathering import Gathering
from agents.training.gradients import Exact, Sampled
from agents.training.trainer import Trainer
from agents.training.validator import bound_of
from hypermatch_env.adversary.climbing import badness_of
from hypermatch_env.base.arrays import Floats
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance
from hypermatch_env.offline.ratio import ratio

_ROUND_EFFORT = 5000  # of new instances from generators
_UPDATES = 200  # in a round, once it has warmed up
_BATCH, _SAMPLED_BATCH = 96, 4
_LEARNING_RATE = 3e-3
_HOTTEST, _COLDEST = 0.05, 0.005  # the adversary's temperature, in badness
_NONE = np.empty(0, np.float32)


def check_source(instances: list[Instance], search: bool) -> None:
    """Refuse instances that have no worst ratio, or that the search cannot add to."""
    if len({x.objective for x in instances}) > 1:
        raise HyperMatchError("a worst ratio needs one objective, not both max and min")
    if search:
        Gathering(instances)


class Worst(Trainer):
    """The trainer of `score="worst"`. It is its own validator."""

    def __init__(self, config: Config, curriculum: Curriculum) -> None:
        network = HypergraphNetwork(*config.sizes)
        optimizer = torch.optim.Adam(network.parameters(), fused=True)
        super().__init__(config, network, network, optimizer)
        self._curriculum, self._validation = curriculum, list(dict.fromkeys(curriculum.validation))
        self._sign = 1 if self._validation[0].objective == "max" else -1
        self._gathering = Gathering(self._validation) if config.search else None
        self._studied: dict[Instance, tuple[float, Exact | None]] = {}

    def play_round(self, number: int, rng: np.random.Generator) -> tuple[int, float]:
        if self._gathering:
            agent = self.agent()
            badness = self._badness(self._gathering.instances, dict(agent.weights), rng)
            self._gathering.search(agent, badness, rng)
        drawn = self._curriculum.episodes(rng, _ROUND_EFFORT) + self._curriculum.known
        instances = list(dict.fromkeys(drawn + self._gathered))
        self._studied = {x: self._study(x) for x in instances + self._validation}
        badness = self._badness(instances, self.network.arrays(), rng)
        is_exact = all(self._studied[x][1] for x in instances)
        size = _BATCH if is_exact else _SAMPLED_BATCH
        updates = min(4 * (number + 1), _UPDATES if is_exact else _UPDATES // 20)
        temperature, steps = max(_HOTTEST / (1 + number / 4), _COLDEST), 0
        self.optimizer.param_groups[0]["lr"] = _LEARNING_RATE / (1 + number / 20)
        for _ in range(updates):
            draws = badness / (4 * temperature) + rng.gumbel(size=len(badness))
            draws[rng.integers(len(draws), size=size // 4)] = math.inf  # lest it forget the easy
            batch = np.argsort(-draws, kind="stable")[:size]
            badness[batch], taken = self._update([instances[i] for i in batch], temperature, rng)
            self.blend(min(2 / updates, 1.0))
            steps += taken
        return steps, float(badness.max())

    def ratio_of(self, agent: Agent) -> float:
        """The worst ratio on the validation instances, and on those gathered."""
        rng = np.random.default_rng(0)
        badness = self._badness(self._validation + self._gathered, dict(agent.weights), rng)
        return math.exp(-self._sign * badness.max())

    def beats(self, one: float, other: float) -> bool:
        """Whether to keep a new agent. With a search, the old ratio was on fewer instances."""
        return self.config.search or self._sign * one >= self._sign * other

    def publish(self, folder: Path) -> None:
        if self._gathering:
            self._gathering.publish(folder / "gathered")

    def state(self) -> dict[str, Any]:
        return super().state() | ({"gathered": self._gathering.state()} if self._gathering else {})

    def restore(self, arrays: dict[str, Any]) -> None:
        if self._gathering:
            self._gathering.restore(arrays.pop("gathered"))
        super().restore(arrays)

    @property
    def _gathered(self) -> list[Instance]:
        return self._gathering.instances if self._gathering else []

    def _study(self, instance: Instance) -> tuple[float, Exact | None]:
        if instance not in self._studied:
            self._studied[instance] = bound_of(instance), Exact.of(instance, self.config.decisions)
        return self._studied[instance]

    def _estimator(
        self, instance: Instance, weights: dict[str, Rows], rng: np.random.Generator
    ) -> Exact | Sampled:
        return self._study(instance)[1] or Sampled(instance, self.config.decisions, weights, rng)

    def _badness(
        self, instances: Sequence[Instance], weights: dict[str, Rows], rng: np.random.Generator
    ) -> Floats:
        found = []
        for instance in instances:
            estimator = self._estimator(instance, weights, rng)
            gains = forward(weights, estimator.graph, NUMPY).gains if estimator.graph else _NONE
            value, _ = estimator.estimate(logits_of(gains))
            found.append(self._badness_at(instance, value))
        return np.array(found)

    def _badness_at(self, instance: Instance, value: float) -> float:
        return min(badness_of(ratio(value, self._study(instance)[0])), badness_of(0))

    def _update(
        self, batch: Sequence[Instance], temperature: float, rng: np.random.Generator
    ) -> tuple[Floats, int]:
        """One step down the adversary's mean of the badness. Returns each one, and the steps."""
        weights = self.network.arrays()
        estimators = [self._estimator(instance, weights, rng) for instance in batch]
        graphs = [estimator.graph for estimator in estimators if estimator.graph]
        gains = self.network(join(graphs)).gains if graphs else torch.zeros(0)
        ends = np.cumsum([len(x.graph.gains) if x.graph else 0 for x in estimators])
        badness, slopes = np.empty(len(batch)), []
        for i, own in enumerate(np.split(gains.detach().numpy(), ends[:-1])):
            value, gradient = estimators[i].estimate(logits_of(own))
            badness[i] = self._badness_at(batch[i], value)
            slopes.append(-self._sign * SHARPNESS * gradient[1:] / (value or 1.0))
        if graphs:
            shares = softmax(badness / temperature)
            slope = np.concatenate([share * x for share, x in zip(shares, slopes, strict=True)])
            self.optimizer.zero_grad()
            gains.backward(torch.from_numpy(slope.astype(np.float32)))
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, foreach=True)
            self.optimizer.step()
        return badness, sum(estimator.steps for estimator in estimators)
