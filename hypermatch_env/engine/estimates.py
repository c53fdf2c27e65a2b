"""What a policy is told of deadlines, which may be known, hidden or only estimated.

A request's estimated steps left are the seconds until it is due, times the recent rate of arrivals.

While all requests wait the same seconds, no clock is needed. Two deadlines are then as many seconds
apart as the two requests were, so about as many arrivals apart too. A vertex thus has as many steps
left as it arrived after the newest vertex that has reached its deadline.
"""

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Records
from hypermatch_env.base.jit import inline_kernel
from hypermatch_env.base.limits import MAX_D
from hypermatch_env.engine.game import ESTIMATED, HIDDEN
from hypermatch_env.engine.rules import window


def steps_in(seconds: Floats, rate: float) -> Ints:
    """The number of arrivals to expect in `seconds`, at `rate` arrivals per second."""
    return np.rint(seconds * rate).clip(0, MAX_D).astype(np.int64)


@inline_kernel
def last_due(clock: Records, vertices: Records) -> int:
    """Find the newest vertex that has reached its deadline, or -1 if none has.

    Where play stops at due times, that would tell of one before it comes, so it is always -1.
    """
    if clock.stops_when_due:
        return -1
    first, stop = window(clock)
    while stop > first and vertices[stop - 1].deadline > clock.time:
        stop -= 1
    return stop - 1


@inline_kernel
def seen_left(clock: Records, vertices: Records, vertex: int, kind: int, due: int) -> int:
    """The steps that a policy is told a vertex has left, under this `kind` of deadline.

    `due` is from `last_due`, and matters only where deadlines are estimated.
    """
    if kind == HIDDEN:
        return vertex + clock.d - 1 - clock.time
    left = vertices[vertex].deadline - clock.time
    seconds = vertices[vertex].due - clock.now
    if clock.stops_when_due and left == 0:
        left = int(np.sign(seconds))
    if kind != ESTIMATED or left <= 0:
        return left
    longest = min(vertex + clock.d - 1, clock.n - 1) - clock.time
    rate = vertices[min(clock.time, clock.n - 1)].rate
    steps = vertex - due if due >= 0 else longest
    if rate > 0:
        steps = round(min(seconds * rate, MAX_D))
    return max(min(steps, longest), 1)
