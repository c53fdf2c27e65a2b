"""Many environments stepped together in compiled code."""

from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.base.validation import listed, one_of, whole_number
from hypermatch_env.environment.batch import Batch
from hypermatch_env.environment.observe import Observation
from hypermatch_env.environment.step import INFO_COUNTS, LOOK
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.jit import lean_kernel
from hypermatch_env.rendering.renderer import RENDER_FPS, Renderer
from hypermatch_env.sources import Source

_Step = tuple[Observation, Floats, Flags, Flags, dict[str, Any]]

_RENDER_MODES = ["ansi", "rgb_array"]
_INFO_FLAGS = tuple(f"_{key}" for key in ("action_mask", *INFO_COUNTS))


class HyperMatchVectorEnv(VectorEnv[Observation, Any, Any]):
    """`num_envs` copies of `HyperMatchEnv`, whose other arguments it takes.

    With the same seeds it gives what Gymnasium's `SyncVectorEnv` over single environments gives,
    whatever `num_threads` is. An environment that has ended is reset by its next step.
    """

    metadata: ClassVar = {  # type: ignore[misc]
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
        **options: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, least=1)
        self.render_mode = render_mode and one_of("render_mode", render_mode, _RENDER_MODES)
        threads = whole_number("num_threads", num_threads, least=1)
        self._batch = batch = Batch(self.num_envs, threads, source, **options)
        self._renderer = Renderer(render_mode, batch.hide_patience)
        self.single_observation_space = batch.observation_space
        self.single_action_space = batch.action_space
        self.observation_space = batch_space(batch.observation_space, self.num_envs)
        self.action_space = batch_space(batch.action_space, self.num_envs)
        self._started = False
        self._everyone = np.ones(self.num_envs, bool)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin episodes: in all environments, or in those of `options["reset_mask"]`.

        A single seed `s` gives environment `i` the seed `s + i`.
        """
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
        observation, _, _, _, info = self._step(np.where(chosen, 0, LOOK).astype(np.int64))
        return observation, info

    def step(self, actions: Any) -> _Step:
        """Take one action in each environment."""
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first")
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
        return self._step(numbers)

    def action_masks(self) -> Flags:
        """Which actions are legal, a row per environment."""
        return self._batch.masks.astype(bool)

    def render(self) -> tuple[Any, ...] | None:
        """A text or a picture per environment."""
        if self.render_mode is None:
            return None
        return tuple(self._renderer.render(self._batch.episode(i)) for i in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        """Stop the threads."""
        if hasattr(self, "_batch"):
            self._batch.workers.close()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_lanes" in state:  # from release 0.1
            state["_batch"] = state.pop("_lanes").upgraded(state.pop("_crew"))
        vars(self).update(state)

    def _step(self, actions: Ints) -> _Step:
        self._batch.step(actions, out := self._batch.blank())
        observation = out.observation._asdict()
        if not self._batch.shape.feature_width:
            del observation["features"]
        observation["action_mask"] = self._batch.masks.copy()  # callers may write to theirs
        info: dict[str, Any] = {"action_mask": self._batch.masks.copy()}
        for row, key in enumerate(INFO_COUNTS):
            info[key] = out.counts[row]
        for key in _INFO_FLAGS:
            info[key] = self._everyone.copy()
        return observation, out.rewards, out.terminated, np.zeros(self.num_envs, bool), info


@lean_kernel
def _first_outside(actions: Ints, most: int) -> int:
    """The first env whose action is not from 0 to `most`, or -1."""
    for env in range(len(actions)):
        if not 0 <= actions[env] <= most:
            return env
    return -1
