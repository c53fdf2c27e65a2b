"""Solve the integer program with HiGHS, by a deadline that holds.

On a large program HiGHS can go minutes without looking at the clock, so those run in a child
process that reports as it goes and is killed at the deadline. It is a plain subprocess:
`multiprocessing` would fail in a daemonic worker and re-run a script that has no main guard.
"""

import contextlib
import math
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Flags
from hypermatch_env.offline import highs
from hypermatch_env.offline.clock import Deadline
from hypermatch_env.offline.highs import MipResult, PackingModel
from hypermatch_env.offline.program import Program, common_divisor, scale_of

_MOST_EDGES_IN_PROCESS = 8_000
_GAIN_BITS = 19  # Gains are scaled to 2**19, so HiGHS's absolute 1e-6 is a relative 1e-11.
_TIME_TO_KILL = 0.1  # The child is killed this many seconds before the deadline.


def improve(program: Program, start: Flags, deadline: Deadline, **options: Any) -> MipResult:
    """A matching at least as good as `start`, and a bound. `options` go to HiGHS."""
    if not len(start) or not deadline.left:
        return MipResult(start, float(program.gains.sum()), not len(start))
    scale = common_divisor(program.gains) or scale_of(program.gains, _GAIN_BITS)
    used, rows = np.unique(program.columns.items, return_inverse=True)
    model = PackingModel(
        program.columns.starts,
        rows.astype(np.int32),
        program.gains / scale,
        program.capacities[used],
    )
    options = options | {"time_limit": deadline.left}
    if start.any():  # The start is better than what this heuristic would find.
        options["mip_heuristic_run_feasibility_jump"] = False
    if len(start) <= _MOST_EDGES_IN_PROCESS:
        chosen, bound, optimal = highs.solve_integer(model, start, options)
    else:
        chosen, bound, optimal = _in_child(model, start, options, deadline)
    if program.gains[chosen].sum() < program.gains[start].sum():
        chosen = start
    return MipResult(chosen, bound * scale, optimal)


def _in_child(
    model: PackingModel, start: Flags, options: dict[str, Any], deadline: Deadline
) -> MipResult:
    latest = MipResult(start, math.inf, False)
    child: Any = subprocess.Popen(
        [sys.executable, "-P", highs.__file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        start_new_session=True,  # Ctrl-C reaches only this process, which then kills the child
    )

    def converse() -> None:
        nonlocal latest
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            pickle.dump((tuple(model), start, options), child.stdin)
            child.stdin.flush()
            while True:
                latest = MipResult(*pickle.load(child.stdout))

    thread = ThreadPoolExecutor(1)
    try:
        # Not `Thread.join`: once Ctrl-C has cut it short, a second join waits for nothing.
        talk = thread.submit(converse)
        while not talk.done() and (left := deadline.left - _TIME_TO_KILL) > 0:
            wait([talk], timeout=min(left, 0.1))
    finally:
        child.kill()
        child.wait()
        thread.shutdown()
        child.stdout.close()
        with contextlib.suppress(OSError):
            child.stdin.close()
    talk.result(timeout=0)
    if math.isinf(deadline.at) and not latest.optimal:
        raise RuntimeError("HiGHS's process ended before it proved the optimum: set `time_limit`")
    return latest
