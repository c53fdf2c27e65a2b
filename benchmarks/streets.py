"""10,000 trips on a grid of 100,000 nodes, beside SciPy's Dijkstra from each distinct stop."""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
from scipy.sparse.csgraph import dijkstra

from benchmarks.measure import Row, resident_mb
from hypermatch_env.trips import read_trips, trip_instances

_WIDTH, _HEIGHT, _BLOCK_M, _TRIPS = 400, 250, 60.0, 10_000
_BUDGET_MB = 2000


def rows() -> Iterator[Row]:
    """Reading the files is part of our time. One run, in a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        ours, peak, theirs = process.submit(_measure).result()
    what = f"{_TRIPS:,} trips on {_WIDTH * _HEIGHT:,} nodes"
    yield Row(f"{what}: time", f"{ours:.0f} s", "Dijkstra alone", f"{theirs:.0f} s", ours / theirs)
    yield Row(f"{what}: memory", f"{peak:.0f} MB", "the budget", "2,000 MB", peak / _BUDGET_MB)


def _measure() -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as folder:
        _write_city(Path(folder))
        start = time.perf_counter()
        trips = read_trips(Path(folder, "trips.csv"), roads=folder, metres=True)
        trip_instances(trips, wait=60)
        ours, peak = time.perf_counter() - start, resident_mb("VmHWM")
    assert trips.streets is not None
    (network, nodes), start = trips.streets, time.perf_counter()
    for stops in np.array_split(np.unique(nodes), 200):
        dijkstra(network.arcs, indices=stops)
    return ours, peak, time.perf_counter() - start


def _write_city(folder: Path) -> None:
    """A tenth of the arcs are missing, which makes one-way streets. Trips are uniform."""
    rng, grid = np.random.default_rng(0), np.arange(_WIDTH * _HEIGHT).reshape(_HEIGHT, _WIDTH)
    y, x = np.divmod(grid.ravel(), _WIDTH)
    nodes = {"osmid": grid.ravel(), "x": _BLOCK_M * x, "y": _BLOCK_M * y}
    pairs = np.hstack(
        [[grid[:, :-1].ravel(), grid[:, 1:].ravel()], [grid[:-1].ravel(), grid[1:].ravel()]]
    )
    arcs = np.hstack([pairs, pairs[::-1]])
    u, v = arcs[:, rng.random(arcs.shape[1]) < 0.9]
    edges = {"u": u, "v": v, "length": _BLOCK_M * (1 + rng.random(len(u)) / 4)}
    origins, destinations = rng.integers(grid.size, size=(2, _TRIPS))
    trips = {"time": np.arange(_TRIPS) / 3, "origin": origins, "destination": destinations}
    for name, table in (("nodes", nodes), ("edges", edges), ("trips", trips)):
        pl.DataFrame(table).write_csv(folder / f"{name}.csv")
