"""The hypergraph network as a Stable-Baselines3 policy class."""

from collections.abc import Mapping
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule

from agents.graph import VERTEX_COLUMNS
from agents.sb3.observations import KEYS, batch_graph
from agents.torch_network import HypergraphNetwork
from hypermatch_env.errors import HyperMatchError

_MASKED = -1e8


class HypergraphPolicy(MaskableActorCriticPolicy):
    """A policy for `MaskablePPO`, `PPO` or `A2C` whose weights fit any n, d, k and unit of weight.

    An edge's logit is its gain as the network corrects it, and waiting's is 0. The observation's
    own mask is always applied. `policy_kwargs` may set the network's `width` and `layers`.
    """

    def __init__(
        self,
        observation_space: spaces.Dict,
        action_space: spaces.Discrete,
        lr_schedule: Schedule,
        width: int = 32,
        layers: int = 2,
        use_sde: bool = False,
        **kwargs: Any,
    ) -> None:
        if use_sde:
            raise HyperMatchError("use_sde is for continuous actions")
        extractor: dict[str, Any] = {
            "features_extractor_class": _Scorer,
            "features_extractor_kwargs": {"width": width, "layers": layers},
        }
        super().__init__(observation_space, action_space, lr_schedule, **extractor | kwargs)

    @property
    def network(self) -> HypergraphNetwork:
        """The part that chooses actions."""
        assert isinstance(self.features_extractor, _Scorer)
        return self.features_extractor.network

    def _build(self, lr_schedule: Schedule) -> None:
        """The features are already the logits and the value."""
        self.mlp_extractor: Any = _Split()
        self.action_net: Any = torch.nn.Identity()
        self.value_net: Any = torch.nn.Identity()
        options: dict[str, Any] = {"lr": lr_schedule(1)} | self.optimizer_kwargs
        self.optimizer = self.optimizer_class(self.parameters(), **options)


class _Scorer(BaseFeaturesExtractor):
    def __init__(self, observation_space: spaces.Dict, width: int, layers: int) -> None:
        super().__init__(observation_space, spaces.flatdim(observation_space["action_mask"]) + 1)
        self.network = HypergraphNetwork(VERTEX_COLUMNS, width, layers)
        self.log_sharpness = torch.nn.Parameter(torch.zeros(1))
        self.critic = torch.nn.Sequential(
            torch.nn.Linear(width, width), torch.nn.Tanh(), torch.nn.Linear(width, 1)
        )

    def forward(self, observation: Mapping[str, torch.Tensor]) -> torch.Tensor:
        mask = observation["action_mask"]
        graph, owners, (rows, edges) = batch_graph({k: observation[k].cpu().numpy() for k in KEYS})
        output = self.network(graph)
        logits = torch.zeros_like(mask)
        logits[rows, edges + 1] = output.gains * self.log_sharpness.exp()
        sums = mask.new_zeros(len(mask), output.vertices.shape[1]).index_add(
            0, torch.as_tensor(owners, device=mask.device), output.vertices
        )
        value = self.critic(sums / observation["present"].shape[1])
        return torch.cat([logits.masked_fill(mask == 0, _MASKED), value], dim=1)


class _Split(torch.nn.Module):
    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return features[:, :-1]

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return features[:, -1:]
