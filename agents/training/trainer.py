"""What the trainers share."""

import copy
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
import torch

from agents.agent import Agent, agent_of
from agents.runs import Config
from agents.torch_network import HypergraphNetwork


class Trainer(ABC):
    """Learns in rounds. A round depends only on its number, its generator and `state()`.

    So a resumed run goes on exactly as it would have. The agent is a running average of the
    network, which smooths out noise without needing to know the run's length.
    """

    def __init__(
        self,
        config: Config,
        model: torch.nn.Module,
        network: HypergraphNetwork,
        optimizer: torch.optim.Optimizer,
    ) -> None:
        self.config = config
        self.model, self.network, self.optimizer = model, network, optimizer
        self._average = copy.deepcopy(network).requires_grad_(False)

    @abstractmethod
    def play_round(self, number: int, rng: np.random.Generator) -> tuple[int, float]:
        """Play and learn. Returns the decisions taken and the mean loss."""

    def publish(self, folder: Path) -> None:  # noqa: B027
        """Write whatever else the run has found."""

    def agent(self) -> Agent:
        """The agent as it is now."""
        return agent_of(self.config, self._average.arrays())

    def state(self) -> dict[str, Any]:
        """All that lasts from round to round, as arrays."""
        tensors = {f"model/{k}": v for k, v in self.model.state_dict().items()}
        tensors |= {f"average/{k}": v for k, v in self._average.state_dict().items()}
        for index, moments in self.optimizer.state_dict()["state"].items():
            tensors |= {f"optimizer/{index}/{k}": v for k, v in moments.items()}
        return {name: tensor.numpy().copy() for name, tensor in tensors.items()}

    def restore(self, arrays: dict[str, Any]) -> None:
        """Go back to a `state()`."""
        parts: dict[str, Any] = {"model": {}, "average": {}, "optimizer": {}}
        for name, array in arrays.items():
            part, *index, key = name.split("/")
            owner = parts[part].setdefault(int(index[0]), {}) if index else parts[part]
            owner[key] = torch.from_numpy(array)
        self.model.load_state_dict(parts["model"])
        self._average.load_state_dict(parts["average"])
        self.optimizer.load_state_dict(self.optimizer.state_dict() | {"state": parts["optimizer"]})

    def blend(self, share: float) -> None:
        """Move the average towards the network."""
        for mean, weight in zip(self._average.parameters(), self.network.parameters(), strict=True):
            mean.lerp_(weight.detach(), share)
