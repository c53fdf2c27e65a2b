"""How far the network is from a batch of lessons."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch.nn.functional import huber_loss

from agents.graph import URGENT, Graph
from agents.network import Output
from agents.planning import TEMPERATURE
from agents.training.lessons import Groups, Lesson
from baselines.partition import pull_back, soft_values

_OUTLIER = 10.0  # larger errors count linearly


def loss_of(lessons: Sequence[Lesson], graph: Graph, output: Output) -> torch.Tensor:
    """The total error of the labels, from the lessons' joined graph and the network's output.

    Corrections that no label speaks of are held near 0: those of urgent edges and of wide windows.
    """
    labels = torch.from_numpy(np.concatenate([lesson.labels for lesson in lessons]))
    errors = huber_loss(estimates(lessons, output), labels, reduction="sum", delta=_OUTLIER)
    edges = [len(x.graph.gains) for x in lessons]
    is_idle = np.repeat([not x.groups for x in lessons], edges) | (graph.edges[:, URGENT] > 0)
    weights = is_idle * np.repeat([len(x.labels) / len(x.graph.gains) for x in lessons], edges)
    return errors + output.corrections.square() @ torch.from_numpy(weights).float()


def estimates(lessons: Sequence[Lesson], output: Output) -> torch.Tensor:
    """What the network makes of each label: a group's prices, and what `soft_worth` loses."""
    pools, sizes = np.arange(len(lessons)), [len(x.labels) for x in lessons]
    vertices, edges = np.array([(len(x.graph.scales), len(x.graph.gains)) for x in lessons]).T
    owners = torch.from_numpy(pools.repeat(vertices))
    warmth = torch.zeros(len(pools)).index_add(0, owners, output.warmth)
    temperatures = TEMPERATURE * (warmth / torch.from_numpy(vertices)).exp()
    places = np.full((sum(sizes), max(x.graph.places.shape[1] for x in lessons)), -1)
    soft, row = [], 0
    for lesson, first_edge in zip(lessons, edges.cumsum() - edges, strict=True):
        rows, row = slice(row, row + len(lesson.labels)), row + len(lesson.labels)
        if lesson.groups:
            places[rows, : lesson.groups.places.shape[1]] = lesson.groups.places
            soft.append((lesson.groups, rows, first_edge + lesson.groups.counted))
        else:
            places[rows, 0] = np.arange(len(lesson.labels))
    places += (vertices.cumsum() - vertices).repeat(sizes)[:, None] * (places >= 0)
    prices = torch.cat([output.prices, torch.zeros(1)])[places].sum(1)
    lost = _SoftLosses.apply(output.gains / temperatures[pools.repeat(edges)], soft, row)
    scales = torch.tensor([x.scale for x in lessons])[pools.repeat(sizes)]
    return scales * (prices + temperatures[pools.repeat(sizes)] * lost)


class _SoftLosses(torch.autograd.Function):
    """From all edges' scores to what the soft value loses without each group, in its row."""

    @staticmethod
    def forward(
        context: Any, scores: torch.Tensor, pools: Sequence[tuple[Groups, slice, Any]], count: int
    ) -> Any:
        context.scores, context.passes = scores.detach().numpy().astype(float), []
        lost = np.zeros(count, np.float32)
        for (_, _, diagram), rows, edges in pools:
            values = soft_values(diagram, context.scores[edges])
            lost[rows] = values[diagram.roots[0]] - values[diagram.roots[1:]]
            context.passes.append((diagram, rows, edges, values))
        return torch.from_numpy(lost)

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> Any:
        slopes, gradient = gradients[0].numpy(), np.zeros(len(context.scores), np.float32)
        for diagram, rows, edges, values in context.passes:
            roots = np.append(slopes[rows].sum(), -slopes[rows])
            gradient[edges] = pull_back(diagram, context.scores[edges], values, roots)
        return torch.from_numpy(gradient), None, None
