"""The network as a torch module."""

from typing import Any

import numpy as np
import torch

from agents.features.pool import Graph, Rows
from agents.network import Operations, Output, forward, shapes, to_edges, to_vertices
from hypermatch_env.base.arrays import Members


class HypergraphNetwork(torch.nn.Module):
    """The trainable network. Its heads start at 0, so at first it plays at the base prices."""

    def __init__(self, vertex_columns: int, width: int, layers: int, *heads: bool) -> None:
        super().__init__()
        self.weights = torch.nn.ParameterDict()
        for name, shape in shapes(vertex_columns, width, layers, *heads).items():
            spread = 0.0 if name.endswith(("bias", "head")) else 0.6 / shape[0] ** 0.5
            self.weights[name] = torch.nn.Parameter(spread * torch.randn(shape))

    def forward(self, graph: Graph) -> Output:
        """Run on a graph of NumPy arrays."""
        device = self.weights["edge"].device
        arrays = {k: v for k, v in graph._asdict().items() if k not in ("places", "sizes")}
        tensors: dict[str, Any] = {k: torch.from_numpy(v).to(device) for k, v in arrays.items()}
        return forward(dict(self.weights.items()), graph._replace(**tensors), _TORCH)

    def arrays(self) -> dict[str, Rows]:
        """A copy of the weights, as an `Agent` takes them."""
        return {name: _numpy(weight).copy() for name, weight in self.weights.items()}


class _Incidence(torch.autograd.Function):
    """Multiply by the incidence matrix or its transpose. `index_add` would be a fifth slower."""

    @staticmethod
    def forward(context: Any, rows: torch.Tensor, places: Members, count: int | None) -> Any:
        context.inverse = places, len(rows) if count is None else None
        array = _numpy(rows)
        sums = to_edges(array, places) if count is None else to_vertices(array, places, count)
        return torch.from_numpy(sums).to(rows.device)

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> Any:
        return _Incidence.apply(gradients[0], *context.inverse), None, None


def _numpy(tensor: torch.Tensor) -> Rows:
    return np.ascontiguousarray(tensor.detach().cpu().numpy())


_TORCH = Operations(
    torch.relu,
    torch.exp,
    torch.log1p,
    lambda rows, places: _Incidence.apply(rows, places, None),
    _Incidence.apply,
)
