"""Enumerate the states that a small instance can reach, by playing it in the engine."""

import heapq
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.engine.player import Player
from hypermatch_env.engine.pool import Pool

END = -1  # the state after the episode has ended

Options = Callable[[Pool, Any], tuple[Iterable[int], Hashable]]
"""Given a pool and a policy's memory, returns the actions to try and the memory after them."""


class Move(NamedTuple):
    """An action in a state. States are numbered so that every move goes to a later one."""

    state: int
    action: int
    value: float  # what it adds to the objective
    to: int  # the next state, or END


def explore(
    player: Player, options: Options, most: float, hide_patience: bool = False
) -> list[Move] | None:
    """List every state's moves, in the order of the states.

    Returns None if there are over `most`, or if play stops between arrivals.

    A state is a pool and a memory, which starts as None. `options` is called once for each state.
    States are ordered by time and then by falling size of the pool. A time's waits are made after
    all its commits, so that no pool's history shows a later arrival.
    """
    if player.instance.n > most or player.instance.stops_when_due:
        return None
    first = player.restart("any", hide_patience)
    moves: list[list[Any]] = []  # the fields of each `Move`, with a key in place of `to`
    numbers: dict[Hashable, int] = {None: END}  # the number of each state, by its key
    known: set[Hashable] = set()
    queue: list[tuple[int, bool, int, int, Any, Pool]] = []  # states to visit and waits to make

    def reach(pool: Pool | None, memory: Hashable) -> Hashable:
        key = pool and (pool.time, pool.vertices.tobytes(), memory)
        if pool and key not in known:
            known.add(key)
            heapq.heappush(queue, (pool.time, False, -len(pool.vertices), len(known), key, pool))
        return key

    def make(move: list[Any], pool: Pool, memory: Hashable) -> None:
        player.return_to(pool)
        edges = np.array([move[1] - 1] if move[1] else [], np.int64)
        after = player.make(edges, pool.time + (not move[1]))
        move += player.value, reach(after, memory)

    reach(first, None)
    while queue:
        time, is_wait, _, _, about, pool = heapq.heappop(queue)
        if is_wait:
            make(about[0], pool, about[1])
            continue
        numbers[about] = state = len(numbers) - 1
        actions, memory = options(pool, about[2])
        for action in actions:
            moves.append([state, action])
            if action:
                make(moves[-1], pool, memory)
            else:
                heapq.heappush(queue, (time, True, 0, state, (moves[-1], memory), pool))
        if len(moves) > most:
            return None
    return [Move(state, action, value, numbers[key]) for state, action, value, key in moves]


def expected_value(moves: Iterable[Move], chances: Iterable[float]) -> float:
    """The mean objective, where each move has the given probability in its state."""
    reached, total = {0: 1.0}, 0.0
    for (state, _, value, to), chance in zip(moves, chances, strict=True):
        if flow := reached.get(state, 0.0) * chance:
            reached[to], total = reached.get(to, 0.0) + flow, total + flow * value
    return total


def worthwhile(pool: Pool, decisions: str) -> list[int]:
    """List the actions that can help: waiting, and the legal commits of positive gain."""
    offered = (pool.gains > 0) & (pool.urgent | (decisions == "any"))
    return [0, *(np.flatnonzero(offered) + 1).tolist()]
