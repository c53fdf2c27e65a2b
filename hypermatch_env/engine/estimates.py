"""What a policy is told of deadlines that are only estimated.

A request has the seconds until it is due, times the recent rate of arrivals, as its steps left.

Where all so far wait the same seconds, no clock is needed. A vertex's deadline then follows an
earlier one's by the arrivals in an interval as long as that between their requests, which the
arrivals between those requests estimate. So it has as many steps left as it came after the last one
to reach its deadline.
"""

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Records
from hypermatch_env.base.jit import inline_kernel
from hypermatch_env.base.limits import MAX_D
from hypermatch_env.engine.rules import window
from hypermatch_env.instance import Instance


def time_left(instance: Instance, time: int, vertices: Ints, hide_patience: bool) -> Ints:
    """The time left that a policy sees, for vertices that have arrived. Past 0 it is negative."""
    longest, true = vertices + instance.d - 1 - time, instance.deadlines[vertices] - time
    if hide_patience or instance.deadline_kind == "hidden":
        return longest
    if instance.deadline_kind == "known":
        return true
    first = max(time - instance.d + 1, 0)
    due = first + np.flatnonzero(instance.deadlines[first : time + 1] <= time).max(initial=-1)
    estimate = np.minimum(vertices - due, longest) if due >= 0 else longest
    if instance.rates is not None and time < instance.n and instance.rates[time]:
        seconds = instance.due[vertices] - instance.times[time]  # type: ignore[index]
        estimate = np.minimum(steps_in(seconds, instance.rates[time]), longest)
    return np.where(true > 0, np.minimum(estimate, instance.n - 1 - time).clip(1), true)


def steps_in(seconds: Floats, rate: float) -> Ints:
    """The arrivals to expect in so many seconds."""
    return np.rint(seconds * rate).clip(0, MAX_D).astype(np.int64)


@inline_kernel
def last_due(clock: Records, vertices: Records) -> int:
    """For kernels: the newest vertex that has reached its deadline, or -1."""
    first, stop = window(clock)
    while stop > first and vertices[stop - 1].deadline > clock.time:
        stop -= 1
    return stop - 1


@inline_kernel
def estimated_left(clock: Records, vertices: Records, vertex: int, due: int) -> int:
    """For kernels: the time left of a vertex that is not critical."""
    longest = min(vertex + clock.d - 1, clock.n - 1) - clock.time
    now = vertices[min(clock.time, clock.n - 1)]
    steps = vertex - due if due >= 0 else longest
    if now.rate > 0:
        steps = round((vertices[vertex].due - now.time) * now.rate)
    return max(min(steps, longest), 1)
