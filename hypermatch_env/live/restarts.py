"""Bring a new stream to where a journal left off: its queue, and what its policy had learnt."""

import heapq
import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.edges import Edges, joined
from hypermatch_env.errors import HyperMatchError, JournalError, called, log
from hypermatch_env.live.records import Ending, Remembered, Request
from hypermatch_env.live.stream import Stream
from hypermatch_env.markets.groups import one_line
from hypermatch_env.policy import Policy

_SERVED = "matched", "released"
_ROW_ERRORS = LookupError | TypeError | ValueError | ArithmeticError | AssertionError


class _End(NamedTuple):
    """When and how a vertex ended. A heap holds those that are still to be shown."""

    moment: float
    vertex: int
    kind: str | None


def restore(stream: Stream, waiting: Sequence[Request], past: Sequence[Remembered]) -> None:
    """Take in the requests that wait, and show the policy the recent past around them.

    Groups of those who wait are tried afresh. All other edges, and all ends, are as they were.
    """
    queue, known = {x.number: x for x in waiting}, {x.request.number: x for x in past}
    ends, time, errors = list[_End](), -math.inf, dict[str, HyperMatchError]()
    for number in sorted(queue.keys() | known.keys()):
        time = max(time, (queue.get(number) or known[number].request).time)
        _pass_until(stream, time, ends)
        if number in queue:
            errors |= _try_afresh(stream, queue[number], known.get(number))
        else:
            heapq.heappush(ends, _show_again(stream, known[number], time))
        if past:
            _recall(stream, time)
    _check_outage(errors, len(waiting) - (not stream.pools.setting.has_solo_costs))
    _pass_until(stream, math.nextafter(stream.tally.clock, math.inf), ends)
    stream.drop(~np.isin(stream.window["vertex"], list(stream.requests)))
    if past:
        _recall(stream, stream.tally.clock)
    if stream.waiting and type(stream.policy).wake_at is not Policy.wake_at:
        # Its wake-up was lost, so it is asked for another.
        stream.turns.wake = max(stream.tally.clock, stream.resumed)


def _try_afresh(
    stream: Stream, request: Request, known: Remembered | None
) -> dict[str, HyperMatchError]:
    """Take in a request that waits, or end it as failed. Returns the error by its id, if any."""
    now = stream.tally.clock
    try:
        arrival, edges, faults = stream.find(request, list(stream.waiting.values()), [])
    except HyperMatchError as error:
        outcome = stream.announce("failed", (request.id,), now)
        stream.changes.endings.append(Ending(request.number, now, outcome, now - request.time))
        stream.tally.waited += now - request.time
        return {request.id: error}
    if known:
        old = _edges_of(stream, known)
        live = [*stream.waiting.values(), stream.pools.history.arrived, -1]
        edges = joined([edges, old.only(np.flatnonzero(~np.isin(old.members, live).all(axis=1)))])
        edges = edges.only(np.lexsort(edges.members.T[::-1]))
    stream.end_faulty(faults, now)
    stream.enter(request, arrival, edges)
    return {}


def _check_outage(errors: dict[str, HyperMatchError], tried: int) -> None:
    """Log the failures. But if the market failed on all the rows `tried`, and not in the way that
    a row's content makes it fail, it is the market that is out of order: keep the queue, and stop.
    """
    others = [x for x in errors.values() if not isinstance(x.__cause__, _ROW_ERRORS | None)]
    if others and len(others) >= tried:
        raise JournalError(
            f"the market fails on all who wait, so they stay in the journal: mend it, and start "
            f"again. For one, {others[0]}"
        )
    for name, error in errors.items():
        log.warning("%s ends: %s", called([name]), error)


def _show_again(stream: Stream, known: Remembered, time: float) -> _End:
    """Add a request that has ended. If it was served and is not yet due, it goes on revealing."""
    request, edges, now = known.request, _edges_of(stream, known), stream.tally.clock
    vertex = stream.show(request.number, time, request.due, known.revealed.arrival, edges)
    if known.kind in _SERVED and request.due >= now and request.row:
        with suppress(HyperMatchError):
            stream.search.add(vertex, request.id, request.row, list(stream.requests))
            stream.requests[vertex] = request
    return _End(now if known.ended is None else min(known.ended, now), vertex, known.kind)


def _edges_of(stream: Stream, known: Remembered) -> Edges:
    """The edges that a request revealed with those who are in the window."""
    arrival, members, weights = known.revealed
    history, window = stream.pools.history, stream.window
    numbers = np.append(window["number"], known.request.number)
    places, is_seat = numbers.searchsorted(members).clip(max=len(window)), members >= 0
    is_kept = ((numbers[places] == members) | ~is_seat).all(axis=1)
    vertices = np.where(is_seat, np.append(window["vertex"], history.arrived)[places], -1)
    gains = weights
    if stream.pools.setting.objective == "min":
        solo = history.arrays.solo_costs[window["vertex"] - history.forgotten.vertices]
        gains = (np.append(solo, arrival.solo_cost)[places] * is_seat).sum(axis=1) - weights
    return Edges(vertices, weights, gains).only(is_kept)


def _pass_until(stream: Stream, now: float, ends: list[_End]) -> None:
    """End the remembered requests that had ended before a moment, and drop those that were due."""
    window = stream.window
    leaving = np.zeros(len(window), np.bool_)
    while ends and ends[0].moment < now:
        moment, vertex, kind = heapq.heappop(ends)
        row = window["vertex"].searchsorted(vertex)
        window["waits"][row], leaving[row] = False, kind not in _SERVED
        if kind == "cancelled":
            stream.pools.history.withdraw(vertex, moment)
    if (leaving := leaving | (~window["waits"] & (window["due"] < now))).any():
        stream.drop(leaving)


def _recall(stream: Stream, now: float) -> None:
    if not stream.pools.history.arrived:
        return
    try:
        stream.policy.recall(stream.pool(now, is_due=False))
    except (Exception, SystemExit) as error:
        warnings.warn(
            f"the policy failed to recall the past: {one_line(error)[:200]}", stacklevel=2
        )
