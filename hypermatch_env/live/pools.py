"""Show requests that wait in seconds to a policy that counts in arrivals."""

import math
from dataclasses import replace

import numpy as np

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Records, record
from hypermatch_env.base.edges import Edges, joined, padded_members
from hypermatch_env.engine.estimates import steps_in
from hypermatch_env.engine.history import TIMING, History, Past
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.setting import Setting
from hypermatch_env.engine.shadow import pool_of
from hypermatch_env.markets.model import Arrival

SLOT = record(vertex=np.int32, number=np.int64, time=np.float64, due=np.float64, waits=np.bool_)
ENDLESS = 2**31 - 1 - 2 * limits.MAX_D
"""A stream's `n`. It is as large as 32-bit vertices and deadlines allow."""
FIRST_D = 10
"""A stream's `d`, until the rate of arrivals is known."""

_KEPT_WINDOWS = 20  # The history keeps this many times `d` vertices,
_KEPT_VERTICES = (3_000, 10_000)  # within these limits,
KEPT_EDGES = 600_000  # unless they revealed more edges than this.
_D_MARGIN = 1.25  # `d` is this many times the arrivals expected in the longest wait,
_D_TOLERANCE = 1.5  # and changes only when it is off by this factor.


class Pools:
    """The history of a stream, and the `Pool` at each of its moments.

    Unless `has_d`, the setting's `d` follows the arrivals that the longest wait would see.
    """

    def __init__(self, setting: Setting, has_d: bool) -> None:
        self.setting, self._has_d = setting, has_d
        self.history = History(setting.k, setting.feature_width)
        self._live = NO_EDGES  # the ids of the last pool's live edges
        self._listed = 0  # the number of edges that had been revealed by then
        self._ended: list[int] = []  # the vertices that have ended since the last arrival
        self._moment = self._kept_from = 0

    def add(self, arrival: Arrival, edges: Edges, time: float, due: float) -> None:
        """Add the next vertex and its edges to the history, with its release if waiting costs."""
        history, setting = self.history, self.setting
        # In tuple order, an edge that the newest vertex has by itself is the last.
        if setting.has_wait_costs and history.arrived not in edges.members[-1:, 0]:
            alone = padded_members([1], [history.arrived], setting.k)
            weight = arrival.solo_cost if setting.objective == "min" else 0.0
            edges = joined([edges, Edges(alone, np.array([weight]), np.zeros(1))])
        ended, self._ended = np.array(self._ended, np.int64), []
        history.revise(ended, history.arrived - ended)
        vertex = np.array([setting.d]), np.array([arrival.solo_cost]), np.array([arrival.features])
        shown = math.inf if setting.deadline_kind == "hidden" else due
        timing = np.array([(time, shown, arrival.wait_cost, arrival.grace, math.inf)], TIMING)
        history.add(Past(*edges, *vertex, timing))

    def end(self, vertex: int) -> None:
        """Mark a vertex as past its deadline, from the next moment on."""
        self._ended.append(vertex)

    def forget(self, oldest: int) -> None:
        """Drop what no policy reads any more. `oldest` is the first vertex that has not ended."""
        history, kept = self.history, int(np.clip(_KEPT_WINDOWS * self.setting.d, *_KEPT_VERTICES))
        wanted, edges = history.arrived - kept, history.revealed - history.forgotten.edges
        if edges > 1.5 * KEPT_EDGES:
            first = (
                int(history.arrays.members[edges - KEPT_EDGES].max()) + history.forgotten.vertices
            )
            wanted, kept = max(wanted, first), min(kept, history.arrived - first) // 2
        if (before := min(oldest - 1, wanted, *self._ended)) > self._kept_from + kept // 2:
            history.forget(before)
            self._kept_from = before

    def pool(
        self, window: Records, now: float, rate: float, is_due: bool, late: Edges | None = None
    ) -> Pool:
        """The pool at a new moment.

        Args:
            window: A `SLOT` for each vertex that waits, or was served and is not yet due.
            now: The moment, in seconds.
            rate: The recent arrivals per second, or 0 if that is not known.
            is_due: Whether the vertices that are due now are critical.
            late: Edges that were found for those vertices, and are live at this moment only.
        """
        if rate and len(window) and not self._has_d:
            self._adjust_d(float((window["due"] - window["time"]).max()) * rate)
        vertices, seconds = window["vertex"], window["due"] - now
        history, setting, self._moment = self.history, self.setting, self._moment + 1
        ages, ended = history.arrived - 1 - vertices, np.array(self._ended, np.int64)
        is_estimated = rate and setting.deadline_kind != "hidden"
        left = steps_in(seconds, rate) if is_estimated else setting.d - 1 - ages
        left = np.minimum(left, setting.d - 1 if self._has_d else 2 * setting.d).clip(1)
        history.revise(vertices, ages + 1 + np.where(is_due & (seconds <= 0), 0, left))
        history.revise(ended, history.arrived - 1 - ended)
        new = np.arange(max(self._listed, history.forgotten.edges), history.revealed)
        new = new if late is None else np.append(new, history.lend(late))
        nobody = NO_EDGES, NO_EDGES, np.empty(0, np.bool_)
        past = history.arrays, history.revealed, history.forgotten
        empty = Pool(setting, history.arrived - 1, *nobody, *past, moment=self._moment, now=now)
        pool = pool_of(empty, vertices[window["waits"]], self._live, new)
        self._live = pool.ids if late is None else pool.ids[pool.ids < history.revealed]
        self._listed = history.revealed
        _ = pool.patience  # This caches the patience, which later pools revise in the history.
        return pool

    def _adjust_d(self, arrivals: float) -> None:
        d = math.ceil(min(_D_MARGIN * arrivals + 1, FIRST_D + self.history.arrived, limits.MAX_D))
        if not 1 / _D_TOLERANCE <= d / self.setting.d <= _D_TOLERANCE:
            self.setting = replace(self.setting, d=max(d, 2))
