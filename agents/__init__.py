"""Learned agents. Playing one needs only NumPy; training needs the `[agents]` extra."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from agents.agent import Agent, load_agent, pretrained
from hypermatch_env import HyperMatchError, Policy

if TYPE_CHECKING:
    from agents.sb3.policy import HypergraphPolicy
    from agents.sb3.saved import save_run
    from agents.sb3.vec_env import HyperMatchVecEnv
    from agents.training.curve import learning_curve
    from agents.training.loop import train
    from agents.training.seeds import train_seeds

__all__ = [
    "POLICIES",
    "Agent",
    "HyperMatchVecEnv",
    "HypergraphPolicy",
    "learning_curve",
    "load_agent",
    "pretrained",
    "save_run",
    "train",
    "train_seeds",
]

POLICIES: dict[str, Callable[..., Policy]] = {"pretrained": pretrained}

_EXTRA = ("torch", "stable_baselines3", "sb3_contrib", "tensorboard")
_HOMES = {
    "HyperMatchVecEnv": "sb3.vec_env",
    "HypergraphPolicy": "sb3.policy",
    "learning_curve": "training.curve",
    "load_sb3": "sb3.saved",
    "save_run": "sb3.saved",
    "train": "training.loop",
    "train_seeds": "training.seeds",
}


class _MissingExtraError(HyperMatchError, ImportError):
    pass


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _EXTRA:
            raise
        raise _MissingExtraError(
            f"{name} needs the [agents] extra, and {error.name} is missing: "
            'in the HyperMatch folder, run pip install ".[agents]"'
        ) from None
