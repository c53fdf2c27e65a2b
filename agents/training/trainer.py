"""The base class of the trainers."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from torch.optim import Optimizer
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from agents.agent import Agent, agent_of
from agents.runs import Config
from agents.torch_network import HypergraphNetwork
from agents.training.logs import Stopwatch


class Trainer(ABC):
    """Learns in rounds. A round depends only on its number, its generator and `state()`.

    So a resumed run goes on exactly as it would have. The agent is a running average of the
    network, which smooths out noise without needing to know the run's length.
    """

    optimizer: Optimizer  # Each trainer makes its own.

    def __init__(self, config: Config, policy: Any = None) -> None:
        """Make a network, or take that of a Stable-Baselines3 policy."""
        network = policy.network if policy else HypergraphNetwork(*config.sizes)
        self.config, self.network, self.model = config, network, policy or network
        self.watch = Stopwatch()
        self._average = AveragedModel(network)
        self._average.update_parameters(network)  # Its first update only copies.

    def descend(self, outputs: torch.Tensor, gradient: torch.Tensor) -> None:
        """Take one optimiser step, given the gradient of the loss in the network's outputs."""
        self.optimizer.zero_grad()
        outputs.backward(gradient)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, foreach=True)
        self.optimizer.step()

    @abstractmethod
    def play_round(self, number: int, rng: np.random.Generator) -> tuple[int, float]:
        """Play and learn round `number`, from 0. Returns the decisions taken and the mean loss."""

    def publish(self, folder: Path) -> None:  # noqa: B027
        """Write the trainer's own files into the run's folder. Most trainers have none."""

    def agent(self) -> Agent:
        """The agent with the present average of the network."""
        return agent_of(self.config, cast(HypergraphNetwork, self._average.module).arrays())

    def state(self) -> dict[str, Any]:
        """The network, its average and the optimiser, as named arrays for a checkpoint."""
        tensors = {f"model/{k}": v for k, v in self.model.state_dict().items()}
        tensors |= {f"average/{k}": v for k, v in self._average.module.state_dict().items()}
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
        self._average.module.load_state_dict(parts["average"])
        self.optimizer.load_state_dict(self.optimizer.state_dict() | {"state": parts["optimizer"]})

    def start_from(self, agent: Agent) -> None:
        """Take an agent's weights, which must be of this network's shape."""
        tensors = {name: torch.tensor(array) for name, array in agent.weights.items()}
        for network in (self.network, cast(HypergraphNetwork, self._average.module)):
            network.weights.load_state_dict(tensors)

    def blend(self, share: float) -> None:
        """Move the average this share of the way towards the network."""
        self._average.multi_avg_fn = get_ema_multi_avg_fn(1 - share)
        self._average.update_parameters(self.network)
