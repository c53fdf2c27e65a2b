"""Play a function of the observation, or a Stable-Baselines3 model, as a `Policy`."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from hypermatch_env.base.validation import one_of
from hypermatch_env.engine.player import DECISIONS, check_action
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.setting import Setting
from hypermatch_env.environment.batch import check_hiding
from hypermatch_env.environment.observation import Mirror, Shape, shape_of
from hypermatch_env.environment.single import HyperMatchEnv
from hypermatch_env.errors import HyperMatchError, MisfitError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios.sources import Part
from hypermatch_env.scoring.introspection import is_model

Wrap = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]

_SIZES = ("max_edges", "max_d", "max_k")


class Observer(Policy):
    """A policy made of a function of the observation, or of a model with `predict`.

    It plays in an environment with the spaces that `gym.make` would give for the same source. The
    function may declare `decisions`, `hide_patience`, `objectives` and `largest_k`, like a policy.
    """

    wrap: Wrap | None = None
    _assumed = frozenset[str]()  # These notes say what had to be assumed of a model's training.
    _shape: Shape | None = None
    _episode: Any = None  # In an episode of `act`, this is (mirror, wrapped mirror, chooser).
    _last_action: Any = 0

    def __init__(self, function: Any) -> None:
        self.function = function
        vars(self).update(_declared(function, objectives=tuple | list, largest_k=int))
        self._options: dict[str, Any] = {}
        self._env: HyperMatchEnv | None = None

    def fit(
        self, parts: Sequence[Part], env_options: Mapping[str, Any], wrap: Wrap | None = None
    ) -> None:
        """Make the environment for these sources. `env_options` override a model's own options."""
        model, trained = self.function, trained_options(self.function)
        declared = _declared(model, decisions=str, hide_patience=int)
        for name, own in declared.items():
            if env_options.get(name, own) != own:
                raise HyperMatchError(
                    f"the policy declares {name}={own!r}, but `env_options` has "
                    f"{name}={env_options[name]!r}: leave out one of them"
                )
        options = (trained or {}) | declared | dict(env_options)
        shape = shape_of(parts, **{key: options.get(key) for key in _SIZES})
        sizes = _trained_sizes(model)
        if sizes and sizes["max_d"] >= shape.d and sizes["max_k"] >= shape.k:
            options = sizes | options
            shape = shape_of(parts, **{key: options[key] for key in _SIZES})
        features = [[0.0] * shape.feature_width]
        empty: dict[str, Any] = {"edges": [], "weights": [], "features": features}
        empty["wait_costs"] = [float(shape.has_wait_costs)]
        blank = Instance(objective="max", n=1, d=shape.d, k=shape.k, **empty)
        self._options = options | {"source": blank, "max_edges": shape.max_edges}
        self._env, self.wrap, self._assumed = HyperMatchEnv(**self._options), wrap, frozenset()
        self._shape = shape
        self.decisions, self.hide_patience = self._env.options.values()
        if is_model(model):
            self._check_model(self._env)
            if trained is None and "decisions" not in options:
                shown = ", ".join(f"{key}={value}" for key, value in self.options.items())
                note = f"it has no environment, so is assumed to be trained with {shown}"
                self._assumed = frozenset({f"{note}, no normaliser"})

    @property
    def options(self) -> dict[str, Any]:
        """The environment's arguments that change what a policy is shown or asked."""
        defaults = {"decisions": "any", "hide_patience": False}
        return {key: self._options.get(key, default) for key, default in defaults.items()}

    def decisions_on(self, deadline_kind: str, delay_matters: bool) -> str:
        """The environment's `decisions` for an instance of this kind."""
        return self.decisions

    def options_on(self, instance: Instance) -> dict[str, Any]:
        """The environment's arguments for an instance. `fit` must have been called."""
        decisions = self.decisions_on(instance.deadline_kind, instance.delay_matters)
        return self._options | {"decisions": decisions}

    def remarks_on(self, instance: Instance) -> frozenset[str]:
        """Notes for the report, on how the policy was played on an instance."""
        return self._assumed

    def env(self, instance: Instance) -> gym.Env[Any, Any]:
        """The wrapped environment for one episode on an instance."""
        options = self.options_on(instance)
        if self._env is None or self._env.options["decisions"] != options["decisions"]:
            self._env = HyperMatchEnv(**options)
        return self.wrap(self._env) if self.wrap else self._env

    def chooser(self, env: Any = None) -> Callable[[Any], Any]:
        """The function from an observation to an action, for one episode in `env`."""
        if not hasattr(self.function, "predict"):
            return self.function
        return _model_chooser(self.function, env.unwrapped if env else self._env)

    def check_live(self, setting: Setting, has_d: bool) -> None:
        raise MisfitError(
            "an observation has room only for requests that leave within d arrivals: write a "
            "Policy, or use a run of hypermatch train"
        )

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        """Begin an episode of `act`."""
        self._episode = None

    def act(self, pool: Pool) -> int:
        """Act for a policy that holds this one, by turning its pool into an observation."""
        if self._shape is None:
            raise HyperMatchError("this policy acts on observations: give it to evaluate()")
        if self._episode is None:
            kind, costs = pool.setting.deadline_kind, pool.setting.has_wait_costs
            mirror = Mirror(self._shape, self.decisions_on(kind, costs))
            mirror.pool, env = pool, self.wrap(mirror) if self.wrap else mirror
            self._episode, (observation, _) = (mirror, env, self.chooser(env)), env.reset()
        else:
            self._episode[0].pool = pool
            observation, *_ = self._episode[1].step(self._last_action)
        mirror, env, choose = self._episode
        self._last_action = action = choose(observation)
        while isinstance(env, gym.Wrapper):
            action, env = env.action(action) if hasattr(env, "action") else action, env.env
        return check_action(action, len(mirror.offered)) and int(mirror.offered[action - 1]) + 1

    def __deepcopy__(self, memo: dict[int, Any]) -> "Observer":
        """Copies share the environment. A model is not copied: it is large and has no memory."""
        if is_model(self.function):
            return self
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), function=copy.deepcopy(self.function, memo), _episode=None)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_env": None, "_episode": None, "function": _portable(self.function)}

    def _check_model(self, env: HyperMatchEnv) -> None:
        """Refuse a model that would be shown other observations than it was trained on."""
        model, wrappers = self.function, _trained_wrappers(self.function)
        if self.wrap is None and wrappers == ["FlattenObservation"]:
            self.wrap = gym.wrappers.FlattenObservation
        elif self.wrap is None and wrappers:
            raise HyperMatchError(
                f"the model was trained under {', '.join(wrappers)}: in Python, give `wrap` a "
                "function that wraps an environment in the same way"
            )
        shown = (self.wrap(env) if self.wrap else env).observation_space
        if not _fits_any_size(model) and _shapes(shown) != _shapes(model.observation_space):
            keys = [getattr(space, "spaces", {}) for space in (shown, model.observation_space)]
            if all(keys) and ("wait_cost" in keys[0]) != ("wait_cost" in keys[1]):
                trained, given = ("with", "no") if "wait_cost" in keys[1] else ("without", "a")
                raise MisfitError(
                    f"the model was trained {trained} wait costs, and here waiting has {given} "
                    "cost, so the observation has other keys: train it on such a source"
                )
            raise MisfitError(
                f"the model takes observations of shape {_shapes(model.observation_space)}, not "
                f"{_shapes(shown)}: give the sizes it was trained on in `env_options`, and in "
                "Python its wrappers as `wrap`"
            )


def fit_observers(
    policy: Policy, parts: Sequence[Part], env_options: Mapping[str, Any], wrap: Wrap | None = None
) -> None:
    """Make the environment of a policy that acts on observations, or of those that it holds."""
    for name, value in env_options.items():
        if name == "decisions":
            one_of(name, value, DECISIONS)
        elif name in ("hide_patience", "strict") and value not in (True, False):
            raise HyperMatchError(f"{name} must be true or false, not {brief(value)}")
    check_hiding(env_options.get("decisions", "any"), env_options.get("hide_patience", False))
    for held in observers_within(policy):
        held.fit(parts, env_options, wrap)


def policies_within(policy: Policy) -> list[Policy]:
    """The policy itself, and those that it holds at any depth."""
    found, seen = [policy], {id(policy)}
    for one in found:
        held = [x for x in vars(one).values() if isinstance(x, Policy) and id(x) not in seen]
        found += held
        seen.update(map(id, held))
    return found


def observers_within(policy: Policy) -> list[Observer]:
    """Those of `policies_within` that act on observations."""
    return [x for x in policies_within(policy) if isinstance(x, Observer)]


def _declared(function: Any, **types: Any) -> dict[str, Any]:
    """The attributes of these names that a function sets. One of another type is its own affair."""
    found = {name: getattr(function, name, None) for name in types}
    return {name: x for name, x in found.items() if isinstance(x, types[name]) and x}


def _shapes(space: gym.Space[Any]) -> Any:
    return {k: _shapes(x) for k, x in space.items()} if hasattr(space, "items") else space.shape


def trained_options(model: Any) -> dict[str, Any] | None:
    """The arguments of the model's own environment, if it has one of ours."""
    with suppress(Exception):  # It may have no environment, another kind, or a closed one.
        env = model.get_env()
        if env.has_attr("options"):
            options = env.get_attr("options", 0)[0]
            return {key: options[key] for key in ("decisions", "hide_patience")}
    return None


def _trained_sizes(model: Any) -> dict[str, int]:
    """The sizes that a model's network is tied to, where its spaces show them."""
    space = getattr(model, "observation_space", None)
    if _fits_any_size(model) or not (isinstance(space, spaces.Dict) and "gain" in space.spaces):
        return {}
    sizes = {key: spaces.flatdim(box) for key, box in space.items()}
    edges = sizes["gain"]
    return {"max_edges": edges, "max_d": sizes["present"], "max_k": sizes["members"] // edges}


def _trained_wrappers(model: Any) -> list[str]:
    """The names of the wrappers that change a model's observations or actions, if they show."""
    with suppress(AttributeError):
        env, names = model.get_env().unwrapped.envs[0], []
        while isinstance(env, gym.Wrapper):
            if isinstance(env, gym.ObservationWrapper | gym.ActionWrapper):
                names.append(type(env).__name__)
            env = env.env
        return names
    return []


def _fits_any_size(model: Any) -> bool:
    """Whether a model's policy class says that it plays at any n, d and k."""
    return getattr(getattr(model, "policy", model), "fits_any_size", False)


def normaliser(model: Any) -> Callable[[Any], Any] | None:
    """The function by which a model's `VecNormalize` scales observations, without updating."""
    wrapper = getattr(model, "get_vec_normalize_env", lambda: None)()
    return wrapper.normalize_obs if wrapper is not None and wrapper.norm_obs else None


def _model_chooser(model: Any, env: Any) -> Callable[[Any], Any]:
    """One episode's function from observation to action, with the mask and the model's state."""
    takes, normalise = inspect.signature(model.predict).parameters, normaliser(model)
    given: dict[str, Any] = {"state": None, "episode_start": np.ones(1, bool)}

    def choose(observation: Any) -> Any:
        given["action_masks"] = env.action_masks()
        arguments = {name: value for name, value in given.items() if name in takes}
        observation = normalise(observation) if normalise else observation
        action, *state = model.predict(observation, deterministic=True, **arguments)
        given.update(state=state[0] if state else None, episode_start=np.zeros(1, bool))
        return action

    return choose


def _portable(model: Any) -> Any:
    """A model that can be sent to a worker: without its environment, which may hold processes."""
    if not (is_model(model) and hasattr(model, "env")):
        return model
    light = copy.copy(model)
    light.env = light.rollout_buffer = light.replay_buffer = light._logger = None
    return light
