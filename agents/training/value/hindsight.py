"""Fit what hindsight says of the states that the agent itself reaches.

On narrow windows that is the next decision's value, and on wide ones the LP's prices.
"""

from functools import partial
from typing import Any

import numpy as np
import torch

from agents.features.pool import join
from agents.planning import is_narrow
from agents.runs import Config
from agents.training.curriculum import Curriculum
from agents.training.rollouts import play_all
from agents.training.trainer import Trainer
from agents.training.value.differences import TemporalDifferences
from agents.training.value.losses import loss_of
from agents.training.value.lp_prices import LpPrices
from hypermatch_env.scoring.workers import Workers

_ROUND_EFFORT = 16_000
_EPOCHS = 2
_BATCH_ROWS = 2000  # vertices and edges
_LEARNING_RATE = 3e-3

State = dict[str, Any]


class Hindsight(Trainer):
    """The `hindsight` trainer. Several jobs each play and learn a round, and take their mean."""

    def __init__(self, config: Config, curriculum: Curriculum, workers: Workers) -> None:
        super().__init__(config)
        self._curriculum, self._workers = curriculum, workers

    def play_round(self, number: int, rng: np.random.Generator) -> tuple[int, float]:
        if (jobs := self._workers.jobs) == 1:
            return self._learn(number, rng)
        work = partial(_round_apart, self.config, self._curriculum, self.state(), number)
        done = dict(self._workers.run(work, list(enumerate(rng.spawn(jobs)))))
        steps, losses, states = zip(*(done[job] for job in range(jobs)), strict=True)
        states = tuple(x for x in states if len(x) == max(map(len, states)))  # those that learned
        self.restore({k: np.asarray(np.mean([x[k] for x in states], axis=0)) for k in states[0]})
        return sum(steps), float(np.mean(losses))

    def _learn(self, number: int, rng: np.random.Generator) -> tuple[int, float]:
        instances = self._curriculum.episodes(rng, min(2000 * (number + 1), _ROUND_EFFORT))
        labellers = [
            TemporalDifferences(x, rng) if is_narrow(x.n, x.d) else LpPrices(x) for x in instances
        ]
        play_all(self.agent(), instances, [labeller.play for labeller in labellers])
        samples = [sample for labeller in labellers for sample in labeller.samples]
        rows = sum(len(sample.graph.scales) + len(sample.graph.gains) for sample in samples)
        labels = sum(len(sample.labels) for sample in samples)
        batches = min(-(-rows // _BATCH_ROWS), len(samples))
        self.optimizer.param_groups[0]["lr"] = _LEARNING_RATE / (1 + number / 6) ** 0.7
        losses = []
        for _ in range(_EPOCHS if samples else 0):
            for indices in np.array_split(rng.permutation(len(samples)), batches):
                batch = [samples[i] for i in indices]
                graph = join([sample.graph for sample in batch])
                loss = loss_of(batch, graph, self.network(graph)) * (batches / labels)
                self.descend(loss)
                self.blend(min(8 / (number + 1) / (_EPOCHS * batches), 1.0))
                losses.append(loss.item())
        # Where nobody can wait there are no samples, and the budget must still run out.
        steps = len(samples) or sum(int((x.playable.gains > 0).sum()) for x in instances)
        return steps, float(np.mean(losses or 0.0))


def _round_apart(
    config: Config,
    curriculum: Curriculum,
    state: State,
    number: int,
    task: tuple[int, np.random.Generator],
) -> tuple[int, tuple[int, float, State]]:
    torch.set_num_threads(1)
    trainer, (job, rng) = Hindsight(config, curriculum, Workers()), task
    trainer.restore(state)
    return job, (*trainer.play_round(number, rng), trainer.state())
