"""Send recorded requests to a dispatcher as they came, and note how each one ends."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Records, record
from hypermatch_env.base.progress import delayed_progress
from hypermatch_env.base.waiting import SECOND, charge, micros, within_steps
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.instance import Instance
from hypermatch_env.live.dispatcher import Dispatcher
from hypermatch_env.live.instance_market import InstanceMarket
from hypermatch_env.live.records import Outcome
from hypermatch_env.market import market_of
from hypermatch_env.markets.model import Arrival, Found, Group, Model, Row
from hypermatch_env.policy import Policy

ENDING = record(
    number=np.int64,
    waited=np.float64,
    gain=np.float64,
    value=np.float64,
    wait_cost=np.float64,
    kind="U9",
)
"""How a request ended: its outcome's `number` and `kind`, and its part of the totals.

A group's gain and weight go to its last member. `value` includes the request's `wait_cost`.
"""


class Replay:
    """An instance's requests as a stream of calls.

    Without a clock, vertex `i` comes at time `i` and is due at its deadline. If that is hidden it
    is due after `d` steps, and withdraws at its deadline.

    Args:
        instance: The requests, and their edges unless there is a `model`.
        model: A market that finds the edges as the requests come, from their `rows`.

    Attributes:
        ids: The instance's ids, or else the vertices' numbers as text.
        times: (n,) when each request arrives, in seconds if `has_clock` and otherwise in steps.
    """

    def __init__(
        self, instance: Instance, model: Model | None = None, rows: Sequence[Row] = ()
    ) -> None:
        x = self.instance = instance
        if x.has_wait_costs and x.times is not None and x.due is None:
            raise HyperMatchError(
                "waiting costs by the second, but the deadlines count arrivals, which no "
                "dispatcher could know in seconds: give the requests due times, or use evaluate"
            )
        self.model, self._rows = model or InstanceMarket(x), rows or [{}] * x.n
        self.ids, self.has_clock = x.ids or tuple(map(str, range(x.n))), x.due is not None
        self.times, self._due, self._ends, self._last_steps, self._withdraws = _timetable(x)

    def play(self, policy: Policy, name: str, seed: int) -> Records:
        """Play a policy in a new dispatcher, and return each request's `ENDING`."""
        market, endings = _Noted(self.model), np.zeros(len(self.ids), ENDING)
        vertex_of = {request: vertex for vertex, request in enumerate(self.ids)}
        is_min, times = self.model.objective == "min", self.times.tolist()
        with delayed_progress(name) as advance:
            for outcome in self.outcomes(self._dispatcher(market, policy, name, seed)):
                group = tuple(map(vertex_of.__getitem__, outcome.ids))
                for vertex in group:
                    arrival, waited = market.arrivals.pop(vertex), outcome.time - times[vertex]
                    cost = charge(arrival.wait_cost, arrival.grace, waited)
                    value = cost if is_min else -cost
                    endings[vertex] = outcome.number, waited, 0.0, value, cost, outcome.kind
                    weights = market.weights.pop(vertex)
                endings["gain"][group[-1]] = outcome.gain
                # Under min, huge solo costs less the gain would give a group's cost less precisely.
                weight = weights.get(group, arrival.solo_cost)
                endings["value"][group[-1]] += weight if is_min else outcome.gain
                advance(outcome.time - times[0], times[-1] - times[0])
        endings["waited"] = endings["waited"].round(6)
        return endings

    def outcomes(self, dispatcher: Dispatcher) -> Iterator[Outcome]:
        """Submit the requests, and cancel those that still wait when they withdraw.

        As in the engine, a request that withdraws at a moment is there for that moment's deadlines
        and wake-ups, unless it leaves before the last of the moment's arrivals.
        """
        ended, n = set[str](), len(self.ids)

        def noted(outcomes: list[Outcome]) -> list[Outcome]:
            ended.update(request for outcome in outcomes for request in outcome.ids)
            return outcomes

        leaving = np.flatnonzero(self._withdraws)
        vertices = np.append(np.arange(n), leaving)
        steps = np.append(np.arange(n), self._last_steps[leaving])
        moments = np.append(self.times, self._ends[leaving])
        for call in np.lexsort((moments, steps)):  # The sort is stable, so arrivals come first.
            vertex, now, step = vertices[call], moments[call], steps[call]
            request = self.ids[vertex]
            if call < n:
                yield from noted(
                    dispatcher.submit(request, self._rows[vertex], now, self._due[vertex])
                )
                continue
            if step + 1 >= n or self.times[step + 1] > now:
                yield from noted(dispatcher.tick(now))
            if request not in ended:
                yield from noted(dispatcher.cancel(request, now))
        yield from dispatcher.tick(self._due.max())

    def _dispatcher(self, market: "_Noted", policy: Policy, name: str, seed: int) -> Dispatcher:
        """Try hidden deadlines before estimated ones, and on a clock give `d` only if needed."""
        x = self.instance
        kinds = ["hidden", "estimated"] if x.deadline_kind == "hidden" else ["estimated"]
        for kind, d in itertools.product(kinds, [None, x.d] if self.has_clock else [x.d]):
            try:
                options: Any = {"d": d, "deadline_kind": kind, "max_waiting": x.n, "seed": seed}
                return Dispatcher(market_of(market), policy, **options)
            except MisfitError as error:
                reason = str(error).partition(": ")[2]
        raise MisfitError(f"cannot backtest {name}: {reason}")


class _Noted:
    """A model, and its window, that keeps its answers about each vertex until they are taken.

    Attributes:
        arrivals: What it said of each vertex by itself.
        weights: Under min, the weight of each edge, by its last member and then by its members.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._window = model, model.window([])
        self.arrivals, self.weights = dict[int, Arrival](), dict[int, dict[Group, float]]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._window if hasattr(self._window, name) else self._model, name)

    def window(self, origin: list[float]) -> "_Noted":
        return self

    def add(self, vertex: int, name: str, row: Row, among: Sequence[int]) -> Arrival:
        self.arrivals[vertex], self.weights[vertex] = self._window.add(vertex, name, row, among), {}
        return self.arrivals[vertex]

    def edges(self, vertex: int, others: Sequence[int], largest: int) -> Found:
        found = self._window.edges(vertex, others, largest)
        for cause in self._window.faults.values():  # A saving with requests left out would mislead.
            raise HyperMatchError(cause)
        for edge, weight in zip(*found, strict=True) if self._model.objective == "min" else ():
            self.weights[edge[-1]][edge] = weight
        return found


def _timetable(x: Instance) -> tuple[Floats, Floats, Floats, Ints, Flags]:
    """Five (n,) arrays: when each request arrives, and when it is due; then the moment and the step
    at which it ends if it is never served, and whether that is a withdrawal.
    """
    if x.times is None or x.due is None:
        times, ends = np.arange(x.n, dtype=float), x.last_steps.astype(float)
        due = times + x.d - 1 if x.deadline_kind == "hidden" else x.deadlines.astype(float)
        return times, due, ends, x.last_steps, ends < due
    ends = x.due if x.left is None else np.fmin(x.due, x.left)
    times, due, ends = (micros(moments) / SECOND for moments in (x.times, x.due, ends))
    if not x.delay_matters:
        return times, due, ends, times.searchsorted(ends, "right") - 1, ends < due
    deadlines, steps = np.minimum([x.deadlines, x.last_steps], x.n - 1)
    due, ends = within_steps(times, deadlines, due), within_steps(times, steps, ends)
    return times, due, ends, steps, (ends < due) | (np.append(times, np.inf)[steps + 1] <= due)
