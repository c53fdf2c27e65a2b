"""One step of many environments, in compiled code. Each kernel takes those in `first..stop-1`."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Records, record, widen
from hypermatch_env.base.fingerprint import is_ours
from hypermatch_env.base.jit import kernel, lean_kernel
from hypermatch_env.engine.game import Game, game_at
from hypermatch_env.engine.rules import commit, is_over, is_urgent, list_live, start, wait
from hypermatch_env.seeds import episode_key

ENDED, NEEDS_INSTANCE, LOADED, PLAYING = range(4)
"""An environment's status, in the order in which it passes through them."""

LOOK = -1
"""In place of an action: only observe."""

EPISODE = record(
    status=np.int64,
    stream=np.int64,  # of keys
    number=np.int64,  # the episodes begun in that stream
    key=np.int64,
    invalid_actions=np.int64,
    acted=np.bool_,  # in this step
)

INFO_COUNTS = ("time", "hidden_edges", "invalid_actions")
TIME, HIDDEN_EDGES, INVALID_ACTIONS = range(len(INFO_COUNTS))


@lean_kernel
def find_starting(episodes: Records, actions: Ints, starting: Ints) -> int:
    """List and count the environments in which this step begins an episode; give each a key."""
    count = 0
    for env in range(len(episodes)):
        episode = episodes[env]
        if episode.status == ENDED and actions[env] != LOOK:
            episode.status = NEEDS_INSTANCE
            episode.key = episode_key(episode.stream, episode.number)
            episode.number += 1
        if ENDED < episode.status < PLAYING:
            starting[count] = env
            count += 1
    return count


@lean_kernel
def advance(
    games: Game,
    episodes: Records,
    actions: Ints,
    to_deadline: bool,
    max_edges: int,
    terminated: Flags,
    counts: Ints,
    first: int,
    stop: int,
) -> bool:
    """Act or begin, and list the live edges. Returns whether any has more than `max_edges`."""
    overflow = False
    for env in range(first, stop):
        game, episode, action = game_at(games, env), episodes[env], actions[env]
        clock, vertices, members = game.clock, game.vertices, game.members
        episode.acted = episode.status == PLAYING and action != LOOK
        until = clock.time + episode.acted
        if episode.status == LOADED:
            start(clock, vertices)
            episode.status, episode.invalid_actions, until = PLAYING, 0, 0
        elif episode.acted and action > 0:
            edge = widen(game.live[action - 1]) if action <= clock.listed else -1
            if edge < 0 or (to_deadline and not is_urgent(vertices, members, edge, clock.time)):
                episode.invalid_actions += 1
            else:
                commit(game, edge)
                until = clock.time
        wait(clock, vertices, members, until, to_deadline)
        list_live(game)
        if episode.acted and is_over(clock):
            episode.status = ENDED
        terminated[env] = episode.status == ENDED
        counts[TIME, env] = clock.time
        counts[HIDDEN_EDGES, env] = max(clock.listed - max_edges, 0)
        counts[INVALID_ACTIONS, env] = episode.invalid_actions
        overflow |= clock.listed > max_edges
    return overflow


@functools.cache
def beginning(begin: Callable[..., None]) -> Callable[..., None]:
    """The loop around one reward's `begin`."""

    @kernel
    def begin_all(reward: Any, games: Game, envs: Ints) -> None:
        for env in envs:
            game = game_at(games, env)
            start(game.clock, game.vertices)
            begin(reward, env, game)

    return begin_all


@functools.cache
def paying(pay: Callable[..., float]) -> Callable[..., None]:
    """The loop around one reward's `pay`."""

    @(lean_kernel if is_ours(pay) else kernel)  # a user's may allocate
    def pay_all(
        reward: Any, games: Game, episodes: Records, rewards: Floats, first: int, stop: int
    ) -> None:
        for env in range(first, stop):
            game, rewards[env] = game_at(games, env), 0.0
            if episodes[env].acted:
                rewards[env] = pay(reward, env, game)
                game.clock.unpaid_value = game.clock.unpaid_gain = 0.0

    return pay_all
