"""The manual's pages, their blocks, and made-up files that stand in for its downloads."""

import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, languages):
    return re.findall(rf"(?ms)^```({languages})\n(.*?)^```", page.read_text())


def trip_files():
    times = [f"2025-01-01 08:00:{second}" for second in (10, 20, 30)]
    zones = {"tpep_pickup_datetime": times, "PULocationID": [1, 1, 2], "DOLocationID": [2, 2, 1]}
    pl.DataFrame(zones).write_parquet("yellow_tripdata_2025-01.parquet")
    Path("centroids.csv").write_text("LocationID,lat,lon\n1,40.75,-73.99\n2,40.78,-73.96\n")


def new_york():
    """Twenty minutes of trips around one block."""
    shutil.copytree(ROOT / "tests" / "data" / "awkward_roads" / "two_way_once", "manhattan")
    nodes, rng = pl.read_csv("manhattan/nodes.csv").select("lat", "lon"), np.random.default_rng(0)
    lines = ["pickup_datetime,pickup_lat,pickup_lon,dropoff_lat,dropoff_lon"]
    for time in np.datetime64("2016-03-10T07:45:00") + np.arange(0, 1200, 10):
        ends = (x for node in rng.permutation(len(nodes))[:2] for x in nodes.row(int(node)))
        lines.append(",".join(map(str, (time, *ends))))
    Path("trips.csv").write_text("\n".join(lines) + "\n")


STAND_INS = {"trips.md": trip_files, "results.md": new_york}
