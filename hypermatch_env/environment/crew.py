"""Threads that share the lanes of a step.

Numba's `prange` would break forked children and reset torch's thread count. A thread pool takes
about as long to wake as a step takes. So after a step each helper spins briefly, without the GIL,
for the next; only then does it sleep. Lanes are claimed in chunks, and the caller takes whatever
is unclaimed, so it never waits for a helper to wake.
"""

import os
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hypermatch_env.arrays import Ints
from hypermatch_env.environment.atomics import atomic_add, atomic_read
from hypermatch_env.environment.stepping import Outcome, State, step_lane
from hypermatch_env.jit import bind, lean_kernel

_CHUNK = 4
_SPINS = 2_000_000  # about a millisecond
_LINE = 16  # counters this far apart share no cache line
_DONE, _FLAGGED, _CLAIMS = 0, 1, 1  # in a step's tally; thread t's claims are at (1 + t) * _LINE


@dataclass
class _Desk:
    """What the caller and its helpers share."""

    kernel: Callable[..., int]
    steps: Ints = field(default_factory=lambda: np.zeros(1, np.int64))  # begun so far
    job: tuple[Any, ...] | None = None  # None dismisses the helpers
    bells: list[threading.Event] = field(default_factory=list)
    process: int = field(default_factory=os.getpid)

    def dismiss(self) -> None:
        self.job = None
        if self.process == os.getpid():
            for bell in self.bells:
                bell.set()


class Crew:
    """The calling thread and `threads - 1` helpers, started on first use in each process."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._desk: _Desk | None = None

    def step(self, state: State, actions: Ints, out: Outcome) -> int:
        """Do what `step_lanes` does for all lanes."""
        tally = np.zeros((_CLAIMS + self._threads) * _LINE, np.int64)
        desk = self._desk
        if desk is None or desk.process != os.getpid():
            desk = self._hire(bind(_work, state, actions, out, tally, 0, tally, 0))
        desk.job = job = (state, actions, out, tally, desk.steps.item() + 1, desk.steps)
        for bell in desk.bells:
            if not bell.is_set():
                bell.set()
        return desk.kernel(*job, 0)

    def dismiss(self) -> None:
        """Let the helpers end."""
        if self._desk:
            self._desk.dismiss()
            self._desk = None

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Crew, (self._threads,)

    def _hire(self, kernel: Callable[..., int]) -> _Desk:
        self._desk = desk = _Desk(kernel)
        weakref.finalize(self, desk.dismiss)
        for thread in range(1, self._threads):
            desk.bells.append(threading.Event())
            arguments = (desk, desk.bells[-1], thread)
            threading.Thread(target=_help, args=arguments, name="hypermatch", daemon=True).start()
        return desk


def _help(desk: _Desk, bell: threading.Event, thread: int) -> None:
    bell.wait()
    while (job := desk.job) is not None:
        if not desk.kernel(*job, thread):
            bell.clear()
            if desk.job is job:
                bell.wait()


@lean_kernel
def _work(
    state: State, actions: Ints, out: Outcome, tally: Ints, step: int, steps: Ints, thread: int
) -> int:
    """Take chunks from this thread's share of the lanes, then from the others'.

    Thread 0 returns the lanes flagged, once all are done. A helper returns whether the next step
    began while it spun. Each step has its own tally, so a late helper finds nothing left to claim.
    """
    if thread == 0:
        atomic_add(steps, 0, 1)
    lanes, threads = len(actions), len(tally) // _LINE - _CLAIMS
    done = flagged = 0
    for turn in range(threads):
        share = (thread + turn) % threads
        base, end = share * lanes // threads, (share + 1) * lanes // threads
        while True:
            first = base + atomic_add(tally, (_CLAIMS + share) * _LINE, _CHUNK)
            if first >= end:
                break
            for lane in range(first, min(first + _CHUNK, end)):
                flagged += step_lane(state, actions[lane], out, lane)
                done += 1
    atomic_add(tally, _FLAGGED, flagged)
    atomic_add(tally, _DONE, done)
    if thread == 0:
        while atomic_read(tally, _DONE) < lanes:
            pass
        return atomic_read(tally, _FLAGGED)
    for _ in range(_SPINS):
        if atomic_read(steps, 0) > step:
            return 1
    return 0
