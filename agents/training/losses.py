"""How far the network is from a batch of lessons."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from agents.network import Output
from agents.planning import TEMPERATURE, Choices
from agents.training.teachers import Lesson
from baselines.partition import pull_back, soft_values
from hypermatch_env.base.arrays import Ints

_NEAR_TIE = 0.15  # in units


def loss_of(lessons: Sequence[Lesson], output: Output) -> torch.Tensor:
    """The mean loss, from the network's output for the lessons' graphs, joined."""
    sizes = np.array([(len(x.graph.scales), len(x.graph.gains)) for x in lessons])
    wide = np.array([x.choices is None for x in lessons])
    total, count = torch.zeros(()), 0.0
    if not wide.all():
        labels = [x.labels for x in lessons if x.choices]
        total, count = _value_loss(_values(lessons, output, sizes), labels), len(labels)
    if wide.any():
        prices = torch.from_numpy(np.concatenate([x.labels for x in lessons if not x.choices]))
        vertices, edges = (np.repeat(wide, sizes[:, i]) for i in (0, 1))
        errors = torch.nn.functional.huber_loss(output.prices[vertices], prices, delta=5.0)
        drift = output.corrections[edges].square().mean()
        weight = len(prices)  # a price counts as much as a state's action values
        total, count = total + weight * (errors + drift), count + weight
    return total / count


def _values(lessons: Sequence[Lesson], output: Output, sizes: Ints) -> torch.Tensor:
    """What `planning.weigh` gives for each lesson that has choices, end to end."""
    pools, (vertices, edges) = np.arange(len(lessons)), sizes.T
    warmth = torch.zeros(len(pools)).index_add(
        0, torch.from_numpy(pools.repeat(vertices)), output.warmth
    )
    temperatures = TEMPERATURE * (warmth / torch.from_numpy(vertices)).exp()
    starts = edges.cumsum() - edges
    chosen = [(x.choices, start) for x, start in zip(lessons, starts, strict=True) if x.choices]
    left = _SoftValues.apply(output.gains / temperatures[pools.repeat(edges)], chosen)
    counts = [len(x.labels) if x.choices else 0 for x in lessons]
    taken = np.concatenate([np.append(-1, start + x.offered) for x, start in chosen])
    gains = torch.cat([output.gains + output.premiums, torch.zeros(1)])
    return temperatures[pools.repeat(counts)] * left + gains[taken]


def _value_loss(values: torch.Tensor, labels: Sequence[Any]) -> torch.Tensor:
    """Summed over states: the squared error of the values less their mean, and the regret.

    The regret is of a policy that is soft about near ties. It stresses what changes actions.
    """
    counts = torch.tensor([len(x) for x in labels])
    offered = torch.arange(int(counts.max())) < counts[:, None]
    both = values, torch.from_numpy(np.concatenate(labels))
    ours, best = (torch.zeros(offered.shape).masked_scatter(offered, x) for x in both)
    errors = ours - best
    errors = (errors - errors.sum(1, keepdim=True) / counts[:, None]) * offered
    squares = torch.nn.functional.huber_loss(errors, 0 * best, reduction="none", delta=5.0)
    chances = (ours / _NEAR_TIE).masked_fill(~offered, -torch.inf).softmax(1)
    regrets = (best.amax(1, keepdim=True) - best).clamp(max=20)
    return (squares.sum(1) / counts.sqrt()).sum() + (chances * regrets).sum()


class _SoftValues(torch.autograd.Function):
    """From all edges' scores to the values of some pools' roots, given where their edges start."""

    @staticmethod
    def forward(context: Any, scores: torch.Tensor, pools: Sequence[tuple[Choices, int]]) -> Any:
        array = scores.detach().numpy().astype(float)
        context.scores, context.passes = array, list(_passes(array, pools))
        roots = [values[diagram.roots] for diagram, _, values in context.passes]
        return torch.from_numpy(np.concatenate(roots)).float()

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> Any:
        slopes, gradient = gradients[0].numpy(), np.zeros(len(context.scores), np.float32)
        for diagram, edges, values in context.passes:
            own, slopes = slopes[: len(diagram.roots)], slopes[len(diagram.roots) :]
            gradient[edges] = pull_back(diagram, context.scores[edges], values, own)
        return torch.from_numpy(gradient), None


def _passes(scores: Any, pools: Sequence[tuple[Choices, int]]) -> Iterator[tuple[Any, Ints, Any]]:
    for choices, start in pools:
        edges = start + choices.counted
        yield choices.diagram, edges, soft_values(choices.diagram, scores[edges])
