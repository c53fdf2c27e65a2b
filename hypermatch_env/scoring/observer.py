"""Functions from an observation to an action, as policies."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hypermatch_env.base.validation import one_of
from hypermatch_env.engine.player import DECISIONS
from hypermatch_env.engine.pool import Pool
from hypermatch_env.environment.observe import Observation
from hypermatch_env.environment.shape import shape_of
from hypermatch_env.environment.single import HyperMatchEnv
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.policy import Policy
from hypermatch_env.sources import Part


class Observer(Policy):
    """Plays in an environment with the spaces that `gym.make` would give for the same source.

    It takes a function, or a model with Stable-Baselines3's `predict`.
    """

    def __init__(self, function: Any) -> None:
        self.function = function
        self._options: dict[str, Any] = {}
        self._env: HyperMatchEnv | None = None

    def fit(self, parts: Sequence[Part], env_options: Mapping[str, Any]) -> None:
        """Fix the spaces."""
        sizes = {key: env_options.get(key) for key in ("max_edges", "max_d", "max_k")}
        shape = shape_of(parts, **sizes)
        blank = Instance(
            objective="max",
            n=1,
            d=shape.d,
            k=shape.k,
            edges=[],
            weights=[],
            features=[[0.0] * shape.feature_width],
        )
        self._options = {**env_options, "source": blank, "max_edges": shape.max_edges}
        self._env = HyperMatchEnv(**self._options)

    def env(self, instance: Instance) -> HyperMatchEnv:
        """The environment to play in, sized for this instance unless `fit` was called."""
        if not self._options:
            return HyperMatchEnv(instance)
        self._env = self._env or HyperMatchEnv(**self._options)
        return self._env

    def chooser(self) -> Callable[[Observation], Any]:
        """The function from an observation to an action."""
        predict = getattr(self.function, "predict", None)
        if predict is None:
            return self.function
        if "action_masks" in inspect.signature(predict).parameters:
            return lambda x: predict(x, action_masks=x["action_mask"] > 0, deterministic=True)[0]
        return lambda x: predict(x, deterministic=True)[0]

    def act(self, pool: Pool) -> int:
        """A pool does not determine the observation's sizes."""
        raise HyperMatchError("this policy acts on observations: give it to evaluate()")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Observer":
        """Copies take turns in one environment."""
        twin = Observer(copy.deepcopy(self.function, memo))
        twin._options, twin._env = self._options, self._env
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_env": None}


def fit_observers(policy: Policy, parts: Sequence[Part], env_options: Mapping[str, Any]) -> None:
    """Fix the spaces of a policy that acts on observations, or of those that it holds."""
    for name, value in env_options.items():
        if name == "decisions":
            one_of(name, value, DECISIONS)
        elif name in ("hide_patience", "strict") and value not in (True, False):
            raise HyperMatchError(f"{name} must be true or false, not {brief(value)}")
    if isinstance(policy, Observer):
        policy.fit(parts, env_options)
    for held in vars(policy).values():
        if isinstance(held, Observer):
            held.fit(parts, env_options)
