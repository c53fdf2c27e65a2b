"""The single Gymnasium environment."""

import inspect
import operator
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from hypermatch_env.base.arrays import Flags
from hypermatch_env.engine.game import Episode
from hypermatch_env.engine.pool import Pool
from hypermatch_env.environment.batch import Batch, check_reset_options, unsettable
from hypermatch_env.environment.env_spec import WithSpec
from hypermatch_env.environment.observation import Observation
from hypermatch_env.environment.renderer import RENDER_FPS, RENDER_MODES, Renderer
from hypermatch_env.environment.step import LOOK
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.scenarios.sources import Source


class HyperMatchEnv(WithSpec, gym.Env[Observation, Any]):
    """Online hypergraph matching with deadlines.

    One vertex arrives per step of time and waits at most `d`. An edge is live while all its members
    are in the pool, and the agent commits live edges or waits.

    ## Actions
    `Discrete(max_edges + 1)`. 0 waits: the critical vertices leave and the next one arrives.
    `j >= 1` commits the j-th live edge and takes no time. A masked action counts as waiting.

    ## Observations
    A `Dict` of one-dimensional arrays. Slot `s` of the pool holds the vertex that arrived
    `d - 1 - s` steps ago. Live edges come first in their arrays, smallest vertex tuple first.

    | key           | length        | type    | content                                      |
    |---------------|---------------|---------|----------------------------------------------|
    | `present`     | d             | int8    | 1 where the slot's vertex is in the pool     |
    | `time_left`   | d             | float32 | steps that it can still wait; 0 if critical  |
    | `solo_cost`   | d             | float32 | 0 if the instance has none                   |
    | `features`    | d x width     | float32 | only if the source has features              |
    | `wait_cost`   | d             | float32 | only if waiting has a cost, as are the next  |
    | `grace`       | d             | float32 | how long it waits at no cost                 |
    | `waited`      | d             | float32 | in seconds on a clock, and else in steps     |
    | `members`     | max_edges x k | int16   | each live edge's slots, padded with -1       |
    | `weight`      | max_edges     | float32 |                                              |
    | `gain`        | max_edges     | float32 |                                              |
    | `to_come`     | 1             | float32 | vertices that have not arrived               |
    | `action_mask` | max_edges + 1 | int8    | 1 for each legal action                      |

    `info` has `action_mask`, `time`, `hidden_edges` (now) and `invalid_actions` (this episode).

    ## Episode end
    `terminated` when the pool is empty and nobody is still to come. Never `truncated`.

    Args:
        source: A scenario such as "ride:d=16,k=4", an `Instance`, a file, a folder, a function
            from a NumPy generator to an `Instance` or its "module:function", or a list of these to
            draw from uniformly. `reset(options={"instance": x})` plays `x` instead.
        decisions: "any" is the paper's problem. "deadline" offers only edges that hold a critical
            vertex and skips the times with none; the optimum is the same. It is refused where
            deadlines are hidden, waiting has a cost or vertices withdraw, and with `hide_patience`.
        reward: "objective" sums to the objective, negated under min. "gain" pays an edge's gain,
            and charges for waiting. "regret" adds the change in the hindsight optimum of what
            remains, and "ratio" sums to the episode's ratio, negated under min; those two know the
            future, and are for training.
        hide_patience: Show `time_left` as if every vertex waited `d` steps.
        strict: Raise on a masked action.
        max_edges: The live edges that an observation holds. On overflow, those with a critical
            vertex and then those of higher gain are kept.
        max_d, max_k: Make room for instances larger than the source's.
        render_mode: "ansi", "rgb_array" or "human".

    >>> env = HyperMatchEnv("fork")
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(0)
    >>> env.pool.edges
    ((0, 1),)
    >>> env.step(1)[1]
    -1.0
    """

    metadata: ClassVar = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # type: ignore[misc]

    def __init__(
        self,
        source: Source = "random",
        *,
        decisions: str = "any",
        reward: str = "objective",
        hide_patience: bool = False,
        strict: bool = False,
        max_edges: int | None = None,
        max_d: int | None = None,
        max_k: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._renderer = Renderer(render_mode)
        self._batch = Batch(
            1,
            1,
            source,
            decisions=decisions,
            reward=reward,
            hide_patience=hide_patience,
            strict=strict,
            max_edges=max_edges,
            max_d=max_d,
            max_k=max_k,
        )
        self.observation_space = self._batch.observation_space
        self.action_space = self._batch.action_space
        self.render_mode = render_mode
        self._seeded_by: np.random.Generator | None = None
        self._terminated = False
        self._attach()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode."""
        check_reset_options(options, "instance")
        super().reset(seed=seed)
        self._batch.restart(0, (options or {}).get("instance"))
        if self._seeded_by is not self.np_random:
            self._seeded_by = self.np_random
            self._batch.seed(0, self.np_random)
        observation, _, _, _, info = self._step(0)
        return observation, info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Commit an edge or wait. After the episode's end, nothing changes until `reset`."""
        self._check_started()
        try:
            number = operator.index(action)
        except TypeError:
            number = -1
        if not 0 <= number <= self._batch.shape.max_edges:
            raise HyperMatchError(f"the action {brief(action)} is not in {self.action_space}")
        if self._batch.strict:
            self._batch.check(np.array([number]))
        return self._step(LOOK if self._terminated else number)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Set an attribute, as `SyncVectorEnv.set_attr` does, but refuse the fixed arguments."""
        if name in inspect.signature(HyperMatchEnv).parameters:
            raise unsettable(name)
        return super().set_wrapper_attr(name, value, force=force)

    def action_masks(self) -> Flags:
        """Which actions are legal. sb3-contrib looks for a method of this name."""
        return self._batch.masks[0].astype(bool)

    @property
    def pool(self) -> Pool:
        """The view that a `Policy` acts on, whose actions are this environment's."""
        self._check_started()
        return self._batch.pool(0)

    @property
    def options(self) -> dict[str, Any]:
        """The environment's `decisions` and `hide_patience`, to play a model as it was trained."""
        return self._batch.options

    @property
    def instance(self) -> Instance:
        """The instance being played. It holds the future, so it is for scoring, not a policy."""
        self._check_started()
        return self._batch.instance(0)

    @property
    def value(self) -> float:
        """The objective so far, whatever the reward is."""
        return float(self._batch.games.clock["value"][0])

    @property
    def episode(self) -> Episode:
        """The edges committed so far, and when."""
        self._check_started()
        return self._batch.episode(0)

    def render(self) -> Any:
        """The present state as text or as a picture, by `render_mode`."""
        if not self.render_mode:
            return None
        self._check_started()
        return self._renderer.render(self._batch, 0)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._renderer.close()

    def __getstate__(self) -> dict[str, Any]:
        made_by_attach = ("_action", "_out", "_rows")
        return {name: value for name, value in vars(self).items() if name not in made_by_attach}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._attach()

    def _attach(self) -> None:
        """Allocate the arrays that every step writes to. Callers get copies of them."""
        self._action, self._out = np.zeros(1, np.int64), self._batch.blank()
        arrays = self._out.observation._asdict()
        self._rows = [(key, array[0]) for key, array in arrays.items() if array.size]

    def _check_started(self) -> None:
        if self._seeded_by is None:
            raise gym.error.ResetNeeded("call reset() first")

    def _step(self, action: int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self._action[0], out = action, self._out
        self._batch.step(self._action, out)
        observation = {key: row.copy() for key, row in self._rows}
        (time,), (hidden,), (invalid,) = out.counts.tolist()
        info = {
            "action_mask": observation["action_mask"].copy(),
            "time": time,
            "hidden_edges": hidden,
            "invalid_actions": invalid,
        }
        self._terminated = out.terminated.item()
        if self.render_mode == "human":
            self.render()
        return observation, out.rewards.item(), self._terminated, False, info
