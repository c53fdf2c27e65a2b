"""Fit the offline solver's action values on the states that the agent itself reaches.

The model's value for an action is the best matching of the pool, at the network's gains, that goes
with the action. That is a sum of gains, so it has a gradient, and the planner picks the action of
the best value. On wide windows there is no table: the network's prices are fitted to the LP's.
"""

from collections.abc import Sequence

import numpy as np
import torch

from agents.graph import Graph, join
from agents.runs import Config
from agents.torch_network import HypergraphNetwork
from agents.training.curriculum import Curriculum
from agents.training.plans import best_plans
from agents.training.rollouts import play_all
from agents.training.teachers import Lesson, PriceTeacher, TableTeacher, is_wide
from agents.training.trainer import Trainer
from hypermatch_env.engine.pool import Pool

_ROUND_EFFORT = 24_000
_EPOCHS = 2
_BATCH_ROWS = 4000  # vertices and edges
_LEARNING_RATE = 3e-3
_REGRET = 1
_TEMPERATURE = 0.15


class Hindsight(Trainer):
    """The `hindsight` trainer."""

    def __init__(self, config: Config, curriculum: Curriculum) -> None:
        network = HypergraphNetwork(*config.sizes)
        optimizer = torch.optim.Adam(network.parameters(), fused=True)
        super().__init__(config, network, network, optimizer)
        self._curriculum = curriculum

    def play_round(self, number: int, rng: np.random.Generator) -> tuple[int, float]:
        instances = self._curriculum.episodes(rng, min(2000 * (number + 1), _ROUND_EFFORT))
        teachers = [PriceTeacher(x) if is_wide(x) else TableTeacher(x) for x in instances]
        seen: list[Lesson | None] = []

        def watch(index: int, pool: Pool, graph: Graph) -> None:
            seen.append(teachers[index].lesson(pool, graph))

        play_all(self.agent(), instances, watch)
        lessons = [lesson for lesson in seen if lesson is not None]
        rows = sum(len(lesson.graph.scales) + len(lesson.graph.gains) for lesson in lessons)
        batches = min(-(-rows // _BATCH_ROWS), len(lessons))
        self.optimizer.param_groups[0]["lr"] = _LEARNING_RATE / (1 + number / 6)
        losses = []
        for _ in range(_EPOCHS if lessons else 0):
            for batch in np.array_split(rng.permutation(len(lessons)), batches):
                loss = self._loss([lessons[i] for i in batch])
                self.optimizer.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, foreach=True)
                self.optimizer.step()
                self.blend(min(8 / (number + 1) / (_EPOCHS * batches), 1.0))
                losses.append(loss.item())
        return len(seen), float(np.mean(losses or 0.0))

    def _loss(self, lessons: Sequence[Lesson]) -> torch.Tensor:
        graph = join([lesson.graph for lesson in lessons])
        output = self.network(graph)
        sizes = np.array(
            [(len(x.graph.scales), len(x.graph.gains), len(x.values)) for x in lessons]
        )
        wide = sizes[:, 2] == 0
        total, count = torch.zeros(()), 0.0
        if not wide.all():
            values = torch.from_numpy(np.concatenate([lesson.values for lesson in lessons]))
            total, count = _action_loss(graph, output.gains, sizes, values), float((~wide).sum())
        if wide.any():
            labels = torch.from_numpy(np.concatenate([lesson.prices for lesson in lessons]))
            vertices, edges = (np.repeat(wide, sizes[:, i]) for i in (0, 1))
            errors = torch.nn.functional.huber_loss(output.prices[vertices], labels, delta=5.0)
            drift = output.corrections[edges].square().mean()
            weight = len(labels) / 4
            total, count = total + weight * (errors + drift), count + weight
        return total / count


def _action_loss(
    graph: Graph, gains: torch.Tensor, sizes: np.ndarray, labels: torch.Tensor
) -> torch.Tensor:
    """Summed over states: the squared error of the values less their mean, and the regret.

    The regret is of a policy that is soft about near ties. It stresses what changes actions.
    """
    actions, edges = best_plans(graph, gains.detach().numpy(), sizes)
    values = torch.zeros(len(labels)).index_add(0, torch.from_numpy(actions), gains[edges])
    counts = torch.from_numpy(sizes[sizes[:, 2] > 0, 2])
    offered = torch.arange(int(counts.max())) < counts[:, None]
    ours, best = (torch.zeros(offered.shape).masked_scatter(offered, x) for x in (values, labels))
    errors = ours - best
    errors = (errors - errors.sum(1, keepdim=True) / counts[:, None]) * offered
    squares = torch.nn.functional.huber_loss(errors, 0 * best, reduction="none", delta=5.0)
    chances = (ours / _TEMPERATURE).masked_fill(~offered, -torch.inf).softmax(1)
    regrets = (best.amax(1, keepdim=True) - best).clamp(max=20)
    return (squares.sum(1) / counts.sqrt()).sum() + _REGRET * (chances * regrets).sum()
