"""The hypergraph network as a Stable-Baselines3 policy class."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch.distributions import Categorical

from agents.features.pool import POOL, VERTEX_COLUMNS, Graph, Rows, View, describe
from agents.torch_network import HypergraphNetwork
from hypermatch_env import HyperMatchError
from hypermatch_env.base.arrays import Ints

_MASKED = -1e8  # An illegal action gets this logit.
_KEYS = ("present", "time_left", "solo_cost", "members", "gain", "to_come")


class HypergraphPolicy(MaskableActorCriticPolicy):
    """A policy for `MaskablePPO`, `PPO` or `A2C` whose weights fit any n, d, k and unit of weight.

    An edge's logit is its gain as the network corrects it, and waiting's is 0. The observation's
    own mask is always applied. `policy_kwargs` may set the network's `width` and `layers`.
    """

    fits_any_size = True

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
        """The network that scores the edges, without the critic."""
        assert isinstance(self.features_extractor, _Scorer)
        return self.features_extractor.network

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """The actions for one observation or a batch, of any sizes."""
        if not isinstance(observation, Mapping):
            raise HyperMatchError("predict takes an observation's dictionary of arrays")
        self.set_training_mode(False)
        rows = {key: np.atleast_2d(value).astype(np.float32) for key, value in observation.items()}
        if action_masks is not None:
            rows["action_mask"] *= np.reshape(action_masks, rows["action_mask"].shape)
        with torch.no_grad():
            tensors = {key: torch.as_tensor(x, device=self.device) for key, x in rows.items()}
            logits = self.features_extractor(tensors)[:, :-1]
            chosen = logits.argmax(1) if deterministic else Categorical(logits=logits).sample()
        actions = chosen.cpu().numpy()
        return actions if np.ndim(observation["action_mask"]) > 1 else actions.squeeze(0), state

    def _build(self, lr_schedule: Schedule) -> None:
        """Add no layers, as `_Scorer` already gives the logits and the value."""
        self.mlp_extractor: Any = _Split()
        self.action_net: Any = torch.nn.Identity()
        self.value_net: Any = torch.nn.Identity()
        options: dict[str, Any] = {"lr": lr_schedule(1)} | self.optimizer_kwargs
        self.optimizer = self.optimizer_class(self.parameters(), **options)


class _Scorer(BaseFeaturesExtractor):
    """Maps observations to [batch, actions + 1]: each action's logit, then the critic's value."""

    def __init__(self, observation_space: spaces.Dict, width: int, layers: int) -> None:
        super().__init__(observation_space, spaces.flatdim(observation_space["action_mask"]) + 1)
        self.network = HypergraphNetwork(VERTEX_COLUMNS, width, layers)
        self.log_sharpness = torch.nn.Parameter(torch.zeros(1))
        self.critic = torch.nn.Sequential(
            torch.nn.Linear(width, width), torch.nn.Tanh(), torch.nn.Linear(width, 1)
        )

    def forward(self, observation: Mapping[str, torch.Tensor]) -> torch.Tensor:
        mask = observation["action_mask"]
        arrays = {key: observation[key].cpu().numpy() for key in (*_KEYS, "action_mask")}
        _check_unscaled(arrays)
        graph, owners, (rows, edges) = _batch_graph(arrays)
        output = self.network(graph)
        logits = torch.zeros_like(mask)
        logits[rows, edges + 1] = output.gains * self.log_sharpness.exp()
        sums = mask.new_zeros(len(mask), output.vertices.shape[1]).index_add(
            0, torch.as_tensor(owners, device=mask.device), output.vertices
        )
        value = self.critic(sums / observation["present"].shape[1])
        return torch.cat([logits.masked_fill(mask == 0, _MASKED), value], dim=1)


def _batch_graph(arrays: Mapping[str, Rows]) -> tuple[Graph, Ints, tuple[Ints, Ints]]:
    """Join a batch of observations, given as float32 arrays of shape [batch, ...], into one graph.

    Also returns each vertex's observation, and each edge's observation and its row there.
    """
    present, time_left, solo_costs, members, gains, to_come = (arrays[key] for key in _KEYS)
    (count, d), members = present.shape, members.reshape(*gains.shape, -1)
    owners, slots = vertices = present.nonzero()
    edge_owners, rows = edges = (members[:, :, 0] >= 0).nonzero()
    place_of = np.full((count, d + 1), -1, np.int32)  # The last slot stands for the padding.
    place_of[vertices] = np.arange(len(owners))
    places = place_of[edge_owners[:, None], members[edges].astype(np.intp).clip(-1, d)]
    pools = np.zeros(count, POOL)
    pools["vertices"] = np.bincount(owners, minlength=count)
    pools["edges"] = np.bincount(edge_owners, minlength=count)
    pools["to_come"], pools["d"] = to_come[:, 0], d
    left = time_left[vertices].astype(np.int32)
    numbers = solo_costs[vertices].astype(float), places, gains[edges].astype(float)
    return describe(View(pools, left, left + d - slots, *numbers)), owners, (edge_owners, rows)


def _check_unscaled(arrays: Mapping[str, Any]) -> None:
    whole = (arrays[key][:, :1] for key in ("action_mask", "present", "members"))
    signed = (arrays[key] for key in ("time_left", "solo_cost", "to_come"))
    if any((x % 1).any() for x in whole) or any(x.min() < 0 for x in signed):
        raise HyperMatchError(
            "HypergraphPolicy scales observations itself, and these were normalised: give "
            "VecNormalize norm_obs=False or norm_obs_keys=[]"
        )


class _Split(torch.nn.Module):
    """Splits the output of `_Scorer` into the logits and the value."""

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return features[:, :-1]

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return features[:, -1:]
