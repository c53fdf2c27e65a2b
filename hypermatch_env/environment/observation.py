"""The observation: its space, and the kernels that write it."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from hypermatch_env.base.limits import MAX_N
from hypermatch_env.engine.rules import is_urgent, list_live, window
from hypermatch_env.engine.state import Game
from hypermatch_env.environment.shape import Shape
from hypermatch_env.jit import inline_kernel, lean_kernel

Observation = dict[str, NDArray[Any]]

_LARGEST = float(np.finfo(np.float32).max)


class Sight(NamedTuple):
    """What the agent is allowed to see and to do."""

    to_deadline: bool
    hide_patience: bool


class Arrays(NamedTuple):
    """The observation's arrays, with a row per lane."""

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


@inline_kernel
def observe(game: Game, sight: Sight, out: Arrays, lane: int) -> int:
    """List the live edges and write a lane's row. Returns the number that did not fit."""
    list_live(game)
    hidden = max(game.clock.listed - out.gain.shape[1], 0)
    if hidden:
        _keep_best(game, out.gain.shape[1], sight.to_deadline or not sight.hide_patience)
    _write_pool(game, sight, out, lane)
    _write_edges(game, sight, out, lane)
    return hidden


@inline_kernel
def _write_pool(game: Game, sight: Sight, out: Arrays, lane: int) -> None:
    clock, width = game.clock, game.features.shape[1]
    oldest = clock.time - out.present.shape[1] + 1  # the vertex in slot 0
    _fill(out.present[lane], 0)
    _fill(out.time_left[lane], 0)
    _fill(out.solo_cost[lane], 0)
    _fill(out.features[lane], 0)
    out.to_come[lane, 0] = max(clock.n - 1 - clock.time, 0)
    first, stop = window(game)
    for vertex in range(first, stop):
        slot, here = vertex - oldest, game.present[vertex]
        deadline = vertex + clock.d - 1 if sight.hide_patience else game.deadlines[vertex]
        out.present[lane, slot] = here
        out.time_left[lane, slot] = (deadline - clock.time) * here
        out.solo_cost[lane, slot] = _clip(game.solo_costs[vertex]) * here
        for i in range(width if here else 0):
            out.features[lane, slot * width + i] = _clip(game.features[vertex, i])


@inline_kernel
def _write_edges(game: Game, sight: Sight, out: Arrays, lane: int) -> None:
    oldest, k = game.clock.time - out.present.shape[1] + 1, game.members.shape[1]
    _fill(out.action_mask[lane], 0)
    _fill(out.gain[lane], 0)
    _fill(out.weight[lane], 0)
    _fill(out.members[lane], -1)
    out.action_mask[lane, 0] = 1
    for row in range(game.clock.listed):
        edge = game.live[row]
        out.action_mask[lane, row + 1] = not sight.to_deadline or is_urgent(game, edge)
        out.gain[lane, row] = _clip(game.gains[edge])
        out.weight[lane, row] = _clip(game.weights[edge])
        for i in range(k):
            vertex = game.members[edge, i]
            out.members[lane, row * k + i] = vertex - oldest if vertex >= 0 else -1


@lean_kernel
def _keep_best(game: Game, room: int, by_urgency: bool) -> None:
    """Cut the list to the `room` best edges: find the worst of them by quickselect, then filter."""
    live, low, high = game.live, 0, game.clock.listed - 1
    while low < high:
        pivot, i, j = _priority(game, live[(low + high) // 2], by_urgency), low, high
        while i <= j:
            while _priority(game, live[i], by_urgency) > pivot:
                i += 1
            while _priority(game, live[j], by_urgency) < pivot:
                j -= 1
            if i <= j:
                live[i], live[j] = live[j], live[i]
                i, j = i + 1, j - 1
        low, high = (i if j < room - 1 else low), (j if room - 1 < i else high)
    worst, kept = _priority(game, live[room - 1], by_urgency), 0
    list_live(game)
    for row in range(game.clock.listed):
        live[kept] = live[row]
        kept += _priority(game, live[row], by_urgency) >= worst
    game.clock.listed = kept


@inline_kernel
def _priority(game: Game, edge: int, by_urgency: bool) -> tuple[int, float, int]:
    return int(by_urgency and is_urgent(game, edge)), game.gains[edge], -edge


@inline_kernel
def _fill(row: NDArray[Any], value: int) -> None:
    for i in range(len(row)):
        row[i] = value


@inline_kernel
def _clip(value: float) -> float:
    return min(max(value, -_LARGEST), _LARGEST)
