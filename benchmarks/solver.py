"""The offline optimum beside SciPy's `milp`, and beside HiGHS alone on a city.

`python -m benchmarks.solver` prints the quick rows. `python -m benchmarks.solver blossom` compares
the solvers for pairs, and needs rustworkx.
"""

import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import highspy
import numpy as np
from scipy import optimize, sparse

from benchmarks.measure import Row, growth_rows, medians, print_rows, seconds
from hypermatch_env import Instance
from hypermatch_env.offline.clock import Deadline
from hypermatch_env.offline.mip import improve
from hypermatch_env.offline.program import plain_program
from hypermatch_env.offline.solve import solve
from hypermatch_env.scenarios import generate

DENSITIES = {"sparse": "n=200,degree=1", "default": "n=200,degree=4", "dense": "n=80,degree=16"}
WINDOWS = (4, 8, 12, 16, 20, 30, 40)


def rows() -> Iterator[Row]:
    """The ratios that take minutes in all."""
    for scenario in ("random", "ride"):
        ours, peer = _against_milp(generate(scenario, 20), repeats=9)
        yield Row(f"solve, {scenario}", _ms(ours), "milp", _ms(peer), peer / ours)
    for k, (density, sizes) in itertools.product((2, 3, 4), DENSITIES.items()):
        times = {d: _against_milp(generate(f"random:{sizes},d={d},k={k}", 2)) for d in WINDOWS}
        d = max(times, key=lambda d: times[d][0] / times[d][1])
        what = f"solve, k={k}, {density} ({sizes}), at its worst d in 4..40 (d={d})"
        ours, peer = times[d]
        yield Row(what, _ms(ours), "milp", _ms(peer), ours / peer)
    yield from growth_rows("solve", lambda n: partial(solve, generate(f"random:n={n}")[0]))


def city_rows(whole: Instance, rush: Instance, wait120: Instance) -> Iterator[Row]:
    """Proved gaps after a minute, and how well time limits hold. A gap row's ratio is our gap."""
    solve(rush, 2)  # load the kernels
    for name, instance in (("whole file", whole), ("rush", rush)):
        solution = solve(instance, 60)
        value, bound = _highs_stopped(instance, 60)
        gap = 100 * (solution.bound / solution.value - 1)
        ours, peer = _bracket(solution.value, solution.bound), _bracket(value, bound)
        yield Row(f"proved gap in % after 60 s, {name}", ours, "HiGHS alone", peer, gap)
    for limit in (1, 5, 60):
        took = seconds(partial(solve, wait120, limit))
        what = f"solve with a time limit, {len(wait120.weights):,} edges"
        yield Row(what, f"{took:.2f} s", "the limit", f"{limit} s", took / limit)


def blossom_rows() -> Iterator[Row]:
    """Pairs on wide windows: the times of `solve` and HiGHS alone, over that of a blossom."""
    for n, d in ((200, 40), (2000, 200)):
        instance = generate(f"random:n={n},d={d},k=2,degree=8")[0]
        works = (partial(_blossom, instance), partial(solve, instance))
        works += (partial(_highs_alone, instance),)
        peer, ours, highs = medians(*(partial(seconds, work) for work in works), repeats=3)
        for name, took in (("solve", ours), ("HiGHS alone", highs)):
            yield Row(f"{name}, k=2, n={n}, d={d}", _ms(took), "rustworkx", _ms(peer), took / peer)


def _against_milp(instances: Sequence[Instance], repeats: int = 3) -> tuple[float, float]:
    """The time per instance, as a median over passes through them all. The optima must agree."""
    ours = [partial(solve, instance) for instance in instances]
    peers = [_milp(instance) for instance in instances]
    found: dict[Callable[[], Any], Any] = {}

    def mean_time(works: Sequence[Callable[[], Any]]) -> float:
        return seconds(lambda: found.update({work: work() for work in works})) / len(works)

    times = medians(partial(mean_time, ours), partial(mean_time, peers), repeats=repeats)
    for our, peer in zip(ours, peers, strict=True):
        np.testing.assert_allclose(found[our].value, -found[peer].fun, rtol=1e-7)
    return times[0], times[1]


def _milp(instance: Instance) -> Callable[[], Any]:
    """The peer's call. Building its matrix is not counted against it."""
    return partial(
        optimize.milp,
        -instance.playable.gains,
        constraints=optimize.LinearConstraint(_matrix(instance), ub=1),
        integrality=1,
        bounds=optimize.Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )


def _matrix(instance: Instance) -> sparse.csc_array:
    members = instance.playable.members
    edges, places = np.nonzero(members >= 0)
    entries = (np.ones(len(edges)), (members[edges, places], edges))
    return sparse.csc_array(entries, shape=(instance.n, len(members)))


def _highs_stopped(instance: Instance, limit: float) -> tuple[float, float]:
    """HiGHS's gain and bound on the plain program. It is killed at the limit, which it overruns."""
    members, _, gains = instance.playable
    program = plain_program(members.copy(), gains.copy(), instance.n)
    outcome = improve(program, np.zeros(len(gains), np.bool_), Deadline.after(limit))
    return gains[outcome.chosen].sum(), outcome.bound


def _highs_alone(instance: Instance) -> None:
    matrix, highs = _matrix(instance), highspy.Highs()
    n, m = matrix.shape
    for name, value in {"output_flag": False, "mip_rel_gap": 0.0}.items():
        highs.setOptionValue(name, value)
    form = (int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMaximize), 0.0)
    limits = (np.zeros(m), np.ones(m), np.full(n, -np.inf), np.ones(n))
    entries = (matrix.indptr, matrix.indices, matrix.data, np.ones(m, np.int32))
    highs.passModel(m, n, matrix.nnz, *form, instance.playable.gains, *limits, *entries)
    highs.run()


def _blossom(instance: Instance) -> object:
    import rustworkx

    members, _, gains = instance.playable
    weights = (gains / gains.max() * 2**52).astype(np.int64)
    graph = rustworkx.PyGraph()
    graph.extend_from_weighted_edge_list(
        list(zip(*members.T.tolist(), weights.tolist(), strict=True))
    )
    return rustworkx.max_weight_matching(graph, weight_fn=int)


def _bracket(value: float, bound: float) -> str:
    return f"{value:,.1f} km, bound {bound:,.1f}"


def _ms(took: float) -> str:
    return f"{1000 * took:,.2f} ms"


if __name__ == "__main__":
    print_rows(blossom_rows() if sys.argv[1:] == ["blossom"] else rows())
