"""Put each finished episode's ratio into its `info`."""

from typing import Any, SupportsFloat, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from hypermatch_env.environment.observation import Observation
from hypermatch_env.environment.single import HyperMatchEnv
from hypermatch_env.environment.vector import HyperMatchVectorEnv
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT, ratio
from hypermatch_env.offline.solve import solve_once

BLANK_SCORE = {"value": 0.0, "opt": 0.0, "bound": 0.0, "optimal": False, "ratio": 0.0}


class RecordRatio(gym.Wrapper[Observation, Any, Observation, Any], gym.utils.RecordConstructorArgs):
    """Add `value`, `opt`, `bound`, `optimal` and `ratio` to each episode's last `info`.

    The ratio is against `bound`, which is the optimum unless `time_limit` ran out first. With
    `every_step`, all other infos have those keys too, at 0, as recorders such as Minari need.
    Given the native vector environment, this makes a vector wrapper that does the same.
    """

    def __init__(
        self, env: Any, time_limit: float | None = DEFAULT_TIME_LIMIT, every_step: bool = False
    ) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, time_limit=time_limit, every_step=every_step)
        gym.Wrapper.__init__(self, env)
        self._time_limit, self._every_step = time_limit, every_step

    def __new__(cls, env: Any = None, *arguments: Any, **options: Any) -> Any:
        """Make a vector wrapper for a vector environment. Unpickling passes no `env`."""
        if isinstance(env, VectorEnv):
            return VectorRecordRatio(env, *arguments, **options)
        return super().__new__(cls)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | BLANK_SCORE if self._every_step else info

    def step(self, action: Any) -> tuple[Observation, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step, and solve the instance if that ends it."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        if terminated:
            env = cast(HyperMatchEnv, self.unwrapped)
            info = info | _score(env.instance, env.value, self._time_limit)
        elif self._every_step:
            info = info | BLANK_SCORE
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> Any:
        """Which actions are legal."""
        return self.env.get_wrapper_attr("action_masks")()


class VectorRecordRatio(VectorWrapper):
    """`RecordRatio` for the vector environment. `infos["_ratio"]` marks the ended episodes."""

    def __init__(
        self, env: Any, time_limit: float | None = DEFAULT_TIME_LIMIT, every_step: bool = False
    ) -> None:
        if not isinstance(env.unwrapped, HyperMatchVectorEnv):
            raise HyperMatchError("wrap each environment instead: make_vec(wrappers=[RecordRatio])")
        super().__init__(env)
        self._native, self._time_limit, self._every_step = env.unwrapped, time_limit, every_step
        self._native.finished = {}

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """Begin episodes."""
        observations, infos = self.env.reset(seed=seed, options=options)
        return observations, infos | self._scores({})

    def step(self, actions: Any) -> Any:
        """Step, and solve the instances of the episodes that end."""
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        scores = self._scores(self._native.finished or {})
        if "final_info" in infos:
            infos["final_info"] |= scores
        return observations, rewards, terminated, truncated, infos | scores

    def __getattr__(self, name: str) -> Any:
        if name not in ("action_masks", "autoreset_mode", "call", "get_attr", "set_attr"):
            raise AttributeError(name)
        return getattr(self._native, name)

    def _scores(self, finished: dict[int, tuple[Instance, float]]) -> dict[str, Any]:
        if not (finished or self._every_step):
            return {}
        ended = np.zeros(self.num_envs, bool)
        columns = {key: np.zeros(self.num_envs, type(blank)) for key, blank in BLANK_SCORE.items()}
        for env, (instance, value) in finished.items():
            ended[env] = True
            for key, number in _score(instance, value, self._time_limit).items():
                columns[key][env] = number
        return columns | {f"_{key}": ended.copy() for key in columns}


def _score(instance: Instance, value: float, time_limit: float | None) -> dict[str, Any]:
    best = solve_once(instance, time_limit)
    numbers = value, best.value, best.bound, best.optimal, ratio(value, best.bound)
    return dict(zip(BLANK_SCORE, numbers, strict=True))
