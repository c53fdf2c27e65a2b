"""Functions from an observation to an action, and models, as policies."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from hypermatch_env.base.validation import one_of
from hypermatch_env.engine.player import DECISIONS, check_action
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.setting import Setting
from hypermatch_env.environment.mirror import Mirror
from hypermatch_env.environment.shape import Shape, shape_of
from hypermatch_env.environment.single import HyperMatchEnv
from hypermatch_env.errors import HyperMatchError, MisfitError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios.sources import Part
from hypermatch_env.scoring import models
from hypermatch_env.scoring.introspection import is_model

Wrap = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]

_SIZES = ("max_edges", "max_d", "max_k")


class Observer(Policy):
    """Plays in an environment with the spaces that `gym.make` would give for the same source.

    It takes a function, or a model with Stable-Baselines3's `predict`.
    """

    wrap: Wrap | None = None
    assumed: frozenset[str] = frozenset()
    """What a report should say was taken for granted."""
    _shape: Shape | None = None
    _turns: Any = None  # in an episode of `act`: the mirror, its wrappers, and the chooser
    _last: Any = 0

    def __init__(self, function: Any) -> None:
        self.function = function
        self._options: dict[str, Any] = {}
        self._env: HyperMatchEnv | None = None

    def fit(
        self, parts: Sequence[Part], env_options: Mapping[str, Any], wrap: Wrap | None = None
    ) -> None:
        """Fix the environment. `env_options` count for more than a model's own."""
        model, trained = self.function, models.trained_options(self.function)
        options = (trained or {}) | dict(env_options)
        shape = shape_of(parts, **{key: options.get(key) for key in _SIZES})
        sizes = models.trained_sizes(model)
        if sizes and sizes["max_d"] >= shape.d and sizes["max_k"] >= shape.k:
            options = sizes | options
            shape = shape_of(parts, **{key: options[key] for key in _SIZES})
        features = [[0.0] * shape.feature_width]
        empty: dict[str, Any] = {"edges": [], "weights": [], "features": features}
        blank = Instance(objective="max", n=1, d=shape.d, k=shape.k, **empty)
        self._options = options | {"source": blank, "max_edges": shape.max_edges}
        self._env, self.wrap, self.assumed = HyperMatchEnv(**self._options), wrap, frozenset()
        self._shape = shape
        self.decisions, self.hide_patience = self.options.values()
        if is_model(model):
            self._check_model(self._env)
            if trained is None and "decisions" not in env_options:
                self.assumed = frozenset({self._assumption()})

    @property
    def options(self) -> dict[str, Any]:
        """The environment's arguments that change what a policy is shown or asked."""
        defaults = {"decisions": "any", "hide_patience": False}
        return {key: self._options.get(key, default) for key, default in defaults.items()}

    def env(self, instance: Instance) -> gym.Env[Any, Any]:
        """The environment for one episode, sized for this instance unless `fit` was called."""
        if not self._options:
            return HyperMatchEnv(instance)
        self._env = self._env or HyperMatchEnv(**self._options)
        return self.wrap(self._env) if self.wrap else self._env

    def chooser(self, env: Any = None) -> Callable[[Any], Any]:
        """The function from an observation to an action, for one episode in `env`."""
        if not hasattr(self.function, "predict"):
            return self.function
        return models.chooser(self.function, env.unwrapped if env else self._env)

    def check_live(self, setting: Setting, has_d: bool) -> None:
        raise MisfitError(
            "an observation has room only for requests that leave within d arrivals: write a "
            "Policy, or use a run of hypermatch train"
        )

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        """Begin an episode of `act`."""
        self._turns = None

    def act(self, pool: Pool) -> int:
        """Act within a policy that holds this one. Alone, it plays in a real environment."""
        if self._shape is None:
            raise HyperMatchError("this policy acts on observations: give it to evaluate()")
        if self._turns is None:
            mirror = Mirror(self._shape, self.decisions)
            mirror.pool, env = pool, self.wrap(mirror) if self.wrap else mirror
            self._turns, (observation, _) = (mirror, env, self.chooser(env)), env.reset()
        else:
            self._turns[0].pool = pool
            observation, *_ = self._turns[1].step(self._last)
        mirror, env, choose = self._turns
        self._last = action = choose(observation)
        while isinstance(env, gym.Wrapper):
            action, env = env.action(action) if hasattr(env, "action") else action, env.env
        return check_action(action, len(mirror.offered)) and int(mirror.offered[action - 1]) + 1

    def __deepcopy__(self, memo: dict[int, Any]) -> "Observer":
        """Copies take turns in one environment. A model remembers nothing, and is large."""
        if is_model(self.function):
            return self
        twin = Observer.__new__(Observer)
        vars(twin).update(vars(self), function=copy.deepcopy(self.function, memo), _turns=None)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "_env": None,
            "_turns": None,
            "function": models.portable(self.function),
        }

    def _check_model(self, env: HyperMatchEnv) -> None:
        """Refuse a model that would be shown something else than it was trained on."""
        model, wrappers = self.function, models.trained_wrappers(self.function)
        if self.wrap is None and wrappers == ["FlattenObservation"]:
            self.wrap = gym.wrappers.FlattenObservation
        elif self.wrap is None and wrappers:
            raise HyperMatchError(
                f"the model was trained under {', '.join(wrappers)}: give evaluate a function that "
                "wraps an environment so, as wrap="
            )
        shown = (self.wrap(env) if self.wrap else env).observation_space
        if not models.fits_any_size(model) and _shapes(shown) != _shapes(model.observation_space):
            raise MisfitError(
                f"the model takes observations of shape {_shapes(model.observation_space)}, not "
                f"{_shapes(shown)}: give the sizes it was trained on, and its wrappers as wrap="
            )

    def _assumption(self) -> str:
        options = ", ".join(f"{key}={value}" for key, value in self.options.items())
        return f"it has no environment, so is assumed to be trained with {options}, no normaliser"


def fit_observers(
    policy: Policy, parts: Sequence[Part], env_options: Mapping[str, Any], wrap: Wrap | None = None
) -> None:
    """Fix the spaces of a policy that acts on observations, or of those that it holds."""
    for name, value in env_options.items():
        if name == "decisions":
            one_of(name, value, DECISIONS)
        elif name in ("hide_patience", "strict") and value not in (True, False):
            raise HyperMatchError(f"{name} must be true or false, not {brief(value)}")
    for held in observers_within(policy):
        held.fit(parts, env_options, wrap)


def observers_within(policy: Policy) -> list[Observer]:
    """The policy itself if it acts on observations, or those that it holds, at any depth."""
    found, seen = [policy], {id(policy)}
    for one in found:
        held = [x for x in vars(one).values() if isinstance(x, Policy) and id(x) not in seen]
        found += held
        seen.update(map(id, held))
    return [x for x in found if isinstance(x, Observer)]


def _shapes(space: gym.Space[Any]) -> Any:
    return {k: _shapes(x) for k, x in space.items()} if hasattr(space, "items") else space.shape
