"""The observation in the forms that other libraries look for. None of them is imported."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from hypermatch_env.errors import HyperMatchError

__all__ = ["ForRLlib", "ForTianshou", "ForTorchRL", "hypergraph_arrays"]


class _Masked(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Observes a `Dict` of a boolean mask and one flat vector of all else, for stock networks."""

    keys: tuple[str, str]

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        boxes: Any = dict(env.observation_space.items())  # type: ignore[attr-defined]
        flag: Any = np.bool_
        mask = spaces.Box(0, 1, boxes.pop("action_mask").shape, flag)
        self._names, size = list(boxes), sum(box.shape[0] for box in boxes.values())
        rest = spaces.Box(-np.inf, np.inf, (size,), np.float32)
        self.observation_space = spaces.Dict(dict(zip(self.keys, (rest, mask), strict=True)))

    def observation(self, observation: Mapping[str, Any]) -> dict[str, Any]:
        """Flatten one observation."""
        rest = np.concatenate([observation[name] for name in self._names], dtype=np.float32)
        return dict(zip(self.keys, (rest, observation["action_mask"] != 0), strict=True))


class ForTorchRL(_Masked):
    """Gives observations with the keys `observation` and `action_mask`, for TorchRL."""

    keys = "observation", "action_mask"


class ForTianshou(_Masked):
    """Gives observations with the keys `obs` and `mask`, for Tianshou."""

    keys = "obs", "mask"


class ForRLlib(_Masked):
    """Gives observations with the keys `observations` and `action_mask`, for RLlib."""

    keys = "observations", "action_mask"


def hypergraph_arrays(observation: Mapping[str, Any]) -> dict[str, Any]:
    """One observation as the arguments of PyTorch Geometric's `HypergraphConv`, in NumPy.

    A plain `Data` of these is batched wrongly, as it shifts edges by the number of vertices. Use
    the class in `examples/with_pyg.py`.

    Returns:
        `x`: A row per slot: `present`, `time_left`, `solo_cost` and the features.
        `hyperedge_index`: `[2, incidences]` A slot over its edge. Edge `j` is action `j + 1`.
        `hyperedge_attr`: A row per live edge: its gain, its weight, and 1 if it is a legal action.

    >>> arrays = hypergraph_arrays({"present": [1, 1], "time_left": [0, 1], "solo_cost": [0, 0],
    ...     "members": [0, 1, -1, -1], "gain": [2, 0], "weight": [2, 0], "action_mask": [1, 1, 0]})
    >>> arrays["hyperedge_index"].tolist()
    [[0, 1], [0, 0]]
    """
    given = {key: np.asarray(value) for key, value in observation.items()}
    if given["present"].ndim != 1:
        raise HyperMatchError("hypergraph_arrays takes one observation, not a batch")
    members = given["members"].reshape(len(given["gain"]), -1)
    members = members[members[:, 0] >= 0]
    edges, places = (members >= 0).nonzero()
    slots = [given[key] for key in ("present", "time_left", "solo_cost")]
    slots += [given["features"].reshape(len(slots[0]), -1)] if "features" in given else []
    by_edge = np.column_stack([given["gain"], given["weight"], given["action_mask"][1:]])
    return {
        "x": np.column_stack(slots).astype(np.float32),
        "hyperedge_index": np.array([members[edges, places], edges], np.int64),
        "hyperedge_attr": by_edge[: len(members)].astype(np.float32),
    }
