"""Copy what a game has revealed into a `History`, and make `Pool` views of that."""

from dataclasses import replace

import numpy as np

from hypermatch_env.base.arrays import Flags, Ints, Members, Records, widen
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.engine.estimates import last_due, seen_left
from hypermatch_env.engine.game import Game
from hypermatch_env.engine.history import TIMING, History, Past
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.rules import has_withdrawn, is_urgent, window
from hypermatch_env.engine.setting import Setting, as_seen
from hypermatch_env.instance import Instance


class Viewer:
    """Makes the `Pool` for each decision of the episodes that game `env` plays on an instance."""

    def __init__(self, instance: Instance, games: Game, env: int) -> None:
        members, weights, gains = instance.playable
        order, self._revealed_before = revelation_order(members, instance.n)
        self._edges = members[order], weights[order], gains[order]
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order))
        self._instance, width = instance, min(instance.feature_width, games.features.shape[2])
        self._unhidden = Setting.of(instance)
        if width < instance.feature_width:  # cut features are no longer a ride's
            self._unhidden = replace(self._unhidden, feature_width=width, feature_kind="plain")
        self._vertices = games.vertices["solo_cost"][env], games.features[env, :, :width]
        self._ends = instance.last_steps if instance.times is None else games.vertices["end"][env]
        game = games.clock[env:], games.vertices[env], games.members[env], games.live[env]
        pool = np.empty(instance.d, np.int32)
        self._seen = pool, np.empty_like(order), np.empty_like(order, bool)  # `_look` fills these
        self._arguments = *game, ranks, *self._seen
        self.restart(hide_patience=False)

    def restart(self, hide_patience: bool, keep: int | None = None) -> None:
        """Begin an episode. With `keep`, only the newest `keep + d` vertices need be kept."""
        self._setting = setting = as_seen(self._unhidden, hide_patience)
        self._hide = setting.deadline_kind == "hidden"
        longest = np.broadcast_to(np.int32(setting.d), setting.n)
        self._patience = longest if self._hide else self._instance.patience
        self._timing = _timing_of(self._instance, self._hide)
        self._history = History(setting.k, setting.feature_width)
        self.watched: Ints | None = None  # If given, no other vertex is seen to withdraw.
        self._settled = 0  # No vertex before this one can change any more.
        stops = self._instance.stops_when_due and not self._hide
        self._estimates = stops or setting.deadline_kind == "estimated"
        self._withdraws = self._hide or self._instance.stays is not None
        self._remembered = setting.n if keep is None else keep + setting.d

    def pool(self) -> Pool:
        """Make the pool of the game, with its live edges as they were last listed."""
        time, moment, now, arrived, pooled, listed = _look(*self._arguments, self._hide)
        history = self._history
        if arrived > history.arrived:
            self._reveal(arrived)
        vertices, ids, urgent = self._seen
        live = vertices[:pooled].copy(), ids[:listed].copy(), urgent[:listed].copy()
        for array in live:
            array.setflags(write=False)
        past = history.arrays, history.revealed, history.forgotten
        pool = Pool(self._setting, time, *live, *past, moment=moment, now=now)
        if self._estimates or self._withdraws:
            self._revise(pool, np.arange(self._settled, arrived))
            self._settled = min(max(time - self._instance.d + 1, 0), arrived)
        return pool

    def _revise(self, pool: Pool, unsettled: Ints) -> None:
        """Note who has withdrawn, and update the estimates of patience.

        Once a vertex's deadline has come, its patience is exact.
        """
        found = np.empty_like(unsettled)
        if self._withdraws:
            gone = found[: _find_withdrawn(*self._arguments[:2], unsettled, self._hide, found)]
            if self.watched is not None:
                gone = np.intersect1d(gone, self.watched)
            self._history.withdraw(gone, self._ends[gone])
        if self._estimates:
            _estimate_patience(*self._arguments[:2], unsettled, found)
            self._history.revise(unsettled, found)
            _ = pool.patience  # copy it now, because later pools revise the history

    def _reveal(self, arrived: int) -> None:
        history = self._history
        if history.arrived - history.forgotten.vertices > 3 * self._remembered:
            history.forget(history.arrived - self._remembered)
        (members, weights, gains), (solo_costs, features) = self._edges, self._vertices
        edges = slice(history.revealed, self._revealed_before.item(arrived))
        new = slice(history.arrived, arrived)
        by_vertex = self._patience[new], solo_costs[new], features[new], self._timing[new]
        history.add(Past(members[edges], weights[edges], gains[edges], *by_vertex))


def _timing_of(instance: Instance, hide_patience: bool) -> Records:
    """What a policy is told of each vertex's times as it arrives."""
    x, timing = instance, np.zeros(instance.n, TIMING)
    due = x.deadlines if x.times is None and x.deadline_kind == "known" else x.due
    timing["arrival"], timing["withdrawal"] = x.arrivals, np.inf
    timing["due"] = np.inf if due is None or hide_patience else due
    if x.has_wait_costs:
        timing["wait_cost"], timing["grace"] = x.wait_costs, 0 if x.grace is None else x.grace
    return timing


def revelation_order(members: Members, n: int) -> tuple[Ints, Ints]:
    """Return the edges' rows in order of revelation, and how many precede each time 0 to `n`."""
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
) -> tuple[int, int, float, int, int, int]:
    """Fill `pool`, `ids` and `urgent`.

    Returns the pool's `time`, `moment` and `now`, and the numbers of arrivals, of vertices in the
    pool and of live edges.
    """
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
            urgent[row] = is_urgent(clock, vertices, members, edge)
    return clock.time, clock.time + clock.stops, clock.now, stop, pooled, clock.listed


@lean_kernel
def _find_withdrawn(
    clocks: Records, vertices: Records, among: Ints, hide_patience: bool, found: Ints
) -> int:
    """List and count the vertices that have left unserved, and were not shown as critical first."""
    clock, count = clocks[0], 0
    for index in among:
        vertex, found[count] = vertices[index], index
        shown = index + clock.d - 1 if hide_patience else vertex.deadline
        count += has_withdrawn(clock, vertex, shown)
    return count


@lean_kernel
def _estimate_patience(clocks: Records, vertices: Records, chosen: Ints, patience: Ints) -> None:
    """Fill in the `patience` that a policy sees for each of the `chosen` vertices."""
    clock, due = clocks[0], last_due(clocks[0], vertices)
    for i, vertex in enumerate(chosen):
        left = seen_left(clock, vertices, vertex, clock.deadline_kind, due)
        patience[i] = clock.time + left + 1 - vertex
