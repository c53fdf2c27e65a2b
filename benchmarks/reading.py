"""The memory and time that `--from` and `--limit` take on a ten-million-row trip file."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import Row, print_rows

ROWS = 10_000_000
_BATCH = 250_000
_BUDGET_MB = 2000

# Run in a process of its own, which prints its peak memory in kB (Linux).
_READER = """
import sys
from hypermatch_env.trips import read_trips, trip_instances
trip_instances(read_trips(sys.argv[1], start="2016-03-10 08:00:00", limit=1000), d=20)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def write_trips(path: Path, count: int) -> None:
    """Made-up trips over one month, unsorted, about as wide as a taxi file's."""
    rng = np.random.default_rng(0)
    with open(path, "wb") as file:
        for first in range(0, count, _BATCH):
            size = min(_BATCH, count - first)
            times = np.datetime64("2016-03-01", "ms") + 1000 * rng.integers(31 * 86_400, size=size)
            columns = {"pickup_datetime": times, "dropoff_datetime": times + 600_000}
            for end in ("pickup", "dropoff"):
                columns[f"{end}_longitude"] = rng.normal(-73.98, 0.03, size)
                columns[f"{end}_latitude"] = rng.normal(40.75, 0.03, size)
            columns |= {f"fare_{i}": rng.integers(5000, size=size) / 100 for i in range(10)}
            pl.DataFrame(columns).write_csv(file, include_header=not first, datetime_format="%F %T")


def rows() -> Iterator[Row]:
    """One run, since peak memory hardly varies."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trips.csv")
        write_trips(path, ROWS)
        what = f"1,000 trips from {ROWS:,} rows ({path.stat().st_size / 1e9:.1f} GB), peak memory"
        start = time.perf_counter()
        peak = int(subprocess.check_output([sys.executable, "-c", _READER, path])) * 1024 / 1e6
        ours = f"{peak:,.0f} MB, in {time.perf_counter() - start:.0f} s"
    yield Row(what, ours, "the budget", f"{_BUDGET_MB:,} MB", peak / _BUDGET_MB)


if __name__ == "__main__":
    print_rows(rows())
