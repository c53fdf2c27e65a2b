"""Drive the engine with no observation arrays and no rewards, as the evaluator does."""

import functools
import math
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Ints, widen
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.base.numba_internals import bind
from hypermatch_env.base.validation import one_of
from hypermatch_env.engine.game import Episode, Game, episode_of, game_at, load, make_games
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.rules import commit, is_live, is_over, list_live, start, wait
from hypermatch_env.engine.viewer import Viewer
from hypermatch_env.errors import HyperMatchError, MisfitError, brief
from hypermatch_env.instance import Instance

DECISIONS = ("any", "deadline")

_OVER, _CLASH = -1, -2  # `_advance` returns these when the episode ends, or a commit is illegal
NO_EDGES = np.empty(0, np.int64)
_LONG_WAIT = 1000
"""Above this `d`, an episode skips to its end once no edge is live and nobody is to come.

Shorter waits are played out, as a random policy's later draws depend on them.
"""


def check_action(action: int, live: int) -> int:
    """Refuse an action that is not a whole number from 0 to the number of `live` edges."""
    if not (hasattr(action, "__index__") and 0 <= operator.index(action) <= live):
        raise HyperMatchError(f"the action {brief(action)} is not a whole number from 0 to {live}")
    return action


def check_decisions(decisions: str, deadline_kind: str, delay_matters: bool = False) -> None:
    """Refuse `decisions="deadline"` where deadlines are hidden, or where it loses something."""
    if decisions == "deadline" and deadline_kind == "hidden":
        raise MisfitError(
            'deadlines are hidden, and `decisions="deadline"` would give them away: it needs "any"'
        )
    if decisions == "deadline" and delay_matters:
        raise MisfitError(
            'waiting has a cost or vertices withdraw, so `decisions="deadline"` would lose by '
            'putting every commit off: it needs "any"'
        )


def check_wake(wake: Any, pool: Pool) -> float:
    """Check what a policy's `wake_at` returned. For None, the moment is infinite."""
    if wake is None:
        return math.inf
    if not (isinstance(wake, Real) and float(wake) > pool.now):
        raise HyperMatchError(
            f"wake_at must give None or a moment after pool.now, {pool.now!r}, not {brief(wake)}"
        )
    return float(wake)


class Plan(int):
    """An action that commits the live edges at the indices `edges`, then waits for time `until`.

    As an `int` it is the first of those moves. The evaluator makes them all in one call.
    """

    edges: Ints
    until: int

    def __new__(cls, edges: Ints, until: int) -> "Plan":
        """Make a plan."""
        plan = super().__new__(cls, edges[0] + 1 if len(edges) else 0)
        plan.edges, plan.until = np.array(edges, np.int64), int(until)
        return plan

    def __reduce__(self) -> tuple[type, tuple[Ints, int]]:
        return Plan, (self.edges, self.until)


class Player:
    """Plays episodes on one instance. `restart` and `step` give the next pool, None at the end."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        room = len(instance.playable.weights)
        self._games = make_games(1, instance.n, instance.k, room, instance.feature_width)
        load(instance, self._games, 0)
        self._viewer = Viewer(instance, self._games, 0)
        self._advance = _bound_advance()
        self._idle_from = instance.n - 1 if instance.d > _LONG_WAIT else math.inf
        ends = self._games.vertices["end"][0, :-1]
        self._last_end = math.inf if instance.times is None else float(ends.max())
        self._to_deadline = False
        self._listed = self._time = _OVER

    def restart(
        self, decisions: str = "any", hide_patience: bool = False, keep: int | None = None
    ) -> Pool | None:
        """Begin an episode. `decisions="deadline"` skips the times with no urgent edge.

        With `keep`, the history may forget all but the newest `keep + d` vertices.
        """
        self._to_deadline = one_of("decisions", decisions, DECISIONS) == "deadline"
        check_decisions(decisions, self.instance.deadline_kind)
        self._games.clock["stops_when_due"] = self.instance.stops_when_due and not hide_patience
        self._viewer.restart(hide_patience, keep)
        return self.make(NO_EDGES, -1)

    def step(self, action: int, wake: float = math.inf) -> Pool | None:
        """Commit the `action`-th live edge. If that is 0, wait: at most until the moment `wake`."""
        check_action(action, self._listed)
        if self._time >= self._idle_from and not self._listed:
            return self.make(NO_EDGES, self._time + self.instance.d)
        if isinstance(action, Plan):
            return self.make(action.edges, max(action.until, self._time + 1), wake)
        if action:
            return self.make(np.array([action - 1], np.int64), 0)
        return self.make(NO_EDGES, self._time + 1, wake)

    def watch_only(self, vertices: Ints) -> None:
        """Show no other vertex's withdrawal from now on, as if all others had been served."""
        self._viewer.watched = vertices

    def return_to(self, pool: Pool) -> None:
        """Go back to a pool of this time or the one before, and set `value` to 0."""
        clock, flags = self._games.clock[0], self._games.vertices["present"][0]
        flags[max(pool.time - self.instance.d, 0) : min(pool.time + 2, self.instance.n)] = False
        flags[pool.vertices] = True
        clock.time, clock.pooled, clock.committed, clock.value = pool.time, len(pool.vertices), 0, 0
        self._games.vertices["unserved"][0, pool.vertices], clock.now = False, pool.now
        self._time, self._listed = pool.time, self._advance(self._games, NO_EDGES, 0, 0.0, False)

    @property
    def value(self) -> float:
        """The objective so far."""
        return float(self._games.clock["value"][0])

    @property
    def episode(self) -> Episode:
        """What has happened so far."""
        return episode_of(self.instance, self._games, 0)

    def make(self, edges: Ints, until: int, wake: float = math.inf) -> Pool | None:
        """Commit the live edges at these indices, then wait for time `until` if it is to come."""
        if wake > self._last_end:  # Steps may outlast the clock, and wake-ups would never end them.
            wake = math.inf
        self._listed = self._advance(self._games, edges, until, wake, self._to_deadline)
        if self._listed == _CLASH:
            raise HyperMatchError(f"the planned edges {edges.tolist()} are not live and disjoint")
        if self._listed == _OVER:
            return None
        pool = self._viewer.pool()
        self._time = pool.time
        return pool


@functools.cache
def _bound_advance() -> Callable[..., int]:
    return bind(_advance, make_games(1, 1, 1, 1, 1), NO_EDGES, 0, 0.0, False)


@lean_kernel
def _advance(games: Game, edges: Ints, until: int, wake: float, to_deadline: bool) -> int:
    """Commit and wait, or restart if `until` is negative. Returns the number of live edges."""
    game = game_at(games, 0)
    clock, vertices, members, live = game.clock, game.vertices, game.members, game.live
    if until < 0:
        start(clock, vertices)
    for row in edges:
        if not (0 <= row < clock.listed and is_live(vertices, members, widen(live[row]))):
            return _CLASH
        commit(game, widen(live[row]))
    wait(clock, vertices, members, until, wake if clock.has_seconds else np.ceil(wake), to_deadline)
    list_live(game)
    return _OVER if is_over(clock) else clock.listed
