"""Threads that share the lanes of a step.

Numba's `prange` would break forked children and reset torch's thread count. A thread pool takes
about as long to wake as a step takes. So after a step each helper spins briefly, without the GIL,
for the next; only then does it sleep. Lanes are claimed in chunks, and the caller takes whatever
is unclaimed, so a late helper holds nothing up.
"""

import os
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.arrays import Ints, Records
from hypermatch_env.environment.atomics import atomic_add, atomic_read
from hypermatch_env.environment.stepping import PLAYING, Outcome, State, step_lane
from hypermatch_env.jit import bind, inline_kernel, lean_kernel

_CHUNK = 4
_SPINS = 2_000_000  # about a millisecond
_LINE = 16  # counters this far apart share no cache line
_OPEN, _STARTED, _DONE, _FLAGGED = range(4)


class _Rota(NamedTuple):
    """Who has done what in one step."""

    order: Ints  # the lanes, share by share
    tally: Ints  # the four counters above, and at (1 + s) * _LINE the lanes claimed of share s
    step: int
    steps: Ints  # one entry, for all steps: how many have begun


@dataclass
class _Desk:
    """What the caller and its helpers share."""

    kernel: Callable[..., int]
    steps: Ints = field(default_factory=lambda: np.zeros(1, np.int64))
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

    def start(self, state: State, actions: Ints, out: Outcome) -> Callable[[], int]:
        """Set the helpers to do what `step_lanes` does, while the caller runs other Python.

        The caller must then call what comes back, which joins in and returns the lanes flagged.
        """
        tally, order = np.zeros((1 + self._threads) * _LINE, np.int64), np.empty_like(actions)
        desk = self._desk
        if desk is None or desk.process != os.getpid():
            desk = self._hire(bind(_work, state, actions, out, _Rota(order, tally, 0, tally), 0))
        rota = _Rota(order, tally, desk.steps.item() + 1, desk.steps)
        desk.job = job = (state, actions, out, rota)
        for bell in desk.bells:
            if not bell.is_set():
                bell.set()
        _announce(state.ledger, rota)
        return partial(desk.kernel, *job, 0)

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
def _announce(ledger: Records, rota: _Rota) -> None:
    """Begin a step, and leave the GIL free for a moment, as the helpers need it to get going.

    A reset costs as much as a hundred steps, so in each share the lanes due for one go first.
    """
    threads = len(rota.tally) // _LINE - 1
    for share in range(threads):
        front, end = _share(share, threads, len(rota.order))
        for lane in range(front, end):
            rota.order[lane] = lane
            if ledger[lane].status != PLAYING:
                rota.order[lane], rota.order[front] = rota.order[front], lane
                front += 1
    atomic_add(rota.tally, _OPEN, 1)
    atomic_add(rota.steps, 0, 1)
    for _ in range(_SPINS // 16):
        if atomic_read(rota.tally, _STARTED) == threads - 1:
            break


@lean_kernel
def _work(state: State, actions: Ints, out: Outcome, rota: _Rota, thread: int) -> int:
    """Take chunks from this thread's share of the lanes, then from the others'.

    Thread 0 returns the lanes flagged, once all are done. A helper returns whether the next step
    began while it spun. Each step has its own tally, so a late helper finds nothing left to claim.
    """
    tally, threads = rota.tally, len(rota.tally) // _LINE - 1
    if not atomic_read(tally, _OPEN):
        return _await(tally, _OPEN, 0)
    atomic_add(tally, _STARTED, 1)
    done = flagged = 0
    for turn in range(threads):
        share = (thread + turn) % threads
        base, end = _share(share, threads, len(actions))
        while True:
            first = base + atomic_add(tally, (1 + share) * _LINE, _CHUNK)
            if first >= end:
                break
            for lane in rota.order[first : min(first + _CHUNK, end)]:
                flagged += step_lane(state, actions[lane], out, lane)
                done += 1
    atomic_add(tally, _FLAGGED, flagged)
    atomic_add(tally, _DONE, done)
    if thread == 0:
        while atomic_read(tally, _DONE) < len(actions):
            pass
        return atomic_read(tally, _FLAGGED)
    return _await(rota.steps, 0, rota.step)


@inline_kernel
def _await(counters: Ints, index: int, value: int) -> int:
    """Spin until a counter passes a value: 1 if it does so in time."""
    for _ in range(_SPINS):
        if atomic_read(counters, index) > value:
            return 1
    return 0


@inline_kernel
def _share(share: int, threads: int, lanes: int) -> tuple[int, int]:
    return share * lanes // threads, (share + 1) * lanes // threads
