"""The order of events in continuous time: arrivals, deadlines, wake-ups and cancellations."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Flags, Ints, Records
from hypermatch_env.base.edges import are_releases
from hypermatch_env.base.waiting import RECENT, arrival_rates, charge
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.setting import Setting
from hypermatch_env.engine.shadow import Turns
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.live.pools import ENDLESS, SLOT, Pools
from hypermatch_env.live.records import Outcome, Request, Tally
from hypermatch_env.markets.groups import one_line
from hypermatch_env.markets.model import Arrival, Model
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.failures import blamed
from hypermatch_env.scoring.lookup import make_policy

# Served requests are dropped from a window of more requests, or more groups for a newcomer.
_MOST_IN_WINDOW, _MOST_GROUPS = 1_000, 50_000


class Stream:
    """Requests in memory, and a policy that serves them.

    As in an instance, a request goes on revealing edges until it is due, even once it is served,
    because policies learn from those edges. The window has a record for each request that is not
    yet due, in order of arrival. When it grows too large, the oldest served ones are dropped.

    Attributes:
        waiting: The vertex of each id that waits.
        outcomes: The outcomes that the dispatcher has not yet returned.
    """

    def __init__(
        self,
        model: Model,
        policy: Policy,
        setting: Setting,
        has_d: bool,
        rng: np.random.Generator,
        tally: Tally,
    ) -> None:
        self.tally, self.waiting, self.outcomes = tally, dict[str, int](), list[Outcome]()
        self._groups, self._pools = model.window(), Pools(setting, has_d)
        self._window, self._ids = np.zeros(0, SLOT), dict[int, str]()
        self._policy, self._turns = policy, Turns(policy)
        sizes = range(_MOST_IN_WINDOW, 0, -1)
        self._room = next(x for x in sizes if math.comb(x, model.k - 1) <= _MOST_GROUPS)
        with blamed("in reset()"):
            policy.reset(setting, rng)

    @property
    def next_due(self) -> float | None:
        """The next deadline or wake-up at which the policy is asked, or None if nobody waits."""
        counts = self._window["waits"] | self._policy.has_shadow
        return min(float(self._window["due"][counts].min()), self._wake) if self.waiting else None

    @property
    def _wake(self) -> float:
        """The moment at which the policy wants to be woken. It lapses if nobody waits by then."""
        wake = self._turns.wake if self._pools.setting.has_clock else np.ceil(self._turns.wake)
        return float(wake) if wake >= self.tally.clock else math.inf

    def restore(self, requests: Sequence[Request]) -> None:
        """Take in the requests that waited before a restart."""
        for request in requests:
            self._enter(request, self._arrival(request, without=NO_EDGES))
        if requests and type(self._policy).wake_at is not Policy.wake_at:
            self._turns.wake = self.tally.clock  # Its wake-up was lost, so it is asked for another.

    def submit(self, request: Request, most: int) -> None:
        """Take in a request, unless `most` would then wait. If this raises, nothing has changed."""
        window = self._window
        if np.count_nonzero(window["waits"] & (window["due"] >= request.time)) >= most:
            raise HyperMatchError(
                f"{most:,} requests wait, which is the limit: shorten the wait, shard the market, "
                "or raise `max_waiting`"
            )
        spare = self._crowded_out(window[window["due"] >= request.time])
        arrival = self._arrival(request, without=spare)
        self.settle(request.time)
        if len(spare):
            self._drop(np.isin(self._window["vertex"], spare))
        self._enter(request, arrival)
        self.tally.recent = [*self.tally.recent[-RECENT:], request.time]
        if self._policy.decisions == "any":
            self._ask(request.time, is_due=False)

    def cancel(self, name: str, now: float) -> None:
        """End a request if it still waits, unless it arrived after `now`."""
        self.settle(now)
        if (vertex := self.waiting.get(name)) is not None:
            is_named = self._window["vertex"] == vertex
            if self._window["time"][is_named].item() <= now:
                self._pools.history.withdraw(vertex, self.tally.clock)
                self._record("cancelled", np.flatnonzero(is_named), self.tally.clock)
                self._drop(is_named)

    def settle(self, now: float, inclusive: bool = False) -> None:
        """Advance the clock through the deadlines and wake-ups before `now`, or also at `now`."""
        while len(window := self._window):
            wake = self._wake if self.waiting else math.inf
            due = min(float(window["due"].min()), wake)
            if due > now or (due == now and not inclusive):
                break
            ending = window["due"] == due
            if self._policy.has_shadow or window["waits"][ending].any() or due == wake:
                self._ask(due, is_due=True)
            for row in np.flatnonzero(ending & window["waits"]):
                self._record("expired", [row], due)
            self._drop(ending)
        self.tally.clock = max(now, self.tally.clock)

    def _arrival(self, request: Request, without: Ints) -> Arrival:
        """Ask the market for a request's edges with the window's vertices but `without`."""
        if (vertex := self._pools.history.arrived) >= ENDLESS:
            raise HyperMatchError(f"one dispatcher takes {ENDLESS:,} requests: restart it")
        among = self._window["vertex"][self._window["due"] >= request.time]
        among = np.setdiff1d(among, without) if len(without) else among
        return self._groups.add(vertex, request.id, request.row, among.tolist())

    def _crowded_out(self, window: Records) -> Ints:
        """The oldest served vertices, for which the window has no room."""
        return window["vertex"][~window["waits"]][: max(len(window) - self._room, 0)]

    def _enter(self, request: Request, arrival: Arrival) -> None:
        vertex, pools = self._pools.history.arrived, self._pools
        pools.add(arrival, request.time, request.due)
        slot = np.array([(vertex, request.time, request.due, True)], SLOT)
        self._window = np.concatenate([self._window, slot])
        self._ids[vertex], self.waiting[request.id] = request.id, vertex
        pools.forget(int(self._window["vertex"][0]))

    def _ask(self, now: float, is_due: bool) -> None:
        """Make the policy's commits at one moment."""
        window, recent = self._window, self.tally.recent
        rate = float(arrival_rates(np.array(recent))[-1]) if recent else 0.0
        pool = self._pools.pool(window, now, rate, is_due)
        members, _, gains = pool.lookup(self._choice(pool, is_due))
        releases = are_releases(members, gains, pool.setting.has_wait_costs)
        for group, gain, is_release in zip(members, gains.tolist(), releases, strict=True):
            rows = window["vertex"].searchsorted(group[group >= 0])
            self._record("released" if is_release else "matched", rows, now, gain)

    def _choice(self, pool: Pool, is_due: bool) -> Ints:
        try:
            return self._turns.take(pool, may_wake=is_due)
        except (Exception, SystemExit) as error:
            cause = one_line(error)[:200]
            warnings.warn(f"the policy failed, so reopt decided that moment: {cause}", stacklevel=2)
            return Turns(make_policy("reopt")).take(pool)

    def _record(self, kind: str, rows: Ints | list[Any], now: float, gain: float = 0.0) -> None:
        """End the requests in these rows of the window, with one outcome."""
        tally, ended = self.tally, self._window[rows]
        ids = tuple(self._ids[vertex] for vertex in ended["vertex"].tolist())
        self._window["waits"][rows] = False
        for name in ids:
            del self.waiting[name]
        tally.outcomes, tally.gain = tally.outcomes + 1, tally.gain + gain
        tally.ended[kind] += len(ids)
        history, waited = self._pools.history, now - ended["time"]
        timing = history.arrays.timing[ended["vertex"] - history.forgotten.vertices]
        tally.waited += float(waited.sum())
        tally.wait_cost += float(charge(timing["wait_cost"], timing["grace"], waited).sum())
        self.outcomes.append(Outcome(tally.outcomes, now, kind, ids, gain))

    def _drop(self, leaving: Flags) -> None:
        for vertex in self._window["vertex"][leaving].tolist():
            self._pools.end(vertex)
            del self._ids[vertex]
        self._window = self._window[~leaving]
