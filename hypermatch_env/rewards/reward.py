"""What a reward is: a named tuple of arrays with a row per environment, and kernels for it.

A reward that needs work in Python before each episode also has `prepare(env, instance)`.
"""

from functools import singledispatch
from typing import Any

from hypermatch_env.engine.game import Game


@singledispatch
def pay(reward: Any, env: int, game: Game) -> float:
    """The reward for all that has happened since the last call, or since the episode began."""
    raise NotImplementedError(type(reward))


@singledispatch
def begin(reward: Any, env: int, game: Game) -> None:
    """Get ready for an episode that is at time 0. Most rewards need nothing."""
