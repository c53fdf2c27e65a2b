"""The optimiser of `hindsight`: SOAP (Vyas et al. 2024, arXiv:2409.11321).

It is Adam, run on each weight matrix in the eigenbasis of its gradients' rows and columns. The
network's inputs are strongly correlated, and the rare ones are what tells markets apart. Adam
learns those slowly, as it scales each weight by itself.
"""

from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM, _MEMORY = 0.95, 0.99  # These are the decays of the first and of all second moments.
_WARM_UP = 20  # The learning rate rises over this many steps, each of which finds new bases.
_EVERY = 40  # After that, the bases are found at every so many steps.
_TINY = 1e-8


class Soap(torch.optim.Optimizer):
    """Optimises matrices. The bases are no part of its state, as they follow from it."""

    def __init__(self, weights: Iterable[torch.Tensor]) -> None:
        super().__init__(weights, {"lr": 0.0})
        self._bases: dict[torch.Tensor, list[torch.Tensor]] = {}

    def forget_bases(self) -> None:
        """Go on as an optimiser would that has just been restored."""
        self._bases.clear()

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        """Move each weight that has a gradient."""
        [group] = self.param_groups
        for weight in group["params"]:
            if weight.grad is not None:
                self._move(weight, weight.grad, group["lr"])

    def _move(self, weight: torch.Tensor, gradient: torch.Tensor, rate: float) -> None:
        if "rows" not in self.state[weight]:  # The run is new, or began with Adam.
            rows, columns = weight.shape
            shapes = {"step": (), "mean": weight.shape, "square": weight.shape}
            shapes |= {"rows": (rows, rows), "columns": (columns, columns)}
            self.state[weight] = {name: torch.zeros(shape) for name, shape in shapes.items()}
        state = self.state[weight]
        step = int(state["step"].add_(1))
        state["rows"].addmm_(gradient, gradient.T, beta=_MEMORY)
        state["columns"].addmm_(gradient.T, gradient, beta=_MEMORY)
        if weight not in self._bases or step < _WARM_UP or step % _EVERY == 0:
            squares = (state[side].double() for side in ("rows", "columns"))
            self._bases[weight] = [torch.linalg.eigh(x).eigenvectors.float() for x in squares]
        left, right = self._bases[weight]
        mean = state["mean"].lerp_(gradient, 1 - _MOMENTUM)
        square = state["square"].lerp_((left.T @ gradient @ right).square_(), 1 - _MEMORY)
        rate *= min(step / _WARM_UP, 1) * (1 - _MEMORY**step) ** 0.5 / (1 - _MOMENTUM**step)
        move = (left.T @ mean @ right).div_(square.sqrt().add_(_TINY))
        weight.addmm_(left, move @ right.T, alpha=-rate)
