"""Calls to HiGHS.

Run as a script, this file is the child process of `mip.py`. It imports nothing else of the
package, so that the child starts quickly.
"""

import math
import os
import pickle
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class PackingModel(NamedTuple):
    """Maximise `gains @ x` over `x >= 0`, where a matrix of ones keeps to the capacities."""

    starts: NDArray[Any]  # Column j has ones in the rows `rows[starts[j]:starts[j + 1]]`.
    rows: NDArray[Any]
    gains: NDArray[np.float64]  # (columns,)
    capacities: NDArray[np.float64]  # (rows,)


class MipResult(NamedTuple):
    """The best solution and bound found for an integer program."""

    chosen: NDArray[np.bool_]  # (columns,) whether each is in the solution
    bound: float
    optimal: bool


class LinearProgram:
    """A linear program that can take more columns, and goes on from its last basis."""

    def __init__(self, model: PackingModel, primal: bool) -> None:
        options = {"presolve": "off", "simplex_scale_strategy": 0}
        self._highs = _load(model, False, options | {"simplex_strategy": 4 if primal else 1})

    def add(self, model: PackingModel) -> None:
        """Append the columns of a model with the same rows."""
        m, ones = len(model.gains), len(model.rows)
        columns = (model.gains, np.zeros(m), np.full(m, math.inf))
        matrix = (model.starts[:-1], model.rows, np.ones(ones))
        _check(self._highs.addCols(m, *columns, ones, *matrix), "add columns")

    def solve(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The optimal values of the columns, and the prices of the rows."""
        _run(self._highs, threading.Event())
        if (status := self._highs.getModelStatus().name) != "kOptimal":
            raise RuntimeError(f"HiGHS ended a linear program with the status {status}")
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)


def solve_integer(
    model: PackingModel,
    start: NDArray[np.bool_],
    options: dict[str, Any],
    report: Callable[[MipResult], None] | None = None,
) -> MipResult:
    """Solve to zero gap from a feasible start. Each better solution or bound goes to `report`."""
    best, stop = MipResult(start, math.inf, False), threading.Event()
    if not len(start):  # HiGHS gives an empty model a status of its own, and no solution.
        return MipResult(start, 0.0, True)

    def poll(event: Any) -> None:
        nonlocal best
        if stop.is_set():
            event.interrupt()
        elif report and event.data_out.mip_dual_bound < best.bound:
            best = best._replace(bound=event.data_out.mip_dual_bound)
            report(best)

    def improve(event: Any) -> None:
        nonlocal best
        if report:
            best = best._replace(chosen=np.array(event.data_out.mip_solution) > 0.5)
            report(best)

    highs = _load(model, integer=True, options={"mip_rel_gap": 0.0, "mip_abs_gap": 0.0} | options)
    if start.any():
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start.astype(float))
    highs.cbMipInterrupt.subscribe(poll)
    highs.cbMipImprovingSolution.subscribe(improve)
    _run(highs, stop)
    solution, bound = highs.getSolution(), highs.getInfo().mip_dual_bound
    chosen = np.array(solution.col_value) > 0.5 if solution.value_valid else start
    optimal = highs.getModelStatus().name == "kOptimal"
    return MipResult(chosen, bound if 0 < bound < math.inf else math.inf, optimal)


def _load(model: PackingModel, integer: bool, options: dict[str, Any]) -> Any:
    import highspy

    highs = highspy.Highs()
    for name, value in ({"output_flag": False, "threads": 1} | options).items():
        _check(highs.setOptionValue(name, value), f"set {name} to {value!r}")
    m, n, ones = len(model.gains), len(model.capacities), len(model.rows)
    form = (int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMaximize), 0.0)
    columns = (model.gains, np.zeros(m), np.full(m, 1.0 if integer else math.inf))
    rows = (np.full(n, -math.inf), model.capacities)
    matrix = (model.starts, model.rows, np.ones(ones))
    kinds = np.full(m, integer, np.int32)
    _check(highs.passModel(m, n, ones, *form, *columns, *rows, *matrix, kinds), "load the model")
    return highs


def _run(highs: Any, stop: threading.Event) -> None:
    """Solve on a new thread.

    The calling thread then stays free to handle Ctrl-C. HiGHS also fixes its number of threads once
    for each thread that calls it, so our setting cannot clash with that of the user's own models.
    """
    with ThreadPoolExecutor(1) as thread:
        try:
            running = thread.submit(highs.run)
            while not running.done():  # On Windows, Ctrl-C interrupts only a timed wait.
                wait([running], timeout=0.1)
            _check(running.result(timeout=0), "solve the model")
        finally:
            stop.set()


def _check(status: Any, action: str) -> None:
    if status.name == "kError":  # HiGHS raises nothing itself.
        raise RuntimeError(f"HiGHS could not {action}")


def _serve() -> None:
    """Solve the problem on standard input, and end as soon as that closes."""
    arrays, start, options = pickle.load(sys.stdin.buffer)
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever HiGHS prints must stay out of the reports.

    def watch() -> None:
        os.read(0, 1)
        os._exit(0)

    def report(outcome: MipResult) -> None:
        pickle.dump(tuple(outcome), output)
        output.flush()

    threading.Thread(target=watch, daemon=True).start()
    report(solve_integer(PackingModel(*arrays), start, options, report))


if __name__ == "__main__":
    _serve()
