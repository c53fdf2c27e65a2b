"""Print the table of docs/performance.md: python -m benchmarks [PART...] [OPTIONS]"""

import argparse
import itertools
from functools import partial

from benchmarks import (
    city,
    crowds,
    learning,
    live,
    markets,
    memory,
    reading,
    revisions,
    scaling,
    solver,
    startup,
    stepping,
    streets,
    sweeps,
    training,
)
from benchmarks.measure import print_rows

PARTS = {
    module.__name__.rpartition(".")[2]: module.rows
    for module in (
        stepping,
        startup,
        solver,
        scaling,
        sweeps,
        memory,
        reading,
        streets,
        markets,
        live,
        crowds,
    )
} | {"http": live.http_rows, "batched": learning.batched_rows, "ppo": learning.ppo_rows}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument(
        "parts", nargs="*", help=f"{', '.join(PARTS)}, or an option's; by default all"
    )
    parser.add_argument("--trips", help="the New York file, for the part `city`")
    parser.add_argument(
        "--roads", help="Manhattan's streets, which with --trips give `rush` and `agent`"
    )
    parser.add_argument("--against", help="a Git revision, for `first-run`, `steps` and `training`")
    given = parser.parse_args()
    parts = PARTS | ({"city": partial(city.rows, given.trips)} if given.trips else {})
    if given.trips and given.roads:
        parts["rush"] = partial(live.rush_rows, given.trips, given.roads)
        parts["agent"] = partial(live.agent_rows, given.trips, given.roads)
    if given.against:
        parts["first-run"] = partial(revisions.first_run_rows, given.against)
        parts["steps"] = partial(revisions.step_rows, given.against)
        parts["training"] = partial(training.rows, given.against)
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown part, or no option for it: {', '.join(unknown)}")
    print_rows(itertools.chain.from_iterable(parts[name]() for name in given.parts or parts))
