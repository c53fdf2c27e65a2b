"""Wrappers."""

from typing import Any, SupportsFloat, cast

import gymnasium as gym

from hypermatch_env.environment.observe import Observation
from hypermatch_env.environment.single import HyperMatchEnv
from hypermatch_env.instance import Instance
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT, ratio
from hypermatch_env.offline.solve import Solution, solve


class RecordRatio(gym.Wrapper[Observation, Any, Observation, Any], gym.utils.RecordConstructorArgs):
    """Add `value`, `opt`, `bound`, `optimal` and `ratio` to each episode's last `info`.

    The ratio is against `bound`, which is the optimum unless `time_limit` ran out first.
    """

    def __init__(
        self, env: gym.Env[Observation, Any], time_limit: float | None = DEFAULT_TIME_LIMIT
    ) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, time_limit=time_limit)
        gym.Wrapper.__init__(self, env)
        self._time_limit = time_limit
        self._solved: tuple[Instance, Solution] | None = None

    def step(self, action: Any) -> tuple[Observation, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step, and solve the instance if that ends it."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        if terminated:
            env = cast(HyperMatchEnv, self.unwrapped)
            instance, value = env.instance, env.value
            if self._solved is None or self._solved[0] is not instance:
                self._solved = instance, solve(instance, self._time_limit)
            best = self._solved[1]
            info = info | {
                "value": value,
                "opt": best.value,
                "bound": best.bound,
                "optimal": best.optimal,
                "ratio": ratio(value, best.bound),
            }
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> Any:
        """Which actions are legal."""
        return self.env.get_wrapper_attr("action_masks")()
