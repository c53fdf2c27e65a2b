"""One step of many environments, resets included, in compiled code."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hypermatch_env.base.arrays import Flags, Floats, Ints, Records
from hypermatch_env.engine.rules import act, is_over, skip, start
from hypermatch_env.engine.state import Game, game_at
from hypermatch_env.environment.observation import Arrays, Sight, observe
from hypermatch_env.environment.supply import deal
from hypermatch_env.jit import inline_kernel, lean_kernel, macro
from hypermatch_env.rewards import begin, pay
from hypermatch_env.seeds import episode_key

ENDED, PLAYING, NEEDS_INSTANCE, LOADED = range(4)
"""A lane's status. The last two pass it to Python and back, within one step."""

LOOK = -1
"""In place of an action: only observe."""

LEDGER = np.dtype(
    [(name, np.int64) for name in ("status", "stream", "episodes", "key", "invalid")]
    + [("_padding", np.int64, 3)]  # to a cache line, so that threads share none
)


class State(NamedTuple):
    """All that lasts from step to step."""

    games: Game
    ledger: Records
    masks: NDArray[np.int8]  # callers may write to the copies that they are given
    sight: Sight
    supply: Any
    reward: Any


class Outcome(NamedTuple):
    """What a step gives, with a row per lane."""

    observation: Arrays
    rewards: Floats
    terminated: Flags
    action_mask: NDArray[np.int8]
    counts: Ints  # rows of time, hidden edges and invalid actions, with a column per lane


@lean_kernel
def step_lanes(state: State, actions: Ints, out: Outcome, first: int, stop: int) -> int:
    """Step lanes `first..stop-1`. One whose episode has ended begins the next instead.

    Returns the number that Python must look at: they need an instance, or hid an edge.
    """
    flagged = 0
    for lane in range(first, stop):
        flagged += step_lane(state, actions[lane], out, lane)
    return flagged


@macro
def step_lane(state: State, action: int, out: Outcome, lane: int) -> bool:
    """Step one lane, and say whether Python must look at it. A macro, to compile faster."""
    game, ledger = game_at(state.games, lane), state.ledger[lane]
    acting = action != LOOK and ledger.status == PLAYING
    if acting:
        legal = state.masks[lane, action]
        ledger.invalid += not legal
        act(game, action if legal else 0)
    elif action != LOOK:
        if ledger.status != LOADED:
            ledger.key = episode_key(ledger.stream, ledger.episodes)
            ledger.episodes += 1
            if not deal(state.supply, ledger.key, state.games, lane):
                ledger.status = NEEDS_INSTANCE
                out.counts[1, lane] = 0
                return True
        start(game)
        begin(state.reward, lane, game)
        ledger.status, ledger.invalid = PLAYING, 0
    skip(game, 0, state.sight.to_deadline)
    out.rewards[lane] = 0.0
    if acting:
        out.rewards[lane] = pay(state.reward, lane, game)
        game.clock.unpaid_value = game.clock.unpaid_gain = 0.0
        if is_over(game):
            ledger.status = ENDED
    hidden = observe(game, state.sight, out.observation, lane)
    _copy(out.observation.action_mask[lane], state.masks[lane])
    _copy(out.observation.action_mask[lane], out.action_mask[lane])
    out.terminated[lane] = ledger.status == ENDED
    out.counts[0, lane], out.counts[1, lane] = game.clock.time, hidden
    out.counts[2, lane] = ledger.invalid
    return hidden > 0


@inline_kernel
def _copy(source: NDArray[np.int8], target: NDArray[np.int8]) -> None:
    for i in range(len(source)):
        target[i] = source[i]
