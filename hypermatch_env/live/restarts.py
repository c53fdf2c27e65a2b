"""Bring a new stream to where a journal left off: its queue, and what its policy had learnt."""

import heapq
import math
import warnings
from collections.abc import Sequence

import numpy as np

from hypermatch_env.base.arrays import Flags
from hypermatch_env.base.edges import Edges
from hypermatch_env.errors import HyperMatchError, called
from hypermatch_env.live.records import Ending, Remembered, Request
from hypermatch_env.live.stream import Stream, log
from hypermatch_env.markets.groups import one_line
from hypermatch_env.policy import Policy


def restore(stream: Stream, waiting: Sequence[Request], past: Sequence[Remembered]) -> None:
    """Take in the requests that wait, and show the policy the recent past around them.

    The waiting rows are tried afresh. Those of `past` keep their edges, and end as they did.
    """
    ends, time = list[tuple[float, Remembered, int]](), -math.inf  # `ends` is a heap.
    requests: list[Request | Remembered] = [*waiting, *past]
    for request in sorted(requests, key=lambda request: request.number):
        time = max(time, request.time)
        _pass_until(stream, time, ends)
        if isinstance(request, Request):
            _try_afresh(stream, request)
        else:
            arrival, edges = request.revealed.arrival, _edges_of(stream, request)
            vertex = stream.show(request.number, time, request.due, arrival, edges)
            heapq.heappush(ends, (request.ended, request, vertex))
        if past:
            _recall(stream, time)
    _pass_until(stream, math.inf, ends)
    if past:
        _recall(stream, stream.tally.clock)
    if stream.waiting and type(stream.policy).wake_at is not Policy.wake_at:
        # Its wake-up was lost, so it is asked for another.
        stream.turns.wake = max(stream.tally.clock, stream.resumed)


def _try_afresh(stream: Stream, request: Request) -> None:
    now = stream.tally.clock
    try:
        arrival, edges, faults = stream.find(request, list(stream.waiting.values()), [])
    except HyperMatchError as error:
        log.warning("%s ends: %s", called([request.id]), error)
        outcome = stream.announce("failed", (request.id,), now)
        stream.changes.endings.append(Ending(request.number, now, outcome, now - request.time))
        stream.tally.waited += now - request.time
    else:
        stream.end_faulty(faults, now)
        stream.enter(request, arrival, edges)


def _edges_of(stream: Stream, request: Remembered) -> Edges:
    """The edges that a request revealed with those who are in the window."""
    history, window, (arrival, members, weights) = (
        stream.pools.history,
        stream.window,
        request.revealed,
    )
    numbers = np.append(window["number"], request.number)
    places, is_seat = numbers.searchsorted(members).clip(max=len(window)), members >= 0
    is_kept = ((numbers[places] == members) | ~is_seat).all(axis=1)
    vertices = np.where(is_seat, np.append(window["vertex"], history.arrived)[places], -1)
    gains = weights
    if stream.pools.setting.objective == "min":
        known = history.arrays.solo_costs[window["vertex"] - history.forgotten.vertices]
        gains = (np.append(known, arrival.solo_cost)[places] * is_seat).sum(axis=1) - weights
    return Edges(vertices[is_kept], weights[is_kept], gains[is_kept])


def _pass_until(stream: Stream, now: float, ends: list[tuple[float, Remembered, int]]) -> None:
    """End the remembered requests that had ended before a moment, and drop those that were due."""
    window = stream.window
    leaving: Flags = np.zeros(len(window), np.bool_)
    while ends and ends[0][0] < now:
        moment, request, vertex = heapq.heappop(ends)
        row = window["vertex"].searchsorted(vertex)
        window["waits"][row], leaving[row] = False, request.kind not in ("matched", "released")
        if request.kind == "cancelled":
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
