"""The order of events in continuous time: arrivals, deadlines, wake-ups and cancellations."""

import math
import warnings
from contextlib import suppress

import numpy as np

from hypermatch_env.base.arrays import Flags, Ints, Records
from hypermatch_env.base.edges import Edges, are_releases, joined
from hypermatch_env.base.waiting import RECENT, arrival_rates, charge
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.shadow import Turns
from hypermatch_env.errors import HyperMatchError, QueueFullError, called, log
from hypermatch_env.live.clock import Reading, rounding
from hypermatch_env.live.pools import ENDLESS, SLOT, Pools
from hypermatch_env.live.records import Changes, Ending, Outcome, Request, Revealed, Tally
from hypermatch_env.live.search import Search
from hypermatch_env.markets.groups import one_line
from hypermatch_env.markets.model import Arrival
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.lookup import make_policy

_MOST_IN_WINDOW = 1_000  # Served requests are dropped from a window of more requests.
_MOST_BUDGETS = 100  # However many fall due together, one search of theirs spends so many budgets.


class Stream:
    """Requests in memory, and a policy that serves them.

    As in an instance, a request goes on revealing edges until it is due, even once it is served,
    because policies learn from those edges. When too many are not yet due, the oldest served ones
    are dropped.

    Attributes:
        window: A `SLOT` for each request that is not yet due, in order of arrival.
        requests: Those requests, by vertex.
        waiting: The vertex of each id that waits.
        changes: What the dispatcher has not yet written and returned.
        resumed: The moment at which an outage ended. What fell due before it expires.
    """

    def __init__(self, search: Search, pools: Pools, policy: Policy, tally: Tally) -> None:
        self.search, self.pools, self.tally, self.turns = search, pools, tally, Turns(policy)
        self.window, self.requests = np.zeros(0, SLOT), dict[int, Request]()
        self.waiting, self.changes, self.resumed = dict[str, int](), Changes(), -math.inf
        self.policy = policy
        self._crowded = -1  # This is the latest vertex that came to a crowd. Edges may be missing.

    @property
    def next_due(self) -> float:
        """The next moment at which the policy is asked or outcomes are ready, or infinity."""
        if self.changes.outcomes or not self.waiting:
            return self.tally.clock if self.changes.outcomes else math.inf
        counts = self.window["waits"] | self.policy.has_shadow
        return min(float(self.window["due"][counts].min()), self._wake)

    @property
    def _wake(self) -> float:
        """The moment at which the policy wants to be woken. It lapses if nobody waits by then."""
        wake = self.turns.wake if self.pools.setting.has_clock else np.ceil(self.turns.wake)
        return float(wake) if wake >= self.tally.clock - rounding(self.tally.clock) else math.inf

    def submit(self, request: Request, reading: Reading, most: int, keeps_due: bool) -> None:
        """Take in a request, unless `most` would then wait. If this raises, nothing has changed.

        It replaces any that still waits under its id. With `keeps_due` it takes over its due time.
        """
        window, now, old = self.window, request.time, self.waiting.get(request.id, -1)
        window = window[(window["due"] >= now - rounding(now)) & (window["vertex"] != old)]
        if np.count_nonzero(window["waits"]) >= most:
            raise QueueFullError(
                f"the queue is at its limit of {most:,}: shorten the wait, shard the market, "
                "or raise `max_waiting`"
            )
        served, learns = window["vertex"][~window["waits"]], self.policy.learns
        spare, served = np.split(served, [max(len(window) - _MOST_IN_WINDOW, 0)])
        waiting = window["vertex"][window["waits"]].tolist()
        arrival, edges, faults = self.find(request, waiting, served.tolist() if learns else [])
        self.advance(reading)
        self.end_faulty(faults, now)
        if request.id in self.waiting:
            [row] = self.window["vertex"].searchsorted([old])
            if keeps_due:
                request = request._replace(due=max(float(self.window["due"][row]), now))
            spare = np.append(spare, old)
            self._end([row], now, None)
        if len(spare):
            self.drop(np.isin(self.window["vertex"], spare))
        self.enter(request, arrival, edges)
        self.tally.requests, self.changes.request = request.number, request
        self.tally.recent = [*self.tally.recent[-RECENT:], now]
        if learns:
            numbers = np.append(window["number"], request.number)
            members = numbers[window["vertex"].searchsorted(edges.members)]
            members[edges.members < 0] = -1
            self.changes.revealed = Revealed(arrival, members, edges.weights)
        if self.policy.decisions == "any":
            self._ask(now, is_due=False)

    def cancel(self, name: str, reading: Reading) -> None:
        """End a request, if it still waits at the time of this reading."""
        self.advance(reading)
        if (vertex := self.waiting.get(name)) is not None:
            is_named = self.window["vertex"] == vertex
            self.pools.history.withdraw(vertex, self.tally.clock)
            self._record("cancelled", np.flatnonzero(is_named), self.tally.clock)
            self.drop(is_named)

    def advance(self, reading: Reading, inclusive: bool = False) -> None:
        """Move the clock through the deadlines and wake-ups before a reading, or also at it."""
        tally, now, clock = self.tally, reading.moment, self.tally.clock
        tally.offset, tally.other_offset = reading.offset, reading.other_offset
        if reading.undone:
            self._postpone(reading.undone)
        # An arrival comes before the deadlines at its time, even if their sums are rounded down.
        last_due = now + rounding(now) * (1 if inclusive else -1)
        last_wake = last_due if inclusive else math.nextafter(now, -math.inf)
        while len(self.window):
            due, wake = float(self.window["due"].min()), self._wake if self.waiting else math.inf
            wake = wake if wake <= last_wake else math.inf
            if (due := min(due if due <= last_due else math.inf, wake)) == math.inf:
                break
            clock = max(clock, due)
            is_asked = self.policy.has_shadow or len(self._due_at(clock)) or due == wake
            if is_asked and clock >= self.resumed:
                self._decide(clock)
            for row in self._due_at(clock):
                self._record("expired", [row], clock)
            self.drop(self.window["due"] <= clock)
        if (clock := max(clock, now)) > tally.clock:
            tally.before, tally.clock = tally.clock, clock

    def find(
        self, request: Request, waiting: list[int], served: list[int]
    ) -> tuple[Arrival, Edges, dict[int, str]]:
        """Ask the market about the next vertex. Also returns who else has proved faulty."""
        search, vertex = self.search, self.pools.history.arrived
        if vertex >= ENDLESS:
            raise HyperMatchError(f"one dispatcher takes {ENDLESS:,} requests: restart it")
        search.faults.clear()
        arrival = search.add(vertex, request.id, request.row, sorted(waiting + served))
        edges, is_whole = search.edges(vertex, waiting, served)
        self._crowded = self._crowded if is_whole else vertex
        return arrival, edges, dict(search.faults)

    def enter(self, request: Request, arrival: Arrival, edges: Edges) -> None:
        """Make a request the next vertex."""
        vertex = self.show(request.number, request.time, request.due, arrival, edges)
        self.requests[vertex], self.waiting[request.id] = request, vertex
        self.search.keep(self.requests)

    def show(self, number: int, time: float, due: float, arrival: Arrival, edges: Edges) -> int:
        """Add a vertex to the history and the window, and return it."""
        vertex = self.pools.history.arrived
        self.pools.add(arrival, edges, time, due)
        self.window = np.append(self.window, np.array([(vertex, number, time, due, True)], SLOT))
        self.pools.forget(int(self.window["vertex"][0]))
        return vertex

    def drop(self, leaving: Flags) -> None:
        """Take the marked vertices, none of which waits, out of the window."""
        for vertex in self.window["vertex"][leaving].tolist():
            self.pools.end(vertex)
            self.requests.pop(vertex, None)
        self.window = self.window[~leaving]

    def end_faulty(self, faults: dict[int, str], now: float) -> None:
        """Drop the vertices on whose rows the market fails. Those that wait end as failed."""
        for vertex in sorted(faults.keys() & self.requests.keys()):
            is_named = self.window["vertex"] == vertex
            if self.window["waits"][is_named].any():
                self._record("failed", np.flatnonzero(is_named), now)
                log.warning("%s ends: %s", called(self.changes.outcomes[-1].ids), faults[vertex])
            self.drop(is_named)

    def announce(self, kind: str, ids: tuple[str, ...], now: float, gain: float = 0.0) -> int:
        """Add an outcome, and return its number."""
        tally = self.tally
        tally.outcomes, tally.gain = tally.outcomes + 1, tally.gain + gain
        tally.ended[kind] += len(ids)
        self.changes.outcomes.append(Outcome(tally.outcomes, tally.time_of(now), kind, ids, gain))
        return tally.outcomes

    def pool(self, now: float, is_due: bool, late: Edges | None = None) -> Pool:
        """The pool at a new moment, as `Pools.pool` makes it."""
        recent = self.tally.recent
        rate = float(arrival_rates(np.array(recent))[-1]) if recent else 0.0
        return self.pools.pool(self.window, now, rate, is_due, late)

    def _due_at(self, now: float) -> Ints:
        """The rows of the window that wait and are due."""
        return np.flatnonzero(self.window["waits"] & (self.window["due"] <= now))

    def _decide(self, now: float) -> None:
        """Ask the policy at a deadline or a wake-up, with new edges for the due who met a crowd.

        Where several are due, half of each one's budget is kept for those left after the commits.
        """
        share = 0.5 if len(self._due_at(now)) > 1 else 1.0
        late, waiting = self._late_edges(now, share), len(self.waiting)
        self._ask(now, True, late)
        if share < 1 and len(self.waiting) < waiting:
            late = self._late_edges(now, share)
            if late is not None and len(late.gains):
                self._ask(now, True, late)

    def _late_edges(self, now: float, share: float) -> Edges | None:
        """Search again for those who are due and may lack edges. None if there are no such."""
        due, found = self.window["vertex"][self._due_at(now)], list[Edges]()
        if not len(due := due[due <= self._crowded]):
            return None
        faults, waiting = self.search.faults, list(self.waiting.values())
        share = min(share, _MOST_BUDGETS / len(due))
        faults.clear()
        for vertex in due.tolist():
            others = waiting.copy()
            others.remove(vertex)
            with suppress(HyperMatchError):  # It keeps the edges that it has, unless it is faulty.
                if vertex not in faults:
                    found.append(self.search.edges(vertex, others, [], share)[0])
        self.end_faulty(faults, now)
        return joined(found) if found else None

    def _ask(self, now: float, is_due: bool, late: Edges | None = None) -> None:
        """Make the policy's commits at one moment."""
        pool = self.pool(now, is_due, late)
        members, _, gains = pool.lookup(self._choice(pool, is_due))
        releases = are_releases(members, gains, pool.setting.has_wait_costs)
        for group, gain, is_release in zip(members, gains.tolist(), releases, strict=True):
            rows = self.window["vertex"].searchsorted(group[group >= 0])
            self._record("released" if is_release else "matched", rows, now, gain)

    def _choice(self, pool: Pool, is_due: bool) -> Ints:
        try:
            return self.turns.take(pool, may_wake=is_due)
        except (Exception, SystemExit) as error:
            cause = one_line(error)[:200]
            warnings.warn(f"the policy failed, so reopt decided that moment: {cause}", stacklevel=2)
            return Turns(make_policy("reopt")).take(pool)

    def _record(self, kind: str, rows: Ints | list[int], now: float, gain: float = 0.0) -> None:
        """End the requests in these rows of the window, with one outcome."""
        ids = tuple(self.requests[vertex].id for vertex in self.window["vertex"][rows].tolist())
        self._end(rows, now, self.announce(kind, ids, now, gain))

    def _end(self, rows: Ints | list[int], now: float, outcome: int | None) -> None:
        """Stop the waits in these rows of the window, and add them to the tally."""
        ended: Records = self.window[rows]
        history, waited = self.pools.history, now - ended["time"]
        timing = history.arrays.timing[ended["vertex"] - history.forgotten.vertices]
        self.window["waits"][rows] = False
        self.tally.waited += float(waited.sum())
        self.tally.wait_cost += float(charge(timing["wait_cost"], timing["grace"], waited).sum())
        for vertex, seconds in zip(ended["vertex"].tolist(), waited.tolist(), strict=True):
            request = self.requests[vertex]
            del self.waiting[request.id]
            self.changes.endings.append(Ending(request.number, now, outcome, seconds))

    def _postpone(self, seconds: float) -> None:
        """Give back the seconds that the clock's last move took from those who had come before."""
        tally, until = self.tally, self.tally.before
        is_early = self.window["time"] <= until
        self.window["time"][is_early] += seconds
        self.window["due"][is_early] += seconds
        self.pools.history.postpone(until, seconds)
        tally.recent = [x + seconds if x <= until else x for x in tally.recent]
        tally.before, self.changes.postponed = tally.clock, (until, seconds)
