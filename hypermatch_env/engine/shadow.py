"""Shadow play: run a policy outside the engine, on a pool of its own.

That pool has the same arrivals and edges as a real one, and differs in who has been served.
"""

import math
import operator
from typing import Protocol

import numpy as np

from hypermatch_env.base.arrays import Flags, Ints, Members
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.engine.player import NO_EDGES, Plan, check_action, check_wake
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.setting import as_seen
from hypermatch_env.errors import HyperMatchError

_PRESENT, _CRITICAL = 1, 2  # These are a vertex's states in a pool. One that is not there has 0.


class Actor(Protocol):
    """What shadow play needs of a `Policy`."""

    decisions: str
    hide_patience: bool

    def act(self, pool: Pool) -> int: ...
    def wake_at(self, pool: Pool) -> float | None: ...


class Turns:
    """Asks a policy once at each moment, unless it has planned to wait until a later time.

    Attributes:
        wake: The moment at which it wants to be asked in any case, or infinity.
    """

    def __init__(self, policy: Actor) -> None:
        self._policy, self._moment, self._idle_until, self.wake = policy, -1, 0, math.inf

    def is_due(self, pool: Pool, may_wake: bool = True) -> bool:
        """Whether the policy is to be asked."""
        is_woken = pool.now > self.wake or (may_wake and pool.now == self.wake)
        return pool.moment > self._moment and (pool.time >= self._idle_until or is_woken)

    def take(self, pool: Pool, may_wake: bool = True) -> Ints:
        """Ask the policy if it is due, and return the `ids` of the edges that it commits.

        `may_wake` is false while others may still arrive at this moment, as a wake-up follows them.
        """
        if not self.is_due(pool, may_wake):
            return NO_EDGES
        is_woken = pool.now >= self.wake
        self._idle_until, self.wake = 0, math.inf  # If the policy fails, its plan to wait is void.
        chosen, until, self.wake = proposal(self._policy, pool, is_woken)
        self._moment, self._idle_until = pool.moment, until if until > pool.time + 1 else 0
        return chosen


class Shadow:
    """One episode of shadow play. `vertices` are those in the policy's own pool."""

    def __init__(self, policy: Actor) -> None:
        self._policy, self._ids = policy, NO_EDGES
        self.vertices: Ints = np.empty(0, np.int32)
        self._arrived = self._revealed = 0
        self._turns = Turns(policy)

    def advance(self, real: Pool) -> Ints:
        """Catch up with the real pool. Returns those who passed their deadline or withdrew."""
        arrivals = np.arange(self._arrived, real.arrived, dtype=np.int32)
        vertices, self._arrived = np.concatenate([self.vertices, arrivals]), real.arrived
        withdrawals = real.past.timing["withdrawal"][vertices - real.forgotten.vertices]
        gone = (time_left(real, vertices) < 0) | (withdrawals < math.inf)
        self.vertices = vertices[~gone]
        return vertices[gone]

    def play(self, real: Pool) -> Ints:
        """Make the policy's commits at this moment, if not yet made, and return their `ids`."""
        is_asked = self._policy.decisions == "any" or not time_left(real, self.vertices).all()
        if not ((is_asked or real.now >= self._turns.wake) and self._turns.is_due(real)):
            return NO_EDGES
        first, revealed = real.forgotten.edges, real.edge_count
        new, self._revealed = np.arange(max(self._revealed, first), revealed), revealed
        pool = pool_of(real, self.vertices, self._ids, new)
        self._ids, chosen = pool.ids, self._turns.take(pool)
        if len(chosen):
            self.vertices = self.vertices[~np.isin(self.vertices, real.lookup(chosen).members)]
        return chosen

    def restore(self, real: Pool, vertices: tuple[int, ...]) -> None:
        """Put vertices back. The real pool must hold them, and all of the shadow's others."""
        self.vertices = np.union1d(self.vertices, vertices).astype(np.int32)
        self._ids, self._revealed = real.ids, real.edge_count

    def overrule(self, vertices: tuple[int, ...]) -> None:
        """Remove vertices that were served by someone else, and have the policy asked again."""
        self.vertices = self.vertices[~np.isin(self.vertices, vertices)]
        self._turns = Turns(self._policy)


def proposal(policy: Actor, pool: Pool, is_woken: bool = False) -> tuple[Ints, int, float]:
    """Return the `ids` that a policy would commit now, and the time and moment to ask it again."""
    chosen, until, wake = list[int](), pool.time + 1, None
    while policy.decisions == "any" or is_woken or pool.urgent.any():
        action = check_action(policy.act(shown := shown_to(policy, pool)), len(pool.ids))
        if isinstance(action, Plan):
            _check_plan(pool, action.edges)
            chosen, until = [*chosen, *pool.ids[action.edges]], max(action.until, until)
        if isinstance(action, Plan) or not action:
            wake = policy.wake_at(shown)
            break
        chosen.append(pool.ids[row := operator.index(action) - 1])
        pool = pool_of(pool, pool.vertices[~served(pool, np.array([row]))], pool.ids)
        is_woken = False
    return np.array(chosen, np.int64), until, check_wake(wake, pool)


def shown_to(policy: Actor, pool: Pool) -> Pool:
    """The pool as a policy sees it: with `hide_patience`, as if every vertex waited `d` steps."""
    if not policy.hide_patience or pool.setting.deadline_kind == "hidden":
        return pool
    patience = np.broadcast_to(np.int32(pool.setting.d), pool._past.patience.shape)
    urgent = pool.members[:, 0] == pool.time + 1 - pool.setting.d
    live, past = (pool.vertices, pool.ids, urgent), pool._past._replace(patience=patience)
    history, setting = (past, pool.edge_count, pool.forgotten), as_seen(pool.setting, True)
    return Pool(setting, pool.time, *live, *history, moment=pool.moment, now=pool.now)


def served(pool: Pool, edges: Ints) -> Flags:
    """For each vertex in the pool, whether it is in one of these live edges."""
    marks = np.zeros(len(pool.vertices) + 1, np.bool_)
    marks[pool.places[edges]] = True
    return marks[:-1]


def time_left(real: Pool, vertices: Ints) -> Ints:
    """The steps left to `vertices`, in the pool or not. It is negative past their deadline."""
    return vertices + real.past.patience[vertices - real.forgotten.vertices] - (real.time + 1)


def pool_of(real: Pool, vertices: Ints, ids: Ints, new: Ints = NO_EDGES) -> Pool:
    """Make the pool of `vertices` at the time of `real`.

    Its live edges must be among `ids`, which are in tuple order, or among `new`, in any order.
    """
    past, (first, first_edge) = real._past, real.forgotten[:2]
    oldest = int(vertices[0]) if len(vertices) else real.time + 1
    states = np.zeros(real.time + 1 - oldest, np.int8)
    states[vertices - oldest] = np.where(time_left(real, vertices) == 0, _CRITICAL, _PRESENT)
    old, new = (np.subtract(x, first_edge, dtype=np.int64) for x in (ids, new))
    if len(new) > 1:
        new = new[np.lexsort(past.members[new].T[::-1])]
    rows, urgent = np.empty(size := len(old) + len(new), np.int64), np.empty(size, np.bool_)
    count = _merge_live(past.members, old, new, states, oldest - first, rows, urgent)
    arrays = vertices.copy(), rows[:count] + first_edge, urgent[:count]
    for array in arrays:
        array.setflags(write=False)
    history = past, real.edge_count, real.forgotten
    return Pool(real.setting, real.time, *arrays, *history, moment=real.moment, now=real.now)


@lean_kernel
def _merge_live(
    members: Members, old: Ints, new: Ints, states: Ints, oldest: int, rows: Ints, urgent: Flags
) -> int:
    """Merge two lists of rows of `members` that are in tuple order, and count the live edges.

    It writes those to `rows` and `urgent`, each tuple once. `states` has an entry for each vertex
    from `oldest` on. An `old` row is negative if its edge has been forgotten.
    """
    count = i = j = 0
    while i < len(old) or j < len(new):
        if j == len(new) or (
            i < len(old) and (old[i] < 0 or not _precedes(members, new[j], old[i]))
        ):
            row, i = old[i], i + 1
        else:
            row, j = new[j], j + 1
        if row < 0 or (count and not _precedes(members, rows[count - 1], row)):
            continue
        least, most = _CRITICAL, 0
        for seat in range(members.shape[1]):
            if members[row, seat] >= 0:
                place = members[row, seat] - oldest
                state = states[place] if place >= 0 else 0
                least, most = min(least, state), max(most, state)
        if least:
            rows[count], urgent[count] = row, most == _CRITICAL
            count += 1
    return count


@lean_kernel
def _precedes(members: Members, one: int, other: int) -> bool:
    for seat in range(members.shape[1]):
        if members[one, seat] != members[other, seat]:
            return members[one, seat] < members[other, seat]
    return False


def _check_plan(pool: Pool, edges: Ints) -> None:
    if len(edges):
        is_live = edges.min() >= 0 and edges.max() < len(pool.ids)
        if not is_live or np.bincount(pool.places[edges].ravel() + 1)[1:].max() > 1:
            raise HyperMatchError(f"the planned edges {edges.tolist()} are not live and disjoint")
