"""The observation: its space, and the kernel that writes it."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from hypermatch_env.base.arrays import widen
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.base.limits import MAX_N
from hypermatch_env.engine.estimates import estimated_left, last_due
from hypermatch_env.engine.game import ESTIMATED, HIDDEN, Game
from hypermatch_env.engine.rules import is_urgent, window
from hypermatch_env.environment.shape import Shape

Observation = dict[str, NDArray[Any]]

_LARGEST = float(np.finfo(np.float32).max)


class Arrays(NamedTuple):
    """The observation's arrays, with a row per environment."""

    action_mask: NDArray[np.int8]
    features: NDArray[np.float32]
    gain: NDArray[np.float32]
    members: NDArray[np.int16]
    present: NDArray[np.int8]
    solo_cost: NDArray[np.float32]
    time_left: NDArray[np.float32]
    to_come: NDArray[np.float32]
    weight: NDArray[np.float32]


def boxes(shape: Shape) -> dict[str, spaces.Box]:
    """A space per array, in the order of `Arrays`. No bound depends on any instance's numbers."""

    def box(low: float, high: float, size: int, dtype: Any = np.float32) -> spaces.Box:
        return spaces.Box(low, high, (size,), dtype)

    return {
        "action_mask": box(0, 1, shape.max_edges + 1, np.int8),
        "features": box(-_LARGEST, _LARGEST, shape.d * shape.feature_width),
        "gain": box(-_LARGEST, _LARGEST, shape.max_edges),
        "members": box(-1, shape.d - 1, shape.max_edges * shape.k, np.int16),
        "present": box(0, 1, shape.d, np.int8),
        "solo_cost": box(0, _LARGEST, shape.d),
        "time_left": box(0, shape.d, shape.d),
        "to_come": box(0, MAX_N, 1),
        "weight": box(0, _LARGEST, shape.max_edges),
    }


@lean_kernel
def observe(
    games: Game, out: Arrays, to_deadline: bool, hide_patience: bool, first: int, stop: int
) -> None:
    """Write the rows of environments `first..stop-1`, whose listed edges must fit."""
    clocks, all_vertices, edges, all_members, all_features, live, _ = games
    mask, features, gain, slots, present, solo_cost, time_left, to_come, weight = out
    k, width = all_members.shape[2], all_features.shape[2]
    for env in range(first, stop):
        clock, vertices, members = clocks[env], all_vertices[env], all_members[env]
        for numbers in (features, gain, solo_cost, time_left, weight):
            _fill(numbers, env, 0)
        _fill(present, env, 0)
        _fill(mask, env, 0)
        _fill(slots, env, -1)
        mask[env, 0], to_come[env, 0] = 1, max(clock.n - 1 - clock.time, 0)

        oldest = clock.time - present.shape[1] + 1  # the vertex in slot 0
        kind = HIDDEN if hide_patience else clock.deadline_kind
        due = last_due(clock, vertices) if kind == ESTIMATED else -1
        for index in range(*window(clock)):
            vertex, slot = vertices[index], index - oldest
            if vertex.present:
                left = (index + clock.d - 1 if kind == HIDDEN else vertex.deadline) - clock.time
                if kind == ESTIMATED and left:
                    left = estimated_left(clock, vertices, index, due)
                present[env, slot], time_left[env, slot] = 1, left
                solo_cost[env, slot] = _clip(vertex.solo_cost)
                for i in range(width):
                    features[env, slot * width + i] = _clip(all_features[env, index, i])

        for row in range(clock.listed):
            edge = widen(live[env, row])
            mask[env, row + 1] = not to_deadline or is_urgent(vertices, members, edge, clock.time)
            gain[env, row] = _clip(edges[env, edge].gain)
            weight[env, row] = _clip(edges[env, edge].weight)
            for i in range(k):
                if members[edge, i] < 0:
                    break
                slots[env, row * k + i] = members[edge, i] - oldest


@inline_kernel
def _fill(array: NDArray[Any], env: int, value: int) -> None:
    for i in range(array.shape[1]):
        array[env, i] = value


@inline_kernel
def _clip(value: float) -> float:
    return _LARGEST if value > _LARGEST else -_LARGEST if value < -_LARGEST else value
