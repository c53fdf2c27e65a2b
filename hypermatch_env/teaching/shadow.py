"""A policy that plays beside a learner, in a pool of its own.

What it commits there is *promised*: the learner is told to commit it as soon as that is legal.
Where the learner does otherwise, the promise is taken back, and the policy goes on from there.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from hypermatch_env.engine.player import Plan, Player
from hypermatch_env.engine.pool import Pool, Setting
from hypermatch_env.instance import Instance
from hypermatch_env.policy import Policy


class Promise(NamedTuple):
    """An edge that the policy has committed and the learner has not."""

    id: int  # as in `Pool.ids`
    time: int
    due: int  # the last time at which it is live


class Shadow:
    """Follows one episode. With `deferring`, the learner may commit an edge only when it is due."""

    def __init__(
        self,
        policy: Policy,
        instance: Instance,
        rng: np.random.Generator,
        hide_patience: bool,
        deferring: bool,
    ) -> None:
        policy.reset(Setting.of(instance), rng)
        self._policy, self._player, self._deferring = policy, Player(instance), deferring
        self._pool = self._player.restart("any", hide_patience or policy.hide_patience)
        self._time = self._idle_until = 0
        self.promises: dict[tuple[int, ...], Promise] = {}

    def advance(self, time: int) -> None:
        """Play on to the learner's time, and make the moves at that time."""
        self._play()
        while self._time < time:
            self._take_back(lambda _, promise: not self._deferring or promise.due <= self._time)
            self._time += 1
            self._pool = self._player.make(np.empty(0, np.int64), self._time)
            self._play()

    def witness(self, edge: tuple[int, ...], time: int) -> None:
        """Take in the learner's next commit."""
        self.advance(time)
        if self.promises.pop(edge, None) is None:
            self._take_back(lambda other, x: x.time == time or not set(edge).isdisjoint(other))
            self._put(edge, False)
            self._idle_until = time

    def _play(self) -> None:
        """Make the policy's moves at this time, unless it has."""
        while self._time >= self._idle_until and (pool := self._pool) is not None:
            asked = self._policy.decisions == "any" or pool.urgent.any()
            action = self._player.checked(self._policy.act(pool)) if asked else 0
            if isinstance(action, Plan):
                rows, self._idle_until = action.edges, max(action.until, self._time + 1)
            else:
                rows = np.array([action - 1] if action else [], np.int64)
                self._idle_until = self._time + (not action)
            if len(rows):
                self._pool = self._player.make(rows, 0)
                self._promise(pool, rows.tolist())

    def _promise(self, pool: Pool, rows: Iterable[int]) -> None:
        deadlines = self._player.instance.deadlines
        for row in rows:
            edge = [vertex for vertex in pool.members[row].tolist() if vertex >= 0]
            due = int(deadlines[edge].min())
            self.promises[tuple(edge)] = Promise(int(pool.ids[row]), self._time, due)

    def _take_back(self, is_broken: Callable[[tuple[int, ...], Promise], bool]) -> None:
        for edge in [edge for edge, promise in self.promises.items() if is_broken(edge, promise)]:
            del self.promises[edge]
            self._put(edge, True)

    def _put(self, vertices: tuple[int, ...], present: bool) -> None:
        self._pool = self._player.rearrange(self._time, list(vertices), present)
