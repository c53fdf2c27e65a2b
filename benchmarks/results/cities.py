"""Real trips, and other projects' instances."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

import agents
from benchmarks.results.page import FIRST_AGENT, FOLDER, JOBS, Rows, default_table
from hypermatch_env import Instance, MisfitError, evaluate
from hypermatch_env.scoring.workers import Workers
from hypermatch_env.trips import read_trips, trip_instances

_RIVALS = "pretrained", FIRST_AGENT, "soft-reopt", "dual-reopt", "priced-reopt", "reopt"


def city(trips: str, roads: str) -> Rows:
    """The rush hour on streets and in straight lines, with agents trained on the trips before."""
    columns = list(Workers(JOBS).run(partial(_rush, trips), [roads, None]))
    on_streets, straight = (rows for _, rows in sorted(columns, key=lambda x: x[0] is None))
    yield ["policy", "km saved on streets", "ratio", "km saved in straight lines", "ratio"]
    for name in on_streets:
        yield [f"`{name}`", *on_streets[name], *straight[name]]


def others(paths: Sequence[str]) -> Rows:
    """The agents and the planners on some files, and their mean where they fit all."""
    yield ["policy", *(Path(path).stem for path in paths), "mean"]
    instances = list(map(Instance.load, paths))
    for policy in _RIVALS:
        ratios = [_ratio(instance, policy) for instance in instances]
        ratios.append(fmean(x or 0 for x in ratios) if all(ratios) else None)
        yield [f"`{policy}`", *(f"{x:.4f}" if x else "" for x in ratios)]


def _ratio(instance: Instance, policy: str) -> float | None:
    try:
        return evaluate(instance, policy).summary[0].mean_ratio
    except MisfitError:
        return None


def _rush(path: str, roads: str | None) -> tuple[str | None, dict[str, list[str]]]:
    later = read_trips(path, roads=roads, start="2016-03-10 08:00:00")
    [rush] = trip_instances(later, wait=60)
    [earlier] = trip_instances(read_trips(path, roads=roads, limit=later.kept - rush.n), wait=60)
    run = FOLDER / ("nyc-streets" if roads else "nyc-straight")
    agents.train(earlier, run, algo="hindsight", steps=1000, resume=True)
    names = [*default_table("city:n=80,d=40"), FIRST_AGENT]
    report = evaluate(rush, {"nyc": run} | {x: x for x in names}, save=f"{run}.jsonl")
    ranked = report.ranked()["max"]
    return roads, {x.policy: [f"{x.mean_value:,.0f}", f"{x.mean_ratio:.4f}"] for x in ranked}
