"""Improve a matching by solving windows of time again, with the rest of it held fixed."""

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats
from hypermatch_env.offline.clock import Deadline
from hypermatch_env.offline.mip import improve
from hypermatch_env.offline.program import Program

_FIRST_WIDTH, _LAST_WIDTH = 1_000, 8_000  # in edges
_CORE = 3  # the edges of least loss that windows draw on, for each edge of the matching


def polish(program: Program, loss: Floats, chosen: Flags, deadline: Deadline) -> None:
    """Update `chosen` in passes of ever wider windows, each overlapping the last by half."""
    rank = min(_CORE * int(chosen.sum()), len(loss) - 1)
    core = np.flatnonzero((loss <= np.partition(loss, rank)[rank]) | chosen)
    program, held = program.only(core), chosen[core]
    width = _FIRST_WIDTH
    while width <= _LAST_WIDTH and width < 2 * len(core):
        starts = range(0, max(len(core) - width // 2, 1), width // 2)
        for done, start in enumerate(starts):
            if deadline.left < 0.1:
                break
            window = np.arange(start, min(start + width, len(core)))
            before = held[window]
            held[window] = False
            rest = program.given(np.flatnonzero(held)).only(window)
            allowed = deadline.share(min(3 / (len(starts) - done), 1.0))
            held[window] = improve(rest, before, allowed, mip_max_nodes=200).chosen
        width *= 2
    chosen[core] = held
