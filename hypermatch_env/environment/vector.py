"""Many environments stepped together in compiled code."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.base.validation import listed, one_of, whole_number
from hypermatch_env.environment.batch import Batch, check_reset_options, unsettable
from hypermatch_env.environment.env_spec import WithSpec
from hypermatch_env.environment.observation import Observation
from hypermatch_env.environment.renderer import RENDER_FPS, Renderer
from hypermatch_env.environment.step import ENDED, INFO_COUNTS, LOOK
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance
from hypermatch_env.scenarios.sources import Source

_Step = tuple[Observation, Floats, Flags, Flags, dict[str, Any]]

_UNSHARED = ("pool", "instance", "value", "episode")  # each environment has its own of these
_RENDER_MODES = ["ansi", "rgb_array"]
_INFO_FLAGS = tuple(f"_{key}" for key in ("action_mask", *INFO_COUNTS))


class HyperMatchVectorEnv(WithSpec, VectorEnv[Observation, Any, Any]):
    """`num_envs` copies of `HyperMatchEnv`, whose other arguments it takes.

    With the same seeds it gives what Gymnasium's `SyncVectorEnv` over single environments gives,
    whatever `num_threads` is.

    Args:
        autoreset_mode: Gymnasium's mode, or its text such as "SameStep". By default an environment
            that has ended is reset by its next step.
        max_episode_steps: Truncate episodes, as `TimeLimit` does.

    Attributes:
        finished: If it is not None, each step sets it to the instance and the objective of each
            episode that terminated, by environment.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": _RENDER_MODES,
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        source: Source = "random",
        *,
        num_threads: int = 1,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, least=1)
        self.render_mode = render_mode and one_of("render_mode", render_mode, _RENDER_MODES)
        threads = whole_number("num_threads", num_threads, least=1)
        self._batch = batch = Batch(self.num_envs, threads, source, **options)
        self._renderer = Renderer(render_mode)
        self.single_observation_space = batch.observation_space
        self.single_action_space = batch.action_space
        self.observation_space = batch_space(batch.observation_space, self.num_envs)
        self.action_space = batch_space(batch.action_space, self.num_envs)
        self._started = False
        self._everyone = np.ones(self.num_envs, bool)
        self.autoreset_mode = autoreset_mode
        self.finished: dict[int, tuple[Instance, float]] | None = None
        self.max_episode_steps: int | None = None
        if max_episode_steps not in (None, -1):  # `gym.make` takes -1 for no limit too
            self.max_episode_steps = whole_number("max_episode_steps", max_episode_steps, least=1)
            self._elapsed = np.zeros(self.num_envs, np.int64)

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When an environment that has ended is reset."""
        return self.metadata["autoreset_mode"]

    @autoreset_mode.setter
    def autoreset_mode(self, mode: AutoresetMode | str) -> None:
        modes = [x.value for x in AutoresetMode]
        text = one_of("autoreset_mode", getattr(mode, "value", mode), modes)
        self.metadata = self.metadata | {"autoreset_mode": AutoresetMode(text)}

    @property
    def options(self) -> dict[str, Any]:
        """The environments' `decisions` and `hide_patience`, to play a model as it was trained."""
        return self._batch.options

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin episodes: in all environments, or in those of `options["reset_mask"]`.

        A single seed `s` gives environment `i` the seed `s + i`.
        """
        check_reset_options(options, "instance", "reset_mask")
        count, options = self.num_envs, options or {}
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + count)
        seeds = [None] * count if seed is None else listed("seed", seed, count)
        chosen = np.asarray(options.get("reset_mask", np.ones(count, bool)))
        if chosen.shape != (count,) or chosen.dtype != bool:
            raise HyperMatchError(f'options["reset_mask"] must be {count} booleans')
        if not (self._started or chosen.all()):
            raise gym.error.ResetNeeded("the first reset() must reset every environment")
        for env in np.flatnonzero(chosen).tolist():
            self._batch.restart(env, options.get("instance"))
            if (own := seeds[env]) is not None:
                self._batch.seed(env, seeding.np_random(int(own))[0])
            elif not self._started:
                self._batch.seed(env, self.np_random)
        self._started = True
        observation, info = self._begin(chosen)
        return observation, info | {flag: chosen.copy() for flag in _INFO_FLAGS}

    def step(self, actions: Any) -> _Step:
        """Take one action in each environment."""
        self._check_started()
        mode, episodes = self.autoreset_mode, self._batch.episodes
        if mode is AutoresetMode.DISABLED and (episodes["status"] == ENDED).any():
            raise gym.error.ResetNeeded('reset those that have ended, with options["reset_mask"]')
        given = np.asarray(actions)
        if given.shape != (self.num_envs,) or given.dtype.kind not in "iu":
            raise HyperMatchError(
                f"actions must be {self.num_envs} whole numbers, not {given.dtype} {given.shape}"
            )
        numbers = given.astype(np.int64)
        if (env := _first_outside(numbers, self._batch.shape.max_edges)) >= 0:
            raise HyperMatchError(f"the action {given[env]} is not in {self.single_action_space}")
        if self._batch.strict:
            self._batch.check(numbers)
        observation, rewards, terminated, truncated, info = self._step(numbers)
        if self.max_episode_steps:
            self._elapsed = (self._elapsed + 1) * episodes["acted"]
            truncated = self._elapsed >= self.max_episode_steps
            episodes["status"][truncated] = ENDED
        if self.finished is not None:
            values, ended = self._batch.games.clock["value"], terminated.nonzero()[0].tolist()
            self.finished = {env: (self._batch.instance(env), values.item(env)) for env in ended}
        if mode is AutoresetMode.SAME_STEP and (over := terminated | truncated).any():
            final = _final(observation, info, over)
            observation, info = self._begin(over)
            info |= final
        return observation, rewards, terminated, truncated, info

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each environment's attribute, or the result of its method, as `SyncVectorEnv` gives."""
        batch, envs = self._batch, range(self.num_envs)
        if name in _UNSHARED:
            self._check_started()
            if name == "value":
                return tuple(batch.games.clock["value"].tolist())
            return tuple(map(getattr(batch, name), envs))
        if name in ("action_masks", "render"):
            answers = getattr(self, name)(*args, **kwargs)
            return tuple([None] * self.num_envs if answers is None else answers)
        shared = getattr(self, f"single_{name}" if name.endswith("n_space") else name)
        if callable(shared):
            raise AttributeError(f"{name} cannot be called on each environment")
        return (shared,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Each environment's `pool`, `instance`, `value` or `episode`, or what they all share."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set `autoreset_mode` for all the environments. Their other arguments are fixed."""
        if name != "autoreset_mode":
            raise unsettable(name)
        first, *others = (
            listed(name, values, self.num_envs) if isinstance(values, list | tuple) else [values]
        )
        if any(other != first for other in others):
            raise HyperMatchError(f"{name} cannot be set for each environment")
        setattr(self, name, first)

    def action_masks(self) -> Flags:
        """Which actions are legal, as an array of shape `[num_envs, max_edges + 1]`."""
        return self._batch.masks.astype(bool)

    def render(self) -> tuple[Any, ...] | None:
        """A text or a picture per environment."""
        if self.render_mode is None:
            return None
        return tuple(self._renderer.render(self._batch, i) for i in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        """Stop the threads."""
        if hasattr(self, "_batch"):
            self._batch.workers.close()

    def _check_started(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first")

    def _begin(self, chosen: Flags) -> tuple[Observation, dict[str, Any]]:
        """Start the chosen environments, which have ended or been given an instance."""
        if self.max_episode_steps:
            self._elapsed[chosen] = 0
        observation, _, _, _, info = self._step(np.where(chosen, 0, LOOK).astype(np.int64))
        return observation, info

    def _step(self, actions: Ints) -> _Step:
        self._batch.step(actions, out := self._batch.blank())
        observation = {key: x for key, x in out.observation._asdict().items() if x.size}
        observation["action_mask"] = self._batch.masks.copy()  # callers may write to their copy
        info: dict[str, Any] = {"action_mask": self._batch.masks.copy()}
        for row, key in enumerate(INFO_COUNTS):
            info[key] = out.counts[row]
        for key in _INFO_FLAGS:
            info[key] = self._everyone.copy()
        return observation, out.rewards, out.terminated, np.zeros(self.num_envs, bool), info


def _final(observation: Observation, info: dict[str, Any], over: Flags) -> dict[str, Any]:
    """The last observations and infos of episodes that are reset in the same step."""
    last = np.full(len(over), None, object)
    for env in over.nonzero()[0]:
        last[env] = {key: rows[env].copy() for key, rows in observation.items()}
    for rows in info.values():
        rows[~over] = 0
    return {"final_obs": last, "_final_obs": over, "final_info": info, "_final_info": over.copy()}


@lean_kernel
def _first_outside(actions: Ints, most: int) -> int:
    """Find the first environment whose action is not from 0 to `most`, or -1 if none."""
    for env in range(len(actions)):
        if not 0 <= actions[env] <= most:
            return env
    return -1
