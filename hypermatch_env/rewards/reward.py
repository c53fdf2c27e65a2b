"""What a reward is: a named tuple of arrays with a row per lane, and kernels registered for it.

A reward that needs work in Python before each episode also has `prepare(lane, instance)`.
"""

from functools import singledispatch
from typing import Any

from hypermatch_env.engine.state import Game
from hypermatch_env.jit import by_class, inline_kernel


@by_class
@singledispatch
def pay(reward: Any, lane: int, game: Game) -> float:
    """The reward for all that has happened since the last call, or since the episode began."""
    raise NotImplementedError(type(reward))


@by_class
@singledispatch
@inline_kernel
def begin(reward: Any, lane: int, game: Game) -> None:
    """Get ready for an episode that is at time 0. Most rewards need nothing."""
