"""Instances generated ahead of need, by threads that would otherwise wait for another's.

A ride takes longer to generate than all other lanes take to step, so a lone reset leaves the other
threads idle. They generate for the lanes nearest their end instead. Spares are a cache by key:
whether one is used changes no result.
"""

from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Ints, Records
from hypermatch_env.base.draft import FULL, Draft
from hypermatch_env.engine.deck import Deck, load
from hypermatch_env.engine.state import Game
from hypermatch_env.environment.atomics import atomic_read, atomic_swap
from hypermatch_env.environment.stepping import Outcome, State
from hypermatch_env.environment.supply import Generated, deal
from hypermatch_env.jit import by_class, inline_kernel, lean_kernel
from hypermatch_env.scenarios import write_instance
from hypermatch_env.seeds import episode_key

_PER_HELPER = 16  # more than are waiting for their lanes at once
_NONE = -1


class Spares(NamedTuple):
    """A supply that looks among its spares before it generates."""

    source: Generated
    deck: Deck  # spare s is instance 2s, and the room that it leaves is 2s + 1
    keys: Ints  # of each finished spare
    ordered: Ints  # the key that each was last ordered for
    orders: Ints  # one entry: how many so far. Each takes the place of the oldest


def with_spares(state: State, threads: int) -> State:
    """The same lanes, with spares if their instances are generated."""
    source = state.supply
    if not isinstance(source, Generated):
        return state
    (lanes, room, k), width = state.games.members.shape, state.games.features.shape[2]
    count, n = min(_PER_HELPER * (threads - 1), lanes), source.n
    headers = [(s * n, s * room, source.d, source.minimise) for s in range(count)]
    deck = Deck(
        np.repeat(np.array(headers, np.int64), 2, axis=0),
        np.tile(np.arange(n, dtype=np.int32) + source.d - 1, count),
        np.zeros(count * n),
        np.zeros((count * n, width)),
        np.zeros((count * room, k), np.int32),
        np.zeros(count * room),
    )
    keys = np.full(count, _NONE, np.int64)
    return state._replace(supply=Spares(source, deck, keys, keys.copy(), np.zeros(1, np.int64)))


@by_class
@singledispatch
@inline_kernel
def order_spares(supply: Any, ledger: Records, last: Outcome, threads: int) -> tuple[int, int]:
    """Between steps, give every thread as many instances to generate in the next.

    Returns the range of the orders placed, each of which must then go to `make_spare`.
    """
    return 0, 0


@by_class
@singledispatch
@inline_kernel
def make_spare(supply: Any, order: int) -> None:
    """Generate what was ordered."""


@order_spares.register(Spares)
@inline_kernel
def _order(supply: Spares, ledger: Records, last: Outcome, threads: int) -> tuple[int, int]:
    lacking, first, times = 0, supply.orders[0], last.counts[0]
    for lane in range(len(ledger)):
        lacking += last.terminated[lane] and not _is_ordered(supply, ledger, lane)
    for _ in range(-lacking % threads):
        best = _NONE
        for lane in range(len(ledger)):
            nearer = not last.terminated[lane] and (best == _NONE or times[lane] > times[best])
            if nearer and not _is_ordered(supply, ledger, lane):
                best = lane
        if best != _NONE:
            spare = supply.orders[0] % len(supply.keys)
            supply.keys[spare], supply.ordered[spare] = _NONE, _next_key(ledger, best)
            supply.orders[0] += 1
    return first, supply.orders[0]


@make_spare.register(Spares)
@lean_kernel
def _make(supply: Spares, order: int) -> None:
    deck, spare = supply.deck, order % len(supply.keys)
    vertex, edge = deck.headers[2 * spare, 0], deck.headers[2 * spare, 1]
    vertices = slice(vertex, vertex + supply.source.n)
    edges = slice(edge, edge + len(deck.weights) // len(supply.keys))
    draft = Draft(
        deck.members[edges], deck.weights[edges], deck.solo_costs[vertices], deck.features[vertices]
    )
    for i in range(len(draft.solo_costs)):
        draft.solo_costs[i] = 0.0
    count = write_instance(supply.source.recipe, supply.ordered[spare], draft)
    if count != FULL:
        deck.headers[2 * spare + 1, 0], deck.headers[2 * spare + 1, 1] = vertices.stop, edge + count
        atomic_swap(supply.keys, spare, supply.ordered[spare])


@deal.register(Spares)
@lean_kernel
def _deal(supply: Spares, key: int, games: Game, lane: int) -> bool:
    for spare in range(len(supply.keys)):
        if atomic_read(supply.keys, spare) == key:
            load(supply.deck, 2 * spare, games, lane)
            return True
    return deal(supply.source, key, games, lane)


@inline_kernel
def _is_ordered(supply: Spares, ledger: Records, lane: int) -> bool:
    key, found = _next_key(ledger, lane), False
    for ordered in supply.ordered:
        found |= ordered == key
    return found


@inline_kernel
def _next_key(ledger: Records, lane: int) -> int:
    return episode_key(ledger[lane].stream, ledger[lane].episodes)
