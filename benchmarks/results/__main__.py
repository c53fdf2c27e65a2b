"""Remake the tables and pictures of docs/results.md: python -m benchmarks.results [PART...]

Finished work is kept under runs/results, so a second call goes on from where the first stopped.
Delete that folder after changing a policy.
"""

import argparse
from functools import partial

from benchmarks.results import agent, cities, markets, waiting, worsts
from benchmarks.results.page import put

if __name__ == "__main__":
    generated = [markets.markets, waiting.duels, agent.tuning, worsts.worst, worsts.patience]
    generated += [worsts.hedging, worsts.families, worsts.search]
    parts = {part.__name__: part for part in generated}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.results")
    names = ", ".join([*parts, "agent", "shield", "city", "frontier"])
    parser.add_argument("parts", nargs="*", help=f"{names}; by default all")
    parser.add_argument("--trips", help="the New York file, for `city`, `frontier` and `shield`")
    parser.add_argument("--roads", help="Manhattan's streets, for the same")
    parser.add_argument("--others", nargs="+", default=(), help="instance files, for `agent`")
    given = parser.parse_args()
    parts["agent"] = partial(agent.agent, given.others)
    parts["shield"] = partial(worsts.shield, given.trips, given.roads)
    if given.trips and given.roads:
        parts["city"] = partial(cities.city, given.trips, given.roads)
        parts["frontier"] = partial(waiting.frontier, given.trips, given.roads)
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown part, or no option for it: {', '.join(unknown)}")
    for name in given.parts or parts:
        print(name, flush=True)
        put(name, parts[name]())
