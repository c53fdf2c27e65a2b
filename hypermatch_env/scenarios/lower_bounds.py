"""The families of instances that prove lower bounds on the ratio of every online policy."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Ints, widen
from hypermatch_env.base.jit import inline_kernel, kernel, lean_kernel
from hypermatch_env.base.validation import real_number, whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance
from hypermatch_env.scenarios.scenario import FULL, Draft, Scenario, sizes, write_instance
from hypermatch_env.seeds import evaluation_key, uniform

_MOST_TURNS = 50  # the most coin flips that are taken from one uniform number, which has 52 bits
_MOST_LISTED = 1024  # a family of up to this many members is always played whole


class SecretaryRecipe(NamedTuple):
    d: int
    growth: float


class ForkRecipe(NamedTuple):
    cost: float


class ChainRecipe(NamedTuple):
    length: int


class TriplesRecipe(NamedTuple):
    length: int


@dataclass(frozen=True)
class Family(Scenario):
    """A scenario of `count` equally likely instances. A key's first random number picks one."""

    count: int = 1

    def instances(self) -> list[Instance]:
        """Each of the family's instances once, in the order of their numbers."""
        return list(map(self.draw, self.instance_keys()))

    def instance_keys(self) -> list[int]:
        """A key that draws each of the family's instances, in the same order."""
        keys = self._of_new_members(itertools.count(), self.count)
        return sorted(keys, key=lambda key: _number(key, self.count))

    def keys_in_turn(self, episodes: int, seed: int) -> list[int]:
        """Keys that draw the members in a random order, and then in that order again."""
        drawn = (evaluation_key(seed, i) for i in itertools.count())
        keys = self._of_new_members(drawn, min(episodes, self.count))
        return [keys[i % self.count] for i in range(episodes)]

    def whole_rounds(self, episodes: int) -> int:
        """Round `episodes` up so that all members play equally often, unless there are too many."""
        if self.count > max(episodes, _MOST_LISTED):
            return episodes
        return math.ceil(episodes / self.count) * self.count

    def _of_new_members(self, keys: Iterator[int], wanted: int) -> list[int]:
        """The first `wanted` of these keys that each draw another member."""
        found: dict[int, int] = {}
        while len(found) < wanted:
            key = next(keys)
            found.setdefault(_number(key, self.count), key)
        return list(found.values())


@dataclass(frozen=True)
class Triples(Family):
    """A family with fixed patience. Its `count` tells apart only the first 50 stages' turns."""

    def draw_patience(self, count: int, key: int) -> Ints:
        """Give all `d` steps, except each stage's third vertex and the last, which get 1."""
        patience = np.full(count, self.d, np.int32)
        patience[2::3] = patience[-1] = 1
        return patience


def secretary(d: int = 5, growth: float = 1000.0) -> Scenario:
    """Theorem 1's family: weights 1, `growth`, `growth`^2, ... up to a random edge, then 0."""
    n, d, k = sizes(2 * whole_number("d", d, least=3) - 1, d, 3)
    growth = real_number("growth", growth, least=1)
    if (d - 1) * math.log10(growth) > 300:
        raise HyperMatchError("growth^(d - 1) is too large for float64: lower growth or d")
    return Family("max", n, d, k, SecretaryRecipe(d, growth), room=d, count=d)


def fork() -> Scenario:
    """The two graphs behind the 3/2 and 5/4 bounds, drawn evenly."""
    return Family("min", 4, 3, 2, ForkRecipe(1.0), room=3, has_solo_costs=True, count=2)


def chain(length: int = 3) -> Scenario:
    """Forks in a row, on which the best ratio tends to 4/3."""
    if whole_number("length", length, least=1) > _MOST_TURNS:
        raise HyperMatchError(f"length must be at most {_MOST_TURNS}, not {length}")
    recipe, n = ChainRecipe(int(length)), 3 * int(length) + 2
    return Family("min", n, 4, 2, recipe, room=n, has_solo_costs=True, count=1 << recipe.length)


def triples(length: int = 3) -> Scenario:
    """Stages with mixed patience, on which the best deterministic ratio at k=3 tends to 2."""
    recipe = TriplesRecipe(whole_number("length", length, least=1))
    n, d, k = sizes(3 * recipe.length + 1, 6, 3)
    count = 1 << min(recipe.length, _MOST_TURNS)
    return Triples("min", n, d, k, recipe, 3 * n, True, patience="mixed", count=count)


@lean_kernel
def _number(key: int, count: int) -> int:
    return int(uniform(key, 0) * count)


@write_instance.register(SecretaryRecipe)
@kernel
def _write_secretary(recipe: SecretaryRecipe, key: int, draft: Draft) -> int:
    """Every edge holds vertex d - 1, and is live for one step."""
    d = recipe.d
    best = _number(key, d)
    for t in range(d):
        draft.members[t, 0] = t
        draft.members[t, 1] = d - 2 if t == 0 else d if t == d - 1 else d - 1
        draft.members[t, 2] = t + d - 1
        draft.weights[t] = recipe.growth**t if t <= best else 0.0
    return d


@write_instance.register(ForkRecipe)
@kernel
def _write_fork(recipe: ForkRecipe, key: int, draft: Draft) -> int:
    """Vertex 0 must take 1 or 2 before vertex 3 shows which of them it needs."""
    needed = 1 + _number(key, widen(2))
    for edge, (first, second) in enumerate(((0, 1), (0, 2), (needed, 3))):
        draft.members[edge, 0], draft.members[edge, 1] = first, second
        draft.weights[edge] = recipe.cost
    draft.solo_costs[:] = recipe.cost
    return 3


@write_instance.register(ChainRecipe)
@kernel
def _write_chain(recipe: ChainRecipe, key: int, draft: Draft) -> int:
    """Each head must take one of two vertices before it is shown which is the next head."""
    length, members, solo_costs = recipe.length, draft.members, draft.solo_costs
    turns, head, last = _number(key, 1 << length), 0, 0
    solo_costs[0] = 1.0
    for i in range(length):
        for side in range(2):
            members[2 * i + side, 0], members[2 * i + side, 1] = head, head + 2 + side
            draft.weights[2 * i + side] = solo_costs[head + 2 + side] = 1.0
        head, last = head + 2 + (turns >> (length - 1 - i) & 1), head + 4
    members[2 * length, 0], members[2 * length, 1] = head, last
    draft.weights[2 * length] = solo_costs[last] = 1.0
    return 2 * length + 1


@write_instance.register(TriplesRecipe)
@kernel
def _write_triples(recipe: TriplesRecipe, key: int, draft: Draft) -> int:
    """A stage has three vertices. Only the next stage shows which of the first two it needs."""
    if len(draft.weights) < 7 * recipe.length - 4:
        return FULL
    numbered, edges = min(recipe.length, _MOST_TURNS), 0
    turns, none = _number(key, 1 << numbered), widen(-1)
    for stage in range(recipe.length):
        is_numbered, b = stage < numbered, 3 * stage + 2
        turn = turns >> (numbered - 1 - stage) & 1 if is_numbered else int(2 * uniform(key, stage))
        for vertex in range(b - 2, b):
            edges = _add(draft, edges, vertex, b, none)
            if vertex == b - 2 + turn:
                edges = _add(draft, edges, vertex, b + 1, none)
                if stage + 1 < recipe.length:
                    edges = _add(draft, edges, vertex, b + 1, b + 3)
                    edges = _add(draft, edges, vertex, b + 2, none)
                    edges = _add(draft, edges, vertex, b + 2, b + 3)
                    edges = _add(draft, edges, vertex, b + 3, none)
    draft.solo_costs[:] = 1.0
    return edges


@inline_kernel
def _add(draft: Draft, edge: int, first: int, second: int, third: int) -> int:
    """Write an edge that costs 1. Returns the next edge's row."""
    draft.members[edge, 0], draft.members[edge, 1], draft.members[edge, 2] = first, second, third
    draft.weights[edge] = 1.0
    return edge + 1
