"""The threads of a vector environment.

Numba's `prange` would break forked children and reset torch's thread count. A thread pool takes
about as long to wake as a step takes, and so does handing over the GIL. So a helper stays in
compiled code from step to step, spinning in between, and sleeps only when steps stop coming.
"""

import os
import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from hypermatch_env.base.arrays import Ints
from hypermatch_env.environment.rota import CALLER, begin, make_rota, work
from hypermatch_env.environment.spares import with_spares
from hypermatch_env.environment.stepping import Outcome, State
from hypermatch_env.jit import bind

Prepared = tuple[Outcome, Any]
"""New arrays for a step to fill, and whatever the caller keeps with them."""


class Crew:
    """The calling thread and `threads - 1` helpers, started on first use in each process."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._team: _Team | None = None
        self._release: Callable[[], object] = lambda: None

    def step(
        self, state: State, actions: Ints, prepare: Callable[[], Prepared]
    ) -> tuple[Prepared, int]:
        """Do what `step_lanes` does. Returns the arrays filled and the number of lanes flagged.

        The arrays for the next step are prepared while the helpers are at this one.
        """
        team = self._team
        if team is None or team.given is not state or team.process != os.getpid():
            self.dismiss()
            team = self._team = _Team(self._threads, state, prepare())
            self._release = weakref.finalize(self, team.dismiss)
        filled = team.posted
        try:
            if team.begin(team.rota, actions) < len(team.bells):
                team.ring()
            team.posted = prepare()
        finally:
            flagged = team.work(team.state, team.posted[0], team.rota, CALLER)
        return filled, flagged

    def dismiss(self) -> None:
        """Let the helpers end."""
        self._team = None
        self._release()

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Crew, (self._threads,)


class _Team:
    """The helpers for one `State` in one process. They keep it alive until it is dismissed."""

    def __init__(self, threads: int, state: State, posted: Prepared) -> None:
        self.given, self.posted, self.process = state, posted, os.getpid()
        self.state = state = with_spares(state, threads)
        self.rota = rota = make_rota(len(state.ledger), threads)
        self.begin = bind(begin, rota, rota.actions)
        self.work = bind(work, state, posted[0], rota, CALLER)
        self.work(state, posted[0], rota, CALLER)
        # Ctrl-C during `threading.Event.set` can leave its lock held for good.
        self.bells = [SimpleQueue[None]() for _ in range(threads - 1)]
        self._dismissed = False
        for job in enumerate(self.bells, start=1):
            threading.Thread(target=self._help, args=job, name="hypermatch", daemon=True).start()

    def ring(self) -> None:
        for bell in self.bells:
            if bell.empty():
                bell.put(None)

    def dismiss(self) -> None:
        self._dismissed = True
        self.ring()

    def _help(self, thread: int, bell: SimpleQueue[None]) -> None:
        while not self._dismissed:
            self.work(self.state, self.posted[0], self.rota, thread)
            bell.get()
