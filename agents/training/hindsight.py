"""Fit what hindsight says of the states that the agent itself reaches.

On narrow windows that is the next decision's value, and on wide ones the LP's prices.
"""

from functools import partial
from typing import Any

import numpy as np
import torch

from agents.graph import join
from agents.planning import is_narrow
from agents.runs import Config
from agents.torch_network import HypergraphNetwork
from agents.training.curriculum import Curriculum
from agents.training.differences import TemporalDifferences
from agents.training.losses import loss_of
from agents.training.lp_prices import LpPrices
from agents.training.rollouts import play_all
from agents.training.trainer import Trainer
from hypermatch_env.scoring.workers import Workers

_ROUND_EFFORT = 16_000
_EPOCHS = 2
_BATCH_ROWS = 2000  # vertices and edges
_LEARNING_RATE = 3e-3

State = dict[str, Any]


class Hindsight(Trainer):
    """The `hindsight` trainer. Several jobs each play and learn a round, and take their mean."""

    def __init__(self, config: Config, curriculum: Curriculum, jobs: int = 1) -> None:
        network = HypergraphNetwork(*config.sizes)
        optimizer = torch.optim.Adam(network.parameters(), fused=True)
        super().__init__(config, network, network, optimizer)
        self._curriculum, self._jobs = curriculum, jobs

    def play_round(self, number: int, rng: np.random.Generator) -> tuple[int, float]:
        if self._jobs == 1:
            return self._learn(number, rng)
        work = partial(_round_apart, self.config, self._curriculum, self.state(), number)
        done = dict(Workers(self._jobs).run(work, list(enumerate(rng.spawn(self._jobs)))))
        steps, losses, states = zip(*(done[job] for job in range(self._jobs)), strict=True)
        states = tuple(x for x in states if len(x) == max(map(len, states)))  # those that learned
        self.restore({k: np.asarray(np.mean([x[k] for x in states], axis=0)) for k in states[0]})
        return sum(steps), float(np.mean(losses))

    def _learn(self, number: int, rng: np.random.Generator) -> tuple[int, float]:
        instances = self._curriculum.episodes(rng, min(2000 * (number + 1), _ROUND_EFFORT))
        labellers = [
            TemporalDifferences(x, rng) if is_narrow(x.n, x.d) else LpPrices(x) for x in instances
        ]
        play_all(self.agent(), instances, [labeller.play for labeller in labellers])
        lessons = [lesson for labeller in labellers for lesson in labeller.lessons]
        rows = sum(len(lesson.graph.scales) + len(lesson.graph.gains) for lesson in lessons)
        labels = sum(len(lesson.labels) for lesson in lessons)
        batches = min(-(-rows // _BATCH_ROWS), len(lessons))
        self.optimizer.param_groups[0]["lr"] = _LEARNING_RATE / (1 + number / 6) ** 0.7
        losses = []
        for _ in range(_EPOCHS if lessons else 0):
            for indices in np.array_split(rng.permutation(len(lessons)), batches):
                batch = [lessons[i] for i in indices]
                graph = join([lesson.graph for lesson in batch])
                loss = loss_of(batch, graph, self.network(graph)) * (batches / labels)
                self.optimizer.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, foreach=True)
                self.optimizer.step()
                self.blend(min(8 / (number + 1) / (_EPOCHS * batches), 1.0))
                losses.append(loss.item())
        # Where nobody can wait there are no lessons, and the budget must still run out.
        steps = len(lessons) or sum(int((x.playable.gains > 0).sum()) for x in instances)
        return steps, float(np.mean(losses or 0.0))


def _round_apart(
    config: Config,
    curriculum: Curriculum,
    state: State,
    number: int,
    task: tuple[int, np.random.Generator],
) -> tuple[int, tuple[int, float, State]]:
    torch.set_num_threads(1)
    trainer, (job, rng) = Hindsight(config, curriculum), task
    trainer.restore(state)
    return job, (*trainer.play_round(number, rng), trainer.state())
