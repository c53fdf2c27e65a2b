"""Copy what a game has revealed into a `History`, and make `Pool` views of that."""

import numpy as np

from hypermatch_env.base.arrays import Flags, Ints, Members, Records, widen
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.engine.estimates import time_left
from hypermatch_env.engine.game import Game
from hypermatch_env.engine.history import History, Past
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.rules import is_urgent, window
from hypermatch_env.engine.setting import Setting, as_seen
from hypermatch_env.instance import Instance


class Viewer:
    """Views of the episodes that one environment plays on one instance."""

    def __init__(self, instance: Instance, games: Game, env: int) -> None:
        members, weights, gains = instance.playable
        order, self._revealed_before = revelation_order(members, instance.n)
        self._edges = members[order], weights[order], gains[order]
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order))
        self._instance, width = instance, min(instance.feature_width, games.features.shape[2])
        self._own_setting = Setting.of(instance).with_feature_width(width)
        self._vertices = games.vertices["solo_cost"][env], games.features[env, :, :width]
        game = games.clock[env:], games.vertices[env], games.members[env], games.live[env]
        self._seen = (
            np.empty(instance.d, np.int32),
            np.empty_like(order),
            np.empty_like(order, bool),
        )
        self._arguments = *game, ranks, *self._seen
        self.restart(hide_patience=False)

    def restart(self, hide_patience: bool, keep: int | None = None) -> None:
        """Begin an episode. With `keep`, remember only so many vertices before the last `d`."""
        self._setting = setting = as_seen(self._own_setting, hide_patience)
        self._hide = setting.deadline_kind == "hidden"
        self._history, self._settled = History(setting.k, setting.feature_width), 0
        self._remembered = setting.n if keep is None else keep + setting.d

    def pool(self) -> Pool:
        """The view of the game as its live edges were last listed."""
        time, arrived, pooled, listed = _look(*self._arguments, self._hide)
        history = self._history
        if arrived > history.arrived:
            self._reveal(arrived)
        vertices, ids, urgent = self._seen
        live = vertices[:pooled].copy(), ids[:listed].copy(), urgent[:listed].copy()
        for array in live:
            array.setflags(write=False)
        pool = Pool(self._setting, time, *live, history.arrays, history.revealed, history.forgotten)
        if self._setting.deadline_kind == "estimated":
            self._estimate(pool, arrived)
        return pool

    def _estimate(self, pool: Pool, arrived: int) -> None:
        """Bring the patience shown up to date. A vertex's is true once its deadline has come."""
        unsettled = np.arange(self._settled, arrived)
        left = time_left(self._instance, pool.time, unsettled, hide_patience=False)
        self._history.revise(unsettled, left + pool.time + 1 - unsettled)
        self._settled = min(max(pool.time - self._instance.d + 1, 0), arrived)
        _ = pool.patience  # read now, as later pools will change it

    def _reveal(self, arrived: int) -> None:
        instance, history = self._instance, self._history
        if history.arrived - history.forgotten.vertices > 3 * self._remembered:
            history.forget(history.arrived - self._remembered)
        (members, weights, gains), (solo_costs, features) = self._edges, self._vertices
        edges = slice(history.revealed, self._revealed_before.item(arrived))
        new = slice(history.arrived, arrived)
        patience = (
            np.full(arrived - new.start, instance.d) if self._hide else instance.patience[new]
        )
        by_vertex = patience, solo_costs[new], features[new]
        history.add(Past(members[edges], weights[edges], gains[edges], *by_vertex))


def revelation_order(members: Members, n: int) -> tuple[Ints, Ints]:
    """The edges' rows in order of revelation, and how many come before each time from 0 to `n`."""
    last = members.max(axis=1)
    order = np.argsort(last, kind="stable")
    return order, np.searchsorted(last[order], np.arange(n + 1))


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
