"""Merge a family's instances by what a policy has seen of them."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env import HyperMatchError, Instance, Pool
from hypermatch_env.engine.player import Player
from hypermatch_env.engine.states import END, Move, explore, worthwhile

_MOST_MOVES, _MOST_ON_ONE = 200_000, 20_000
_TOO_LARGE = (
    f"the tree is too large: the limits are {_MOST_MOVES:,} moves in all, and {_MOST_ON_ONE:,} on "
    "one instance. Take fewer instances, or lower n or d"
)


class Branch(NamedTuple):
    """One outcome of an action."""

    value: float  # what it adds to the objective
    node: int  # or END
    instances: tuple[int, ...]
    information_set: str  # what tells a policy that it came this way


Node = dict[int, list[Branch]]
"""A pool, with the instances that a policy cannot tell apart by then: each action's branches."""


class _States(NamedTuple):
    information_sets: list[str]
    moves: list[dict[int, Move]]


def information_set(pool: Pool) -> str:
    """A name for the pool and for what this time has revealed. Saved policies hold such names."""
    past, time, setting = pool.past, pool.time, pool.setting
    arrival = [x[time - pool.forgotten.vertices :] for x in (past.solo_costs, past.features)]
    arrays = pool.vertices, past.patience[-setting.d :], *pool.revealed[:2], *arrival
    rules = setting.objective, setting.n, setting.d, setting.k, setting.has_solo_costs
    text = repr((time, *rules, setting.deadline_kind)).encode()
    content = b"|".join((np.asarray(x, "<f8") + 0.0).tobytes() for x in arrays)
    return hashlib.sha256(text + content).hexdigest()[:16]


def tree_of(instances: Sequence[Instance]) -> list[Node]:
    """Every branch leads to a later node. Node 0 only waits for the first arrival.

    Histories that leave the same pool and the same instances have one future, and share a node.
    """
    check_size(sum(x.n for x in instances))
    explored, moves = [], 0
    for instance in instances:
        explored.append(_explore(instance))
        moves += sum(map(len, explored[-1].moves))
        check_size(moves)
    pending: dict[tuple[tuple[int, int], ...], Any] = {}
    found: list[tuple[tuple[int, int], ...]] = []

    def branches(steps: list[tuple[int, Move]]) -> list[Any]:
        groups: dict[tuple[str, float], list[tuple[int, int]]] = {}
        for i, move in steps:
            seen = "" if move.to == END else explored[i].information_sets[move.to]
            groups.setdefault((seen, move.value), []).append((i, move.to))
        for (seen, _), group in groups.items():
            if seen and tuple(group) not in pending:
                pending[tuple(group)] = {}
                found.append(tuple(group))
        return [(value, tuple(group), seen) for (seen, value), group in groups.items()]

    root = {0: branches([(i, Move(0, 0, 0.0, 0)) for i in range(len(instances))])}
    moves = 0
    for group in found:
        first, state = group[0]
        for action in explored[first].moves[state]:
            pending[group][action] = branches([(i, explored[i].moves[s][action]) for i, s in group])
        check_size(moves := moves + len(group) * len(pending[group]))
    found.sort(key=lambda group: (-len(group), group[0]))  # sets only shrink, and states go on
    numbers = {group: number for number, group in enumerate(found, 1)}
    return [
        {
            action: [
                Branch(v, numbers.get(g, END), next(zip(*g, strict=True)), s) for v, g, s in to
            ]
            for action, to in node.items()
        }
        for node in (root, *(pending[group] for group in found))
    ]


def check_size(moves: int) -> None:
    """Refuse a tree that is too large."""
    if moves > _MOST_MOVES:
        raise HyperMatchError(_TOO_LARGE)


def _explore(instance: Instance) -> _States:
    """Nothing is lost by putting a commit off until a deadline, unless deadlines are hidden."""
    decisions, information_sets = "any" if instance.deadline_kind == "hidden" else "deadline", []

    def options(pool: Pool, _: None) -> tuple[list[int], None]:
        information_sets.append(information_set(pool))
        return worthwhile(pool, decisions), None

    moves = explore(Player(instance), options, _MOST_ON_ONE)
    if moves is None:
        raise HyperMatchError(_TOO_LARGE)
    by_state: list[dict[int, Move]] = [{} for _ in information_sets]
    for move in moves:
        by_state[move.state][move.action] = move
    return _States(information_sets, by_state)
