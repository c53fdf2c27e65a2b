"""How far the network is from a batch of samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch.nn.functional import huber_loss

from agents.features.pool import URGENT, Graph
from agents.network import Output
from agents.planning import TEMPERATURE
from agents.training.value.samples import Groups, Sample
from hypermatch_env.offline.partition import pull_back, soft_values

_OUTLIER = 10.0  # larger errors count linearly


def loss_of(samples: Sequence[Sample], graph: Graph, output: Output) -> torch.Tensor:
    """The total error of the labels, from the samples' joined graph and the network's output.

    Corrections that no label speaks of are held near 0: those of urgent edges and of wide windows.
    """
    labels = torch.from_numpy(np.concatenate([sample.labels for sample in samples]))
    errors = huber_loss(estimates(samples, output), labels, reduction="sum", delta=_OUTLIER)
    edges = [len(x.graph.gains) for x in samples]
    is_idle = np.repeat([not x.groups for x in samples], edges) | (graph.edges[:, URGENT] > 0)
    weights = is_idle * np.repeat([len(x.labels) / len(x.graph.gains) for x in samples], edges)
    return errors + output.corrections.square() @ torch.from_numpy(weights).float()


def estimates(samples: Sequence[Sample], output: Output) -> torch.Tensor:
    """The network's estimate of each label: a group's prices plus its share of `soft_worth`."""
    pools, sizes = np.arange(len(samples)), [len(x.labels) for x in samples]
    vertices, edges = np.array([(len(x.graph.scales), len(x.graph.gains)) for x in samples]).T
    owners = torch.from_numpy(pools.repeat(vertices))
    logs = torch.zeros(len(pools)).index_add(0, owners, output.log_temperatures)
    temperatures = TEMPERATURE * (logs / torch.from_numpy(vertices)).exp()
    places = np.full((sum(sizes), max(x.graph.places.shape[1] for x in samples)), -1)
    soft, row = [], 0
    for sample, first_edge in zip(samples, edges.cumsum() - edges, strict=True):
        rows, row = slice(row, row + len(sample.labels)), row + len(sample.labels)
        if sample.groups:
            places[rows, : sample.groups.places.shape[1]] = sample.groups.places
            soft.append((sample.groups, rows, first_edge + sample.groups.counted))
        else:
            places[rows, 0] = np.arange(len(sample.labels))
    places += (vertices.cumsum() - vertices).repeat(sizes)[:, None] * (places >= 0)
    prices = torch.cat([output.prices, torch.zeros(1)])[places].sum(1)
    lost = _SoftLosses.apply(output.gains / temperatures[pools.repeat(edges)], soft, row)
    scales = torch.tensor([x.scale for x in samples])[pools.repeat(sizes)]
    return scales * (prices + temperatures[pools.repeat(sizes)] * lost)


class _SoftLosses(torch.autograd.Function):
    """Maps all edges' scores to the fall in the soft value without each group."""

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
