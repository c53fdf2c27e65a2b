"""Fit the network to the value that waiting proved to have, in the pools that it reaches."""

import copy
import uuid
from functools import partial
from typing import Any, cast

import numpy as np
import torch

from agents.agent import PlanningAgent
from agents.hyperparameters import Hyperparameters
from agents.network import Output
from agents.runs import Config
from agents.training.curriculum import Curriculum
from agents.training.rollouts import roll_out
from agents.training.trainer import Trainer
from agents.training.value.labeller import Labeller
from agents.training.value.losses import loss_of
from agents.training.value.samples import Samples
from agents.training.value.soap import Soap
from hypermatch_env.scoring.workers import Workers

State = dict[str, Any]

# In a job's process, this keeps a run's curriculum from round to round, with what it has cached.
_CURRICULA: dict[uuid.UUID, Curriculum] = {}


class HindsightTrainer(Trainer):
    """The `hindsight` trainer. With several jobs, each learns a round and they are averaged."""

    optimizer: Soap

    def __init__(self, config: Config, curriculum: Curriculum, workers: Workers) -> None:
        super().__init__(config)
        self.optimizer = Soap(self.network.parameters())
        self._curriculum, self._workers = copy.copy(curriculum), workers
        self._curriculum.validation = self._curriculum.known = []  # No job needs them.
        self._options = config.hyperparameters or Hyperparameters()
        self._run = uuid.uuid4()

    def play_round(self, number: int, rng: np.random.Generator) -> tuple[int, float]:
        if (jobs := self._workers.jobs) == 1:
            return self._play_and_learn(number, rng)
        work = partial(
            _round_in_job, self.config, {self._run: self._curriculum}, self.state(), number
        )
        done = dict(self._workers.run(work, list(enumerate(rng.spawn(jobs)))))
        steps, losses, states, phases = zip(*(done[job] for job in range(jobs)), strict=True)
        # A job that has never had a sample has no optimiser state, and is left out.
        states = tuple(x for x in states if len(x) == max(map(len, states)))
        self.restore({k: np.asarray(np.mean([x[k] for x in states], axis=0)) for k in states[0]})
        for seconds in phases:
            self.watch.absorb(seconds, 1 / jobs)
        self.watch.lap("waiting for jobs")
        return sum(steps), float(np.mean(losses))

    def _play_and_learn(self, number: int, rng: np.random.Generator) -> tuple[int, float]:
        options = self._options
        most = max(options.round_effort, options.source_effort * len(self._curriculum.groups))
        effort = min(options.first_effort * (number + 1), most)
        instances = self._curriculum.episodes(rng, effort)
        self.watch.lap("instances")
        labeller = Labeller(instances, options, rng)
        roll_out(cast(PlanningAgent, self.agent()), instances, labeller.play, self.watch)
        samples = Samples.join(turns) if (turns := labeller.samples()) else None
        if samples is None or not len(samples.labelled()):
            # No vertex can wait. Count the edges as steps, so that the budget still runs out.
            return sum(int((x.playable.gains > 0).sum()) for x in instances), 0.0
        loss = self._learn(samples, number, rng)
        self.watch.lap("learning")
        if self.config.task:
            # The protocol's budget is in steps of an environment, which takes one for each arrival
            # and for each commit, or at most one for each arrival if it asks only at deadlines.
            return sum(x.n for x in instances) + labeller.commits * self.config.commits_early, loss
        return len(samples.labelled()), loss

    def _learn(self, samples: Samples, number: int, rng: np.random.Generator) -> float:
        """Go through the samples in batches. Returns the mean loss of a label."""
        options, labelled = self._options, samples.labelled()
        rows = (samples.pools["vertices"] + samples.pools["edges"])[labelled].sum()
        labels = sum(np.count_nonzero(~np.isnan(x)) for x in samples.labels)
        batches, total = min(-(-rows // options.batch_rows), len(labelled)), 0.0
        decay = (1 + number / options.decay_rounds) ** options.decay_power
        self.optimizer.param_groups[0]["lr"] = options.learning_rate / decay
        self.optimizer.forget_bases()
        for _ in range(options.epochs):
            for indices in np.array_split(rng.permutation(labelled), batches):
                total += self._fit(samples.take(indices), batches / labels)
                self.blend(min(options.averaging / (number + 1) / (options.epochs * batches), 1.0))
        return total / (options.epochs * labels)

    def _fit(self, batch: Samples, weight: float) -> float:
        """Take one optimiser step on a batch, and return its total loss."""
        output = self.network(batch.graph)._replace(vertices=torch.zeros(0))
        arrays = Output._make(x.detach().numpy() for x in output)
        loss, gradient = loss_of(batch, arrays, self._options.outlier)
        self.descend(torch.cat(output), torch.from_numpy(np.concatenate(gradient)) * weight)
        return loss


def _round_in_job(
    config: Config,
    curricula: dict[uuid.UUID, Curriculum],
    state: State,
    number: int,
    task: tuple[int, np.random.Generator],
) -> tuple[int, tuple[int, float, State, dict[str, float]]]:
    """Play one job's round. Returns the job, with its steps, loss, state and phases' seconds."""
    torch.set_num_threads(1)
    if _CURRICULA.keys() != curricula.keys():
        _CURRICULA.clear()
        _CURRICULA.update(curricula)
    [curriculum] = _CURRICULA.values()
    trainer, (job, rng) = HindsightTrainer(config, curriculum, Workers()), task
    trainer.restore(state)
    return job, (*trainer.play_round(number, rng), trainer.state(), trainer.watch.seconds)
