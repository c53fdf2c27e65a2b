"""New York's rush hour."""

from functools import partial

import agents
from baselines import Shielded
from benchmarks.city import RUSH
from benchmarks.results.page import FOLDER, JOBS, Rows
from hypermatch_env import backtest, evaluate
from hypermatch_env.scoring.workers import Workers
from hypermatch_env.trips import read_trips, trip_instances

_POLICIES = "pretrained", "adaptive", "dual-reopt", "reopt"
_POLICIES += "matchmaker", "batching-exact", "greedy"
_LIVE = "pretrained", "adaptive", "reopt", "matchmaker", "greedy"
_SLACKS = {"max": 0.35, "min": 0.05}


def city(trips: str, roads: str) -> Rows:
    """The rush hour in straight lines, on streets, and on streets through the dispatcher."""
    ratios = dict(Workers(JOBS).run(partial(_rush, trips), [roads, None]))
    [rush] = trip_instances(read_trips(trips, roads=roads, start=RUSH), wait=60)
    live = {x.policy: f"{x.ratio:.4f}" for x in backtest(rush, list(_LIVE)).results}
    yield ["policy", "streets", "straight lines", "live"]
    for name, on_streets in ratios[roads].items():
        yield [f"`{name}`", on_streets, ratios[None][name], live.get(name, "")]


def shield_rows(trips: str, roads: str) -> Rows:
    """The shield around the shipped agent on the rush hour's streets, under each objective."""
    rows = dict(Workers(JOBS).run(partial(_shielded_rush, trips, roads), list(_SLACKS)))
    yield from (["New York" + " (min)" * (x == "min"), *rows[x]] for x in _SLACKS)


def _shielded_rush(path: str, roads: str, objective: str) -> tuple[str, list[str]]:
    trips, slack = read_trips(path, roads=roads, start=RUSH), _SLACKS[objective]
    [rush] = trip_instances(trips, wait=60, objective=objective)
    bare, shielded = evaluate(rush, ["pretrained", Shielded(slack, None, "pretrained")]).summary
    loss = (bare.mean_ratio - shielded.mean_ratio) * (1 if objective == "max" else -1)
    return objective, [f"{slack}", f"{shielded.guarantee:.3g}", f"{loss:.4f}"]


def _rush(path: str, roads: str | None) -> tuple[str | None, dict[str, str]]:
    """Each policy's ratio, best first. `nyc` is fine-tuned on the trips before the rush."""
    later = read_trips(path, roads=roads, start=RUSH)
    [rush] = trip_instances(later, wait=60)
    [earlier] = trip_instances(read_trips(path, roads=roads, limit=later.kept - rush.n), wait=60)
    run = FOLDER / ("nyc-streets" if roads else "nyc-straight")
    agents.train(earlier, run, start="pretrained", steps=1000, resume=True)
    report = evaluate(rush, {"nyc": run} | {x: x for x in _POLICIES}, save=f"{run}.jsonl")
    return roads, {x.policy: f"{x.mean_ratio:.4f}" for x in report.ranked()["max"]}
