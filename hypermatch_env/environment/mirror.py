"""Show a `Pool` as an observation, so that a model can be asked about one that no engine holds."""

from typing import Any

import gymnasium as gym
import numpy as np

from hypermatch_env.base.arrays import Flags, Ints
from hypermatch_env.engine.pool import Pool
from hypermatch_env.environment.observe import Observation, boxes
from hypermatch_env.environment.shape import Shape


class Mirror(gym.Env[Any, Any]):
    """An environment for wrappers to go around. Each step observes whatever `pool` is by then.

    Attributes:
        offered: For each action but waiting, the index of its live edge, or -1 if it is masked.
    """

    pool: Pool
    offered: Ints

    def __init__(self, shape: Shape, decisions: str) -> None:
        self._shape, self._to_deadline = shape, decisions == "deadline"
        self._boxes: Any = {key: box for key, box in boxes(shape).items() if box.shape[0]}
        self.observation_space = gym.spaces.Dict(self._boxes)
        self.action_space = gym.spaces.Discrete(shape.max_edges + 1)

    def reset(self, **_: Any) -> tuple[Observation, dict[str, Any]]:
        """Observe the pool."""
        (_, d, k, width, room), pool = self._shape, self.pool  # type: ignore[assignment]
        shown = np.sort(np.lexsort((-pool.gains, ~pool.urgent))[:room])
        self.offered = np.full(room, -1)
        self.offered[: len(shown)] = np.where(
            pool.urgent[shown] | (not self._to_deadline), shown, -1
        )
        oldest, members = pool.time - d + 1, pool.members[shown]
        vertices, edges = np.zeros((d, 3 + width)), np.zeros((room, 2))
        about = np.ones(len(pool.vertices)), pool.time_left, pool.solo_costs, pool.features
        rows = np.column_stack(about)[:, : 3 + width]
        vertices[pool.vertices - oldest, : rows.shape[1]] = rows
        edges[: len(shown)] = np.column_stack([pool.gains, pool.weights])[shown]
        slots = np.full((room, k), -1)
        slots[: len(shown), : members.shape[1]] = np.where(members < 0, -1, members - oldest)
        arrays: dict[str, Any] = dict(
            zip(("present", "time_left", "solo_cost"), vertices.T, strict=False)
        )
        arrays |= {"features": vertices[:, 3:], "gain": edges[:, 0], "weight": edges[:, 1]}
        arrays |= {"members": slots, "to_come": pool.to_come, "action_mask": self.action_masks()}
        observation = {
            key: np.ravel(arrays[key]).clip(box.low, box.high).astype(box.dtype)
            for key, box in self._boxes.items()
        }
        info = {"time": pool.time, "hidden_edges": len(pool.ids) - len(shown), "invalid_actions": 0}
        return observation, info | {"action_mask": observation["action_mask"].copy()}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Observe the pool. The action changes nothing."""
        observation, info = self.reset()
        return observation, 0.0, False, False, info

    def action_masks(self) -> Flags:
        """Which actions are legal."""
        return np.append(True, self.offered >= 0)
