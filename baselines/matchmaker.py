"""The rule that game servers run, after Nakama's matchmaker, with gain as the score."""

import bisect
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from baselines.clocked import Clocked
from hypermatch_env import Pool, Setting
from hypermatch_env.base.arrays import Ints
from hypermatch_env.base.validation import whole_number
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.engine.shadow import served

_REMEMBERED = 1000  # The median is of the latest so many waits.


@dataclass
class Matchmaker(Clocked):
    """In rounds, give each vertex its best group of k; on its last try, its best largest group.

    A round lasts `every` steps. By default it lasts a third of the median wait seen so far, in
    seconds on a clock. A vertex seeks a group in its first `tries` rounds, oldest first, and after
    that is only a partner.
    """

    every: int | None = None
    tries: int = 2

    def __post_init__(self) -> None:
        whole_number("tries", self.tries, least=1)
        if self.every is not None:
            whole_number("every", self.every, least=1)

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._waits, self._time = _Waits(), -1
        self._began = -1.0  # This round began at this moment or, in steps, after this time.
        self._rounds: list[int] = []  # For each of the latest rounds, this many had arrived.

    def plan(self, pool: Pool) -> Ints:
        is_own = pool.time > self._time or pool.now >= self._wake
        if is_own:
            self._time, self._wake = pool.time, math.inf
            self._keep_time(pool)
        chosen = self._round(pool) if self._turn == pool.moment and len(pool.ids) else NO_EDGES
        if is_own and len(chosen):
            self._waits.forget(pool.vertices[served(pool, chosen)])
        return chosen

    def _keep_time(self, pool: Pool) -> None:
        """End the round if it is over, and on a clock set the wake-up for the next one's end."""
        is_new, self._seen = pool.arrived > self._seen, pool.arrived
        length = self.every or self._waits.round_length(pool)
        if self.every or not pool.setting.has_clock:
            if pool.time >= self._began + max(int(length), 1):
                self._end_round(pool, pool.time)
            return
        if is_new and np.count_nonzero(self._tries_used(pool) < self.tries) <= 1:
            self._began = pool.now  # The timer stands still while nobody has a try left.
        if pool.now >= self._began + length:
            self._end_round(pool, pool.now)
        if (self._tries_used(pool) < self.tries).any() and self._began + length > pool.now:
            self._wake = self._began + length

    def _end_round(self, pool: Pool, moment: float) -> None:
        self._turn, self._began = pool.moment, moment
        self._rounds = [*self._rounds[-self.tries :], pool.arrived]

    def _tries_used(self, pool: Pool) -> Ints:
        """How many rounds each vertex of the pool has seen, up to `tries` + 1."""
        return len(self._rounds) - np.searchsorted(self._rounds, pool.vertices, "right")

    def _round(self, pool: Pool) -> Ints:
        rounds = self._tries_used(pool)
        sizes, is_free, chosen = (pool.places >= 0).sum(axis=1), pool.gains > 0, []
        for place in np.flatnonzero(rounds <= self.tries):
            own = is_free & (pool.places == place).any(axis=1)
            size = pool.setting.k if rounds[place] < self.tries else sizes[own].max(initial=0)
            if action := pool.best(pool.gains, among=own & (sizes == size)):
                chosen.append(action - 1)
                is_free &= ~np.isin(pool.places, pool.places[action - 1, :size]).any(axis=1)
        return np.array(chosen, np.int64)


class _Waits:
    """The waits seen so far: as stated on arrival, or else as lasted by those who left unserved."""

    def __init__(self) -> None:
        self._latest, self._sorted, self._seen = deque[float](), list[float](), 0
        self._waited: dict[int, float] = {}  # This has the last pool's vertices and their ages.

    def round_length(self, pool: Pool) -> float:
        """Take in a pool. Returns a third of the median wait or, before any, the oldest's age."""
        setting = pool.setting
        if setting.deadline_kind == "hidden" and not setting.has_clock:
            return setting.d / 3  # In steps, the longest wait is a rule of the game.
        timing = pool.past.timing[max(self._seen - pool.forgotten.vertices, 0) :]
        waits, self._seen = (timing["due"] - timing["arrival"]).tolist(), pool.arrived
        if math.isinf(pool.past.timing["due"][-1]):
            waited = dict(zip(pool.vertices.tolist(), pool.waited.tolist(), strict=True))
            waits, self._waited = [x for v, x in self._waited.items() if v not in waited], waited
        for wait in waits:
            self._add(wait if setting.has_clock else wait + 1)  # In steps, both ends count.
        if not (count := len(self._sorted)):
            return float(pool.waited.max(initial=0))
        return (self._sorted[(count - 1) // 2] + self._sorted[count // 2]) / 2 / 3

    def forget(self, vertices: Ints) -> None:
        """Leave out these vertices, which were served before their wait was over."""
        for vertex in vertices.tolist():
            self._waited.pop(vertex, None)

    def _add(self, wait: float) -> None:
        self._latest.append(wait)
        bisect.insort(self._sorted, wait)
        if len(self._latest) > _REMEMBERED:
            del self._sorted[bisect.bisect_left(self._sorted, self._latest.popleft())]
