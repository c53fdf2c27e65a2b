"""What a Stable-Baselines3 model tells of how it was trained, and how to call it."""

import copy
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from hypermatch_env.scoring.introspection import is_model


def trained_options(model: Any) -> dict[str, Any] | None:
    """The arguments of the model's own environment, if it has one of ours."""
    with suppress(Exception):  # it may have none, or another kind, or a closed one
        env = model.get_env()
        if env.has_attr("options"):
            options = env.get_attr("options", 0)[0]
            return {key: options[key] for key in ("decisions", "hide_patience")}
    return None


def trained_sizes(model: Any) -> dict[str, int]:
    """The sizes that a model's network is tied to, where its spaces show them."""
    space = getattr(model, "observation_space", None)
    if fits_any_size(model) or not (isinstance(space, spaces.Dict) and "gain" in space.spaces):
        return {}
    sizes = {key: spaces.flatdim(box) for key, box in space.items()}
    edges = sizes["gain"]
    return {"max_edges": edges, "max_d": sizes["present"], "max_k": sizes["members"] // edges}


def trained_wrappers(model: Any) -> list[str]:
    """The wrappers of its environment that change observations or actions, where they show."""
    with suppress(AttributeError):
        env, names = model.get_env().unwrapped.envs[0], []
        while isinstance(env, gym.Wrapper):
            if isinstance(env, gym.ObservationWrapper | gym.ActionWrapper):
                names.append(type(env).__name__)
            env = env.env
        return names
    return []


def fits_any_size(model: Any) -> bool:
    """Whether a model's policy class says that it plays at any n, d and k."""
    return getattr(getattr(model, "policy", model), "fits_any_size", False)


def normaliser(model: Any) -> Callable[[Any], Any] | None:
    """The function by which a model's `VecNormalize` scales observations, without updating."""
    wrapper = getattr(model, "get_vec_normalize_env", lambda: None)()
    return wrapper.normalize_obs if wrapper is not None and wrapper.norm_obs else None


def chooser(model: Any, env: Any) -> Callable[[Any], Any]:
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


def portable(model: Any) -> Any:
    """A model without its environment, which may be other processes, for a worker to play."""
    if not (is_model(model) and hasattr(model, "env")):
        return model
    light = copy.copy(model)
    light.env = light.rollout_buffer = light.replay_buffer = light._logger = None
    return light
