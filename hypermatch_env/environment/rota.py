"""How threads divide the lanes of a step, in compiled code.

Tasks wait in queues: a lane to step, or as `-1 - i` the `i`-th order for a spare. Queue 0 holds the
spares and the lanes due for a reset, which cost as much as a hundred steps or more, so they go
first and one at a time. Queue `1 + t` is thread `t`'s share of the rest. A thread that has emptied
its own takes from the others', so a late or sleeping helper holds nothing up.

A step cannot end while a claimed task is unreported. So a thread reads the plan and the note only
after a claim has succeeded, and the caller rewrites them only between steps.
"""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Ints
from hypermatch_env.environment.atomics import (
    NOTE_WORDS,
    atomic_add,
    atomic_read,
    atomic_swap,
    fetch,
    post,
)
from hypermatch_env.environment.spares import make_spare, order_spares
from hypermatch_env.environment.stepping import Outcome, State, step_lane
from hypermatch_env.jit import inline_kernel, lean_kernel

CALLER = 0
"""The thread that calls `step`. Helpers are numbered from 1."""

_CHUNK = 4
_LEFT = 1 << 32
_SPINS = 2_000_000  # about a millisecond
_LINE = 16  # counters this far apart share no cache line
_STEPS, _AWAKE, _UNDONE, _FLAGGED, _QUEUES = 0, 1, _LINE, _LINE + 1, 2 * _LINE


class Rota(NamedTuple):
    """All that the threads share, but for the lanes themselves."""

    counters: Ints  # as named above; queue q has its own at _QUEUES + q * _LINE
    actions: Ints
    tasks: Ints  # queue by queue
    bounds: Ints  # queue q is tasks[bounds[q]:bounds[q + 1]]
    note: Ints  # the `Outcome` to fill


def make_rota(lanes: int, threads: int) -> Rota:
    """A rota with nothing to do. Call `work` once before the first `begin`, to post an outcome."""
    return Rota(
        np.zeros(_QUEUES + (1 + threads) * _LINE, np.int64),
        np.zeros(lanes, np.int64),
        np.arange(lanes + threads, dtype=np.int64),
        np.append(0, np.arange(threads + 1) * lanes // threads),
        np.zeros(NOTE_WORDS, np.int64),
    )


@lean_kernel
def begin(rota: Rota, actions: Ints) -> int:
    """Open a step. Returns the number of helpers that are awake to see it."""
    for lane in range(len(actions)):
        rota.actions[lane] = actions[lane]
    atomic_add(rota.counters, _UNDONE, rota.bounds[-1])
    for queue in range(len(rota.bounds) - 1):
        size = rota.bounds[queue + 1] - rota.bounds[queue]
        atomic_swap(rota.counters, _QUEUES + queue * _LINE, size * _LEFT)
    atomic_add(rota.counters, _STEPS, 1)
    return atomic_read(rota.counters, _AWAKE)


@lean_kernel
def work(state: State, following: Outcome, rota: Rota, thread: int) -> int:
    """Step lanes as `step_lanes` would.

    The caller waits for the step to end, posts `following` for the next one to fill, and returns
    the number of lanes flagged. A helper takes only the type of `following`, and goes on from step
    to step until none comes for a while. One kernel serves both, as it is slow to compile.
    """
    counters, threads, helping = rota.counters, len(rota.bounds) - 2, thread != CALLER
    atomic_add(counters, _AWAKE, helping)
    while True:
        steps, done, flagged = atomic_read(counters, _STEPS), 0, 0
        for turn in range(1 + threads):
            queue = 1 + (thread + turn - 1) % threads if turn else 0
            while True:
                first, stop = _claim(rota, queue, turn == 1)
                if first == stop:
                    break
                out = fetch(rota.note, following)
                for task in rota.tasks[first:stop]:
                    if task < 0:
                        make_spare(state.supply, -1 - task)
                    else:
                        flagged += step_lane(state, rota.actions[task], out, task)
                done += stop - first
        atomic_add(counters, _FLAGGED, flagged)
        atomic_add(counters, _UNDONE, -done)
        if not helping:
            return _end_step(state, rota, following)
        if not _await_step(counters, steps):
            return atomic_add(counters, _AWAKE, -1)


@inline_kernel
def _claim(rota: Rota, queue: int, own: bool) -> tuple[int, int]:
    """A range of `tasks` that no other thread will get: empty if the queue is.

    The owner takes from the front and others from the back, so that most lanes stay with one core
    and its cache. A queue's counter holds the tasks left, times `_LEFT`, plus the owner's so far.
    """
    chunk = _CHUNK if queue else 1
    counter = atomic_add(rota.counters, _QUEUES + queue * _LINE, own * chunk - chunk * _LEFT)
    left, front = divmod(counter, _LEFT)
    if left <= 0:
        return 0, 0
    first, size = rota.bounds[queue] + front, min(chunk, left)
    return (first, first + size) if own else (first + left - size, first + left)


@inline_kernel
def _end_step(state: State, rota: Rota, following: Outcome) -> int:
    while atomic_read(rota.counters, _UNDONE):
        pass
    if atomic_read(rota.counters, _STEPS):
        _plan(state, rota, fetch(rota.note, following))
    post(rota.note, following)
    return atomic_swap(rota.counters, _FLAGGED, 0)


@inline_kernel
def _await_step(counters: Ints, steps: int) -> bool:
    """Spin until more than `steps` steps have begun, and say whether that happened in time."""
    spins = 0
    while spins < _SPINS and atomic_read(counters, _STEPS) == steps:
        spins += 1
    return spins < _SPINS


@inline_kernel
def _plan(state: State, rota: Rota, last: Outcome) -> None:
    """Fill the queues. Rows that `last` lacks, of lanes that went to Python, cost only time."""
    lanes, threads = len(rota.actions), len(rota.bounds) - 2
    first, stop = order_spares(state.supply, state.ledger, last, threads)
    for order in range(first, stop):
        rota.tasks[order - first] = -1 - order
    front = stop - first
    back = total = front + lanes
    for lane in range(lanes - 1, -1, -1):
        if last.terminated[lane]:
            rota.tasks[front] = lane
            front += 1
        else:
            back -= 1
            rota.tasks[back] = lane
    for share in range(threads + 1):
        rota.bounds[1 + share] = front + share * (total - front) // threads
