"""Copy what a game has revealed into arrays of its own, and make `Pool` views of them."""

from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Flags, Ints, Members, Records, copy_into, widen
from hypermatch_env.engine.estimates import time_left
from hypermatch_env.engine.game import Game
from hypermatch_env.engine.pool import Past, Pool, Setting
from hypermatch_env.engine.rules import is_urgent, window
from hypermatch_env.instance import Instance
from hypermatch_env.jit import lean_kernel


class Viewer:
    """Views of the episodes that one environment plays on one instance."""

    def __init__(self, instance: Instance, games: Game, env: int) -> None:
        members, weights, gains = instance.playable
        last = members.max(axis=1)
        order = np.argsort(last, kind="stable")  # the edges in order of revelation
        self._edges: list[Any] = [members[order], weights[order], gains[order]]
        self._revealed_before = np.searchsorted(last[order], np.arange(instance.n + 1))
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order))
        self._instance, self._setting = instance, Setting.of(instance)
        self._width = min(instance.feature_width, games.features.shape[2])
        game = games.clock[env:], games.vertices[env], games.members[env], games.live[env]
        self._seen = np.empty(instance.d, np.int32), np.empty_like(order), np.empty(len(last), bool)
        self._arguments = *game, ranks, *self._seen
        self.restart(hide_patience=False)

    def restart(self, hide_patience: bool) -> None:
        """Forget the episode before."""
        kind = "hidden" if hide_patience else self._instance.deadline_kind
        self._hide, self._estimating = kind == "hidden", kind == "estimated"
        self._arrived = self._revealed = self._settled = 0
        self._use(self._blank(1024))

    def pool(self) -> Pool:
        """The view of the game as its live edges were last listed."""
        time, arrived, pooled, listed = _look(*self._arguments, self._hide)
        if arrived > self._arrived:
            self._reveal(arrived)
        vertices, ids, urgent = self._seen
        vertices = vertices[:pooled].copy()
        ids, urgent = ids[:listed].copy(), urgent[:listed].copy()
        vertices.setflags(write=False)
        ids.setflags(write=False)
        urgent.setflags(write=False)
        pool = Pool(self._setting, time, vertices, ids, urgent, self._read_only, self._revealed)
        if self._estimating:
            self._estimate(pool, arrived)
        return pool

    def _estimate(self, pool: Pool, arrived: int) -> None:
        """Bring the patience shown up to date. A vertex's is true once its deadline has come."""
        unsettled = np.arange(self._settled, arrived)
        left = time_left(self._instance, pool.time, unsettled, hide_patience=False)
        self._past.patience[unsettled] = left + pool.time + 1 - unsettled
        self._settled = min(max(pool.time - self._instance.d + 1, 0), arrived)
        _ = pool.patience  # read now, as later pools will change it

    def _reveal(self, arrived: int) -> None:
        instance, revealed = self._instance, self._revealed_before.item(arrived)
        if revealed > len(self._past.weights):
            self._use(copy_into(self._blank(2 * revealed), self._past))
        past, new = self._past, slice(self._arrived, arrived)
        past.patience[new] = instance.d if self._hide else instance.patience[new]
        if instance.solo_costs is not None:
            past.solo_costs[new] = instance.solo_costs[new]
        if instance.features is not None:
            past.features[new] = instance.features[new, : self._width]
        new = slice(self._revealed, revealed)
        past.members[new], past.weights[new], past.gains[new] = [x[new] for x in self._edges]
        self._arrived, self._revealed = arrived, revealed

    def _blank(self, room: int) -> Past:
        """The room grows with what is revealed, so that even its size says nothing else."""
        n, k = self._setting.n, self._setting.k
        edges = np.zeros((room, k), np.int32), np.zeros(room), np.zeros(room)
        return Past(*edges, np.zeros(n, np.int32), np.zeros(n), np.zeros((n, self._width)))

    def _use(self, past: Past) -> None:
        self._past, self._read_only = past, Past._make([array.view() for array in past])
        for view in self._read_only:
            view.setflags(write=False)


@lean_kernel
def _look(
    clocks: Records,
    vertices: Records,
    members: Members,
    live: Ints,
    ranks: Ints,
    pool: Ints,
    ids: Ints,
    urgent: Flags,
    hide_patience: bool,
) -> tuple[int, int, int, int]:
    """Fill in `pool`, `ids` and `urgent`. Returns the time, and how many arrived, wait and live."""
    clock, pooled = clocks[0], 0
    first, stop = window(clock)
    for vertex in range(first, stop):
        pool[pooled] = vertex
        pooled += vertices[vertex].present
    for row in range(clock.listed):
        edge = widen(live[row])
        ids[row] = ranks[edge]
        if hide_patience:
            urgent[row] = members[edge, 0] == clock.time - clock.d + 1
        else:
            urgent[row] = is_urgent(vertices, members, edge, clock.time)
    return clock.time, stop, pooled, clock.listed
