"""Copy what a game has revealed into arrays of its own, and make `Pool` views of them."""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Flags, Ints
from hypermatch_env.engine.pool import Past, Pool, Setting
from hypermatch_env.engine.rules import is_urgent, window
from hypermatch_env.engine.state import Game, copy_into, game_at
from hypermatch_env.instance import Instance
from hypermatch_env.jit import bind, lean_kernel


class _Work(NamedTuple):
    order: Ints  # the edges in order of revelation
    ranks: Ints  # its inverse
    counts: Ints  # counts[v] edges are revealed before vertex v arrives
    copied: Ints  # one entry: the vertices that `past` has
    vertices: Ints
    ids: Ints
    urgent: Flags


class Viewer:
    """Views of the episodes that one lane plays on one instance."""

    def __init__(self, instance: Instance, games: Game, lane: int) -> None:
        last = instance.playable.members.max(axis=1)
        order = np.argsort(last, kind="stable")
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order))
        counts = np.searchsorted(last[order], np.arange(instance.n + 1))
        scratch = np.empty(instance.d, np.int32), np.empty_like(order), np.empty(len(order), bool)
        self._work = _Work(order, ranks, counts, np.zeros(1, np.int64), *scratch)
        self._setting, self._games, self._lane = Setting.of(instance), games, lane
        self._width = instance.feature_width
        self.restart(hide_patience=False)
        self._look = bind(_look, games, lane, self._work, self._past, False)

    def restart(self, hide_patience: bool) -> None:
        """Forget the episode before."""
        self._hide = hide_patience
        self._work.copied[0] = 0
        self._use(self._blank(1024))

    def pool(self) -> Pool:
        """The view of the lane as its live edges were last listed."""
        work = self._work
        time, pooled, listed, revealed = self._look(
            self._games, self._lane, work, self._past, self._hide
        )
        if revealed > len(self._past.weights):
            self._use(copy_into(self._blank(2 * revealed), self._past))
            return self.pool()
        vertices = work.vertices[:pooled].copy()
        ids, urgent = work.ids[:listed].copy(), work.urgent[:listed].copy()
        vertices.setflags(write=False)
        ids.setflags(write=False)
        urgent.setflags(write=False)
        return Pool(self._setting, time, vertices, ids, urgent, self._read_only, revealed)

    def _blank(self, room: int) -> Past:
        """The room grows with what is revealed, so that even its size says nothing else."""
        n, k = self._setting.n, self._setting.k
        width = min(self._width, self._games.features.shape[2])
        edges = np.zeros((room, k), np.int32), np.zeros(room), np.zeros(room)
        return Past(*edges, np.zeros(n, np.int32), np.zeros(n), np.zeros((n, width)))

    def _use(self, past: Past) -> None:
        self._past, self._read_only = past, Past._make([array.view() for array in past])
        for view in self._read_only:
            view.setflags(write=False)


@lean_kernel
def _look(games: Game, lane: int, work: _Work, past: Past, hide: bool) -> tuple[int, int, int, int]:
    game = game_at(games, lane)
    clock = game.clock
    first, stop = window(game)
    if work.counts[stop] <= len(past.weights):
        _catch_up(game, work, past, stop, hide)
    pooled = 0
    for vertex in range(first, stop):
        if game.present[vertex]:
            work.vertices[pooled] = vertex
            pooled += 1
    for i in range(clock.listed):
        edge = game.live[i]
        work.ids[i] = work.ranks[edge]
        oldest = game.members[edge, 0] == clock.time - clock.d + 1
        work.urgent[i] = oldest if hide else is_urgent(game, edge)
    return clock.time, pooled, clock.listed, work.counts[stop]


@lean_kernel
def _catch_up(game: Game, work: _Work, past: Past, arrived: int, hide: bool) -> None:
    for vertex in range(work.copied[0], arrived):
        past.patience[vertex] = game.clock.d if hide else game.deadlines[vertex] - vertex + 1
        past.solo_costs[vertex] = game.solo_costs[vertex]
        for i in range(past.features.shape[1]):
            past.features[vertex, i] = game.features[vertex, i]
    for rank in range(work.counts[work.copied[0]], work.counts[arrived]):
        edge = work.order[rank]
        past.weights[rank], past.gains[rank] = game.weights[edge], game.gains[edge]
        for i in range(past.members.shape[1]):
            past.members[rank, i] = game.members[edge, i]
    work.copied[0] = arrived
