"""New York's rush hour."""

from functools import partial

import agents
from baselines import Shielded
from baselines.experts import safe_policy
from benchmarks.city import RUSH
from benchmarks.results.page import FOLDER, JOBS, Rows
from hypermatch_env import Setting, evaluate
from hypermatch_env.scoring.workers import Workers
from hypermatch_env.trips import read_trips, trip_instances

_POLICIES = "pretrained", "adaptive", "dual-reopt", "priced-reopt", "reopt"
_POLICIES += "priced-greedy", "patient", "matchmaker", "batching-exact", "batching-greedy", "greedy"
_SLACKS = {"max": 0.35, "min": 0.05}


def city(trips: str, roads: str) -> Rows:
    """The rush hour on streets and in straight lines, with agents trained on the trips before."""
    columns = list(Workers(JOBS).run(partial(_rush, trips), [roads, None]))
    on_streets, straight = (rows for _, rows in sorted(columns, key=lambda x: x[0] is None))
    yield ["policy", "km saved on streets", "ratio", "km saved in straight lines", "ratio"]
    for name in on_streets:
        yield [f"`{name}`", *on_streets[name], *straight[name]]


def shield_city(trips: str, roads: str) -> Rows:
    """The shield around the shipped agent on the rush hour's streets, under each objective."""
    rows = dict(Workers(JOBS).run(partial(_shielded_rush, trips, roads), list(_SLACKS)))
    yield [
        "objective",
        "the agent",
        "slack",
        "guarantee",
        "shielded",
        "loss",
        "the expert",
    ]
    yield from ([objective, *rows[objective]] for objective in _SLACKS)


def _shielded_rush(path: str, roads: str, objective: str) -> tuple[str, list[str]]:
    trips, slack = read_trips(path, roads=roads, start=RUSH), _SLACKS[objective]
    [rush] = trip_instances(trips, wait=60, objective=objective)
    policies = ["pretrained", Shielded(slack, None, "pretrained"), safe_policy(Setting.of(rush))]
    summary = evaluate(rush, policies).summary
    bare, shielded, expert = (row.mean_ratio for row in summary)
    ratios = (f"{x:.4f}" for x in (shielded, abs(shielded - bare), expert))
    return objective, [f"{bare:.4f}", f"{slack}", f"{summary[1].guarantee:.3g}", *ratios]


def _rush(path: str, roads: str | None) -> tuple[str | None, dict[str, list[str]]]:
    later = read_trips(path, roads=roads, start=RUSH)
    [rush] = trip_instances(later, wait=60)
    [earlier] = trip_instances(read_trips(path, roads=roads, limit=later.kept - rush.n), wait=60)
    run = FOLDER / ("nyc-streets" if roads else "nyc-straight")
    agents.train(earlier, run, start="pretrained", steps=1000, resume=True)
    report = evaluate(rush, {"nyc": run} | {x: x for x in _POLICIES}, save=f"{run}.jsonl")
    ranked = report.ranked()["max"]
    return roads, {x.policy: [f"{x.mean_value:,.0f}", f"{x.mean_ratio:.4f}"] for x in ranked}
