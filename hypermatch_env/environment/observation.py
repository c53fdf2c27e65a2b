"""The observation: its sizes, its space, and how a game or a `Pool` is written into it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from hypermatch_env.base.arrays import Flags, Ints, widen
from hypermatch_env.base.edges import live_times
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.base.limits import MAX_N, check_sizes
from hypermatch_env.base.validation import whole_number
from hypermatch_env.engine.estimates import last_due, seen_left
from hypermatch_env.engine.game import ESTIMATED, HIDDEN, Game
from hypermatch_env.engine.history import shifted
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.rules import is_urgent, window
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance
from hypermatch_env.scenarios import Scenario
from hypermatch_env.scenarios.sources import Part

Observation = dict[str, NDArray[Any]]

_LARGEST = float(np.finfo(np.float32).max)
_WAIT_KEYS = ("grace", "wait_cost", "waited")
_FEW_SUBSETS = 2048  # if a window has no more subsets than this, each gets a place
_TRIAL_DRAWS = 8  # the instances drawn from a function to learn its sizes


class Shape(NamedTuple):
    """The largest sizes that an observation holds. `n` only sizes the first allocation."""

    n: int
    d: int
    k: int
    feature_width: int
    max_edges: int
    has_wait_costs: bool


def shape_of(
    parts: Sequence[Part],
    max_edges: int | None = None,
    max_d: int | None = None,
    max_k: int | None = None,
) -> Shape:
    """Size the spaces for a source. A function's sizes are those of a few trial draws."""
    known = [part.content for part in parts if isinstance(part.content, Instance)]
    scenarios = [part.content for part in parts if isinstance(part.content, Scenario)]
    makers = [part for part in parts if not isinstance(part.content, Instance | Scenario)]
    trials = [part.draw(2 * i) for part in makers for i in range(_TRIAL_DRAWS)]
    sized: list[Instance | Scenario] = [*known, *scenarios, *trials]
    n, width = max(x.n for x in sized), max(x.feature_width for x in sized)
    d = _at_least("max_d", max_d, max(x.d for x in sized))
    k = _at_least("max_k", max_k, max(x.k for x in sized))
    check_sizes(n, d, k)
    if max_edges is None:
        max_edges = sum(math.comb(d, size) for size in range(1, k + 1))
        if max_edges > _FEW_SUBSETS:
            trials += [scenario.draw(0) for scenario in scenarios]
            guesses = [64 * math.ceil(1.5 * _most_live(x) / 64 + 0.5) for x in trials]
            max_edges = max(1, *guesses, *map(_most_live, known))
    check_sizes(n, d, 1, whole_number("max_edges", max_edges, least=1))
    return Shape(n, d, k, width, int(max_edges), any(x.has_wait_costs for x in sized))


def _at_least(name: str, given: int | None, needed: int) -> int:
    if given is not None and whole_number(name, given) < needed:
        raise HyperMatchError(f"{name}={given} is too small: the source needs {needed}")
    return needed if given is None else int(given)


def _most_live(instance: Instance) -> int:
    """The most edges that are ever live at once, which is so if nothing is committed."""
    first, last = live_times(instance.playable.members, instance.last_steps)
    times = instance.n + instance.d + 1
    changes = np.bincount(first, minlength=times) - np.bincount(last + 1, minlength=times)
    return int(changes.cumsum().max())


class Observations(NamedTuple):
    """The observations of all environments. `HyperMatchEnv` says what each array holds."""

    action_mask: NDArray[np.int8]  # [envs, max_edges + 1]
    features: NDArray[np.float32]  # [envs, d * feature_width]
    gain: NDArray[np.float32]  # [envs, max_edges]
    members: NDArray[np.int16]  # [envs, max_edges * k]
    present: NDArray[np.int8]  # [envs, d]
    solo_cost: NDArray[np.float32]  # [envs, d]
    time_left: NDArray[np.float32]  # [envs, d]
    to_come: NDArray[np.float32]  # [envs, 1]
    weight: NDArray[np.float32]  # [envs, max_edges]
    grace: NDArray[np.float32]  # [envs, d], or [envs, 0] without wait costs, as are the next two
    wait_cost: NDArray[np.float32]
    waited: NDArray[np.float32]


COMMON = len(Observations._fields) - len(_WAIT_KEYS)
"""So many of the first arrays are written whether or not waiting has a cost."""


def boxes(shape: Shape) -> dict[str, spaces.Box]:
    """Make the space of each of `Observations`. No bound depends on an instance's numbers."""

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
    } | {key: box(0, _LARGEST, shape.d * shape.has_wait_costs) for key in _WAIT_KEYS}


@lean_kernel
def observe(
    games: Game, out: Any, to_deadline: bool, hide_patience: bool, first: int, stop: int
) -> None:
    """Write the observations of environments `first..stop-1`. Their live edges must fit.

    `out` has the first `COMMON` arrays of `Observations`, as each one passed slows every step.
    """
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
                present[env, slot] = 1
                time_left[env, slot] = seen_left(clock, vertices, index, kind, due)
                solo_cost[env, slot] = _clip(vertex.solo_cost)
                for i in range(width):
                    features[env, slot * width + i] = _clip(all_features[env, index, i])

        for row in range(clock.listed):
            edge = widen(live[env, row])
            mask[env, row + 1] = not to_deadline or is_urgent(clock, vertices, members, edge)
            gain[env, row] = _clip(edges[env, edge].gain)
            weight[env, row] = _clip(edges[env, edge].weight)
            for i in range(k):
                if members[edge, i] < 0:
                    break
                slots[env, row * k + i] = members[edge, i] - oldest


@lean_kernel
def observe_waiting(games: Game, out: Observations, first: int, stop: int) -> None:
    """Write the rest of the observations, where waiting has a cost."""
    for env in range(first, stop):
        clock, vertices = games.clock[env], games.vertices[env]
        oldest = clock.time - out.waited.shape[1] + 1
        for numbers in (out.grace, out.wait_cost, out.waited):
            _fill(numbers, env, 0)
        for index in range(*window(clock)):
            vertex, slot = vertices[index], index - oldest
            if vertex.present:
                out.waited[env, slot] = clock.now - (vertex.arrival if clock.has_seconds else index)
            if vertex.present and clock.has_wait_costs:
                out.wait_cost[env, slot] = _clip(vertex.wait_cost)
                out.grace[env, slot] = _clip(vertex.grace)


@inline_kernel
def _fill(array: NDArray[Any], env: int, value: int) -> None:
    for i in range(array.shape[1]):
        array[env, i] = value


@inline_kernel
def _clip(value: float) -> float:
    return _LARGEST if value > _LARGEST else -_LARGEST if value < -_LARGEST else value


class Mirror(gym.Env[Any, Any]):
    """A stand-in environment that observes a `Pool`, for a model that plays where no engine does.

    Each step observes the current `pool`. `offered[j]` is the index of the live edge that action
    `j + 1` commits, or -1 if that action is masked.
    """

    pool: Pool
    offered: Ints

    def __init__(self, shape: Shape, decisions: str) -> None:
        self._shape, self._to_deadline = shape, decisions == "deadline"
        self._boxes: Any = {key: box for key, box in boxes(shape).items() if box.shape[0]}
        self.observation_space = spaces.Dict(self._boxes)
        self.action_space = spaces.Discrete(shape.max_edges + 1)

    def reset(self, **_: Any) -> tuple[Observation, dict[str, Any]]:
        """Observe the pool."""
        pool, shape = self.pool, self._shape
        shown = np.sort(np.lexsort((-pool.gains, ~pool.urgent))[: shape.max_edges])
        rows, oldest = np.arange(len(shown)), pool.time - shape.d + 1
        self.offered = np.full(shape.max_edges, -1)
        self.offered[rows] = np.where(pool.urgent[shown] | (not self._to_deadline), shown, -1)
        arrays: dict[str, Any] = {key: np.zeros(box.shape) for key, box in self._boxes.items()}
        slots, members = pool.vertices - oldest, pool.members[shown]
        arrays["present"][slots], arrays["time_left"][slots] = 1, pool.time_left
        arrays["solo_cost"][slots] = pool.solo_costs
        if shape.has_wait_costs:
            for key, x in zip(_WAIT_KEYS, (pool.grace, pool.wait_costs, pool.waited), strict=True):
                arrays[key][slots] = x
        if width := min(shape.feature_width, pool.features.shape[1]):
            arrays["features"].reshape(shape.d, -1)[slots, :width] = pool.features[:, :width]
        arrays["gain"][rows], arrays["weight"][rows] = pool.gains[shown], pool.weights[shown]
        arrays["members"] = np.full((shape.max_edges, shape.k), -1)
        arrays["members"][rows, : members.shape[1]] = shifted(members, -oldest)
        arrays |= {"to_come": pool.to_come, "action_mask": self.action_masks()}
        observation = {
            key: np.ravel(arrays[key]).clip(box.low, box.high).astype(box.dtype)
            for key, box in self._boxes.items()
        }
        info = {"time": pool.time, "hidden_edges": len(pool.ids) - len(shown), "invalid_actions": 0}
        return observation, info | {"action_mask": observation["action_mask"].copy()}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Observe the pool. The action changes nothing."""
        observation, info = self.reset()
        return observation, 0.0, False, False, info

    def action_masks(self) -> Flags:
        """Which actions are legal."""
        return np.append(True, self.offered >= 0)
