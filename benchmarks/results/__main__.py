"""Remake the tables and pictures of docs/results.md: python -m benchmarks.results [PART...]

Finished work is kept under runs/results, so a second call goes on from where the first stopped.
Delete that folder after changing a policy.
"""

import argparse
from functools import partial

from benchmarks.results import agent, cities, learning, markets, means, waiting, worsts
from benchmarks.results.page import put

_MORE = "markets, agent, city, shield_city, live, frontier"

if __name__ == "__main__":
    generated = [means.ceiling, means.ppo, worsts.worst, worsts.patience, worsts.shield]
    generated += [worsts.hedging, worsts.families, worsts.search, agent.tuning, learning.learning]
    generated += [waiting.costs, waiting.duels, waiting.withdrawals, waiting.changes]
    parts = {part.__name__: part for part in generated}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.results")
    parser.add_argument("parts", nargs="*", help=f"{', '.join(parts)}, {_MORE}; or all")
    parser.add_argument("--trips", help="the New York file, for the part `city`")
    parser.add_argument("--roads", help="Manhattan's streets, for the same")
    parser.add_argument("--others", nargs="+", default=(), help="instance files, for `agent`")
    parser.add_argument("--peers", nargs="+", default=(), help="instance files, for `markets`")
    given = parser.parse_args()
    parts["markets"] = partial(markets.markets, given.peers)
    parts["agent"] = partial(agent.agent, given.trips, given.roads, given.others)
    if given.trips and given.roads:
        parts["city"] = partial(cities.city, given.trips, given.roads)
        parts["shield_city"] = partial(cities.shield_city, given.trips, given.roads)
        parts["live"] = partial(markets.live, given.trips, given.roads)
        parts["frontier"] = partial(waiting.frontier, given.trips, given.roads)
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown part, or no option for it: {', '.join(unknown)}")
    for name in given.parts or parts:
        print(name, flush=True)
        put(name, parts[name]())
