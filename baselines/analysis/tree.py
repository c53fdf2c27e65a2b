"""Build a family's game tree, where instances share a node until a policy can tell them apart."""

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
    node: int  # the node that it leads to, or END
    instances: tuple[int, ...]  # the numbers of the instances that take this branch
    information_set: str  # the name of what a policy sees on arriving there


Node = dict[int, list[Branch]]
"""Each action's branches, in one pool of the instances that a policy cannot yet tell apart."""

_Group = tuple[tuple[int, int], ...]  # For each instance of a node, its number and its state.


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
    """The tree's nodes. Node 0 waits for the first arrival, and each branch leads to a later node.

    Histories that leave the same pool and the same instances have one future, and share a node.
    """
    check_size(sum(x.n for x in instances))
    explored, moves = [], 0
    for instance in instances:
        explored.append(_explore(instance))
        moves += sum(map(len, explored[-1].moves))
        check_size(moves)
    pending: dict[_Group, Any] = {}
    found: list[_Group] = []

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
    # Along a branch a group only shrinks and its states only advance, so parents sort first.
    found.sort(key=lambda group: (-len(group), group[0]))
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
    """An instance's states. Unless deadlines are hidden, it is enough to commit at deadlines."""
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
