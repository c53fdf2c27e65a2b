"""Learned agents. Playing one needs only NumPy; training needs the `[agents]` extra."""

from collections.abc import Callable
from typing import Any

import lazy_loader

from agents.agent import pretrained
from hypermatch_env import Policy
from hypermatch_env.errors import HyperMatchError, needs_extra

_import, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)  # It reads __init__.pyi.
__all__ = ["POLICIES", *_names]

POLICIES: dict[str, Callable[..., Policy]] = {"pretrained": pretrained}

_EXTRA = ("torch", "stable_baselines3", "sb3_contrib", "tensorboard")


class _MissingExtraError(HyperMatchError, ImportError):
    pass


def __getattr__(name: str) -> Any:
    try:
        return _import(name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _EXTRA:
            raise
        raise _MissingExtraError(needs_extra(name, "agents", error)) from None
