"""Adapt the native vector environment to the interface of Stable-Baselines3."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import TransformReward
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from hypermatch_env import HyperMatchError, HyperMatchVectorEnv
from hypermatch_env.environment.batch import check_reset_options, unsettable
from hypermatch_env.environment.step import INFO_COUNTS
from hypermatch_env.environment.wrappers import BLANK_SCORE, VectorRecordRatio

_METHODS = ("action_masks", "render")  # `env_method` can call only these.


class HyperMatchVecEnv(VecEnv):
    """Adapts `gym.make_vec(id, n)`. It resets within a step, and gives sb3-contrib its masks.

    `seed(s)` spawns a stream per environment, so runs with seeds 0 and 1 share no instance. In
    `RecordRatio`, an episode's last info has its ratio, which is NaN if it was truncated.
    """

    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        native = env.env if isinstance(env, VectorRecordRatio | TransformReward) else env
        if not isinstance(native, HyperMatchVectorEnv):
            raise HyperMatchError(
                "HyperMatchVecEnv takes what gym.make_vec gives: bare, in RecordRatio or in "
                "TransformReward"
            )
        native.autoreset_mode = AutoresetMode.NEXT_STEP  # The adapter resets before that step.
        self.env: Any = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self._seeds = np.random.SeedSequence(seed).generate_state(self.num_envs, np.uint64).tolist()
        return self._seeds

    def reset(self) -> VecEnvObs:
        observation, info = self.env.reset(seed=self._seeds)
        for index, options in enumerate(self._options):
            if options:
                check_reset_options(options, "instance")
                only = np.arange(self.num_envs) == index
                observation, info = self.env.reset(options=options | {"reset_mask": only})
        self.reset_infos = _split(info)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, rewards, terminated, truncated, info = self.env.step(self._actions)
        infos, ended = _split(info), terminated | truncated
        if ended.any():
            scores, last = info, observation
            observation, info = self.env.reset(options={"reset_mask": ended})
            fresh = _split(info)
            for index in np.flatnonzero(ended):
                infos[index]["terminal_observation"] = {k: v[index].copy() for k, v in last.items()}
                infos[index]["TimeLimit.truncated"] = not terminated[index]
                for key in BLANK_SCORE if isinstance(self.env, VectorRecordRatio) else ():
                    infos[index][key] = scores[key][index].item() if terminated[index] else math.nan
                self.reset_infos[index] = fresh[index]
        return observation, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in _METHODS:
            return [partial(self._call, attr_name, i) for i in self._get_indices(indices)]
        if attr_name in ("num_envs", "single_action_space", "single_observation_space"):
            raise AttributeError(f"one environment has no {attr_name}")
        values = self.env.unwrapped.get_attr(attr_name)
        return [values[i] for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise unsettable(attr_name)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in _METHODS:
            raise AttributeError(f"{method_name} cannot be called on each environment")
        answers = getattr(self.env.unwrapped, method_name)(*args, **kwargs)
        return [None if answers is None else answers[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _call(self, method_name: str, index: int) -> Any:
        return self.env_method(method_name, indices=index)[0]


def _split(info: dict[str, Any]) -> list[dict[str, Any]]:
    """Turn one info of arrays into an info for each environment."""
    columns = [info["action_mask"], *(info[key].tolist() for key in INFO_COUNTS)]
    return [
        dict(zip(("action_mask", *INFO_COUNTS, "TimeLimit.truncated"), (*row, False), strict=True))
        for row in zip(*columns, strict=True)
    ]
