"""Bring a new stream to where a journal left off: its queue, and what its policy had learnt."""

import heapq
import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.edges import Edges, joined
from hypermatch_env.errors import HyperMatchError, called
from hypermatch_env.live.records import Ending, Remembered, Request
from hypermatch_env.live.stream import Stream, log
from hypermatch_env.markets.groups import one_line
from hypermatch_env.policy import Policy

_SERVED = "matched", "released"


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
    ends, time = list[_End](), -math.inf
    for number in sorted(queue.keys() | known.keys()):
        time = max(time, (queue.get(number) or known[number].request).time)
        _pass_until(stream, time, ends)
        if number in queue:
            _try_afresh(stream, queue[number], known.get(number))
        else:
            heapq.heappush(ends, _show_again(stream, known[number], time))
        if past:
            _recall(stream, time)
    _pass_until(stream, math.nextafter(stream.tally.clock, math.inf), ends)
    stream.drop(~np.isin(stream.window["vertex"], list(stream.requests)))
    if past:
        _recall(stream, stream.tally.clock)
    if stream.waiting and type(stream.policy).wake_at is not Policy.wake_at:
        # Its wake-up was lost, so it is asked for another.
        stream.turns.wake = max(stream.tally.clock, stream.resumed)


def _try_afresh(stream: Stream, request: Request, known: Remembered | None) -> None:
    now = stream.tally.clock
    try:
        arrival, edges, faults = stream.find(request, list(stream.waiting.values()), [])
    except HyperMatchError as error:
        log.warning("%s ends: %s", called([request.id]), error)
        outcome = stream.announce("failed", (request.id,), now)
        stream.changes.endings.append(Ending(request.number, now, outcome, now - request.time))
        stream.tally.waited += now - request.time
    else:
        if known:
            old = _edges_of(stream, known)
            live = [*stream.waiting.values(), stream.pools.history.arrived, -1]
            edges = joined([edges, old.only(~np.isin(old.members, live).all(axis=1))])
            edges = edges.only(np.lexsort(edges.members.T[::-1]))
        stream.end_faulty(faults, now)
        stream.enter(request, arrival, edges)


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
    history, window, (arrival, members, weights) = (
        stream.pools.history,
        stream.window,
        known.revealed,
    )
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
