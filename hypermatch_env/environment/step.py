"""The kernels of a step. Each works on the environments `first..stop-1`, so threads can share."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Records, record, widen
from hypermatch_env.base.fingerprint import is_ours
from hypermatch_env.base.jit import inline_kernel, kernel, lean_kernel
from hypermatch_env.engine.game import HIDDEN, Game, game_at
from hypermatch_env.engine.rules import commit, is_over, is_urgent, list_live, start, wait
from hypermatch_env.seeds import episode_key

ENDED, NEEDS_INSTANCE, LOADED, PLAYING = range(4)
"""An environment's status, in the order in which it passes through them."""

LOOK = -1
"""An action that changes nothing, for environments that are only to be observed."""

EPISODE = record(
    status=np.int64,
    stream=np.int64,  # seeds the sequence of the environment's keys
    number=np.int64,  # the number of episodes begun in that sequence
    key=np.int64,  # the key of the present instance
    invalid_actions=np.int64,
    acted=np.bool_,  # whether it took an action in this step
)

INFO_COUNTS = ("time", "hidden_edges", "invalid_actions")
TIME, HIDDEN_EDGES, INVALID_ACTIONS = range(len(INFO_COUNTS))

_Priority = tuple[bool, float, int]  # whether an edge is urgent, its gain, and its row negated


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
    """Take the actions or begin episodes. Returns whether over `max_edges` are live in any."""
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
            if edge < 0 or (to_deadline and not is_urgent(clock, vertices, members, edge)):
                episode.invalid_actions += 1
            else:
                commit(game, edge)
                until = clock.time
        wait(clock, vertices, members, until, np.inf, to_deadline)
        list_live(game)
        if episode.acted and is_over(clock):
            episode.status = ENDED
        terminated[env] = episode.status == ENDED
        counts[TIME, env] = clock.time
        counts[HIDDEN_EDGES, env] = max(clock.listed - max_edges, 0)
        counts[INVALID_ACTIONS, env] = episode.invalid_actions
        overflow |= clock.listed > max_edges
    return overflow


@lean_kernel
def keep_best(games: Game, room: int, may_tell: bool, first: int, stop: int) -> None:
    """Cut each list of live edges that overflows the observation to its `room` best edges.

    With `may_tell`, the choice may reveal who is critical, and urgent edges rank first.
    """
    for env in range(first, stop):
        game = game_at(games, env)
        if game.clock.listed > room:
            by_urgency = may_tell and game.clock.deadline_kind != HIDDEN
            worst, kept = _select(game, room - 1, by_urgency), 0
            list_live(game)
            for row in range(game.clock.listed):
                game.live[kept] = game.live[row]
                kept += _priority(game, row, by_urgency) >= worst
            game.clock.listed = kept


@inline_kernel
def _select(game: Game, rank: int, by_urgency: bool) -> _Priority:
    """Find the priority that has `rank` higher ones. This is quickselect, and reorders `live`."""
    live, low, high = game.live, 0, game.clock.listed - 1
    while low < high:
        pivot, i, j = _priority(game, (low + high) // 2, by_urgency), low, high
        while i <= j:
            while _priority(game, i, by_urgency) > pivot:
                i += 1
            while _priority(game, j, by_urgency) < pivot:
                j -= 1
            if i <= j:
                live[i], live[j] = live[j], live[i]
                i, j = i + 1, j - 1
        low, high = (i if j < rank else low), (j if rank < i else high)
    return _priority(game, rank, by_urgency)


@inline_kernel
def _priority(game: Game, row: int, by_urgency: bool) -> _Priority:
    edge = widen(game.live[row])
    urgent = by_urgency and is_urgent(game.clock, game.vertices, game.members, edge)
    return urgent, game.edges[edge].gain, -edge


@functools.cache
def beginning(begin: Callable[..., None]) -> Callable[..., None]:
    """Compile the loop that calls one reward's `begin` for each environment."""

    @kernel
    def begin_all(reward: Any, games: Game, envs: Ints) -> None:
        for env in envs:
            game = game_at(games, env)
            start(game.clock, game.vertices)
            begin(reward, env, game)

    return begin_all


@functools.cache
def paying(pay: Callable[..., float]) -> Callable[..., None]:
    """Compile the loop that calls one reward's `pay` for each environment."""

    @(lean_kernel if is_ours(pay) else kernel)  # a user's kernel may allocate arrays
    def pay_all(
        reward: Any, games: Game, episodes: Records, rewards: Floats, first: int, stop: int
    ) -> None:
        for env in range(first, stop):
            game, rewards[env] = game_at(games, env), 0.0
            if episodes[env].acted:
                rewards[env] = pay(reward, env, game)
                game.clock.unpaid_value = game.clock.unpaid_gain = 0.0

    return pay_all
