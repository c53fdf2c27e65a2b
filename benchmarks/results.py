"""Remake the tables and pictures of docs/results.md: python -m benchmarks.results [PART...]

Finished work is kept under runs/results, so a second call goes on from where the first stopped.
Delete that folder after changing a policy.
"""

import argparse
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import agents
import baselines
from hypermatch_env import ENVIRONMENTS, Instance, Report, evaluate, worst_case
from hypermatch_env.base.storage import replacing
from hypermatch_env.pictures.charts import plot_trade_off
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.report import Summary
from hypermatch_env.scoring.workers import Workers
from hypermatch_env.trips import read_trips, trip_instances

FOLDER, PAGE, PICTURES = Path("runs/results"), Path("docs/results.md"), Path("docs/pictures")
JOBS = 2
SEARCHES = ("max", 5, 3), ("max", 5, 2), ("min", 4, 2)
OTHER_SIZES = "d=6", "d=20", "k=4", "n=2000"

Rows = Iterator[Sequence[str]]


def scenarios() -> Rows:
    """Every policy on every scenario."""
    reports = {name: _report(name, None, 1000) for name in ENVIRONMENTS.values()}
    columns = [next(iter(report.ranked().values())) for report in reports.values()]
    yield ["policy", *(f"`{x}` ({y[0].objective})" for x, y in zip(reports, columns, strict=True))]
    for policy in dict.fromkeys(row.policy for rows in columns for row in rows):
        cells = ([_mean(row) for row in rows if row.policy == policy] for rows in columns)
        yield [f"`{policy}`", *map("".join, cells)]
    yield [
        "`pretrained` less `priced-reopt`",
        *(_lead(x, "priced-reopt") for x in reports.values()),
    ]


def sizes() -> Rows:
    """The shipped agent at sizes that it was not trained on."""
    yield ["scenario", *(f"`{size}`" for size in OTHER_SIZES)]
    for name in ("random", "ride"):
        reports = (_report(f"{name}:{size}", ["pretrained", "reopt"], 200) for size in OTHER_SIZES)
        yield [f"`{name}`", *(_lead(report, "reopt") for report in reports)]


def worst() -> Rows:
    """The worst ratio found and the guarantee. At k=2 under max, only the policy made for it."""
    names = [*baselines.POLICIES, *agents.POLICIES]
    tasks = [(name, *sizes) for name in names for sizes in SEARCHES]
    cells = dict(Workers(JOBS).run(_search, tasks))
    yield ["policy", *("{}, d={}, k={}".format(*sizes) for sizes in SEARCHES)]
    for name in names:
        yield [f"`{name}`", *(cells[name, *sizes] for sizes in SEARCHES)]


def hedging() -> Rows:
    """Only a picture."""
    points = baselines.trade_off("ride", "pretrained", episodes=100, seconds=6)
    plot_trade_off("pretrained, hedged, on ride", points, PICTURES / "hedge.png")
    return iter(())


def ppo() -> Rows:
    """Three seeds, and the first one's learning curve."""
    options = {"algo": "ppo", "steps": 237_568, "resume": True, "jobs": JOBS}
    logs = agents.train_seeds("random", FOLDER / "ppo", [0, 1, 2], **options)
    agents.learning_curve(FOLDER / "ppo" / "seed-0", PICTURES / "curve.png")
    runs = {f"seed {seed}": FOLDER / "ppo" / f"seed-{seed}" for seed in logs}
    report = evaluate("random", runs, episodes=1000, jobs=JOBS, save=FOLDER / "ppo.jsonl")
    yield list(runs)
    yield [_mean(row) for row in report.summary]


def city(trips: str, roads: str) -> Rows:
    """The rush hour on streets and in straight lines, with agents trained on the trips before."""
    columns = list(Workers(JOBS).run(partial(_rush, trips), [roads, None]))
    on_streets, straight = (rows for _, rows in sorted(columns, key=lambda x: x[0] is None))
    yield ["policy", "km saved on streets", "ratio", "km saved in straight lines", "ratio"]
    for name in on_streets:
        yield [f"`{name}`", *on_streets[name], *straight[name]]


def _rush(path: str, roads: str | None) -> tuple[str | None, dict[str, list[str]]]:
    later = read_trips(path, roads=roads, start="2016-03-10 08:00:00")
    [rush] = trip_instances(later, wait=60)
    [earlier] = trip_instances(read_trips(path, roads=roads, limit=later.kept - rush.n), wait=60)
    run = FOLDER / ("nyc-streets" if roads else "nyc-straight")
    agents.train(earlier, run, algo="hindsight", steps=6900, resume=True)
    fitting = [row.policy for row in evaluate("ride", episodes=1).summary]
    report = evaluate(rush, {"nyc": run} | {x: x for x in fitting}, save=f"{run}.jsonl")
    rows = {
        x.policy: [f"{x.mean_value:,.0f}", f"{x.mean_ratio:.3f}"] for x in report.ranked()["max"]
    }
    return roads, rows


def _report(scenario: str, policies: Sequence[str] | None, episodes: int) -> Report:
    path = FOLDER / f"{scenario.replace(':', '-')}.jsonl"
    return evaluate(scenario, policies, episodes=episodes, jobs=JOBS, save=path)


def _search(task: tuple[str, str, int, int]) -> tuple[tuple[str, str, int, int], str]:
    name, objective, d, k = task
    policy, path = make_policy(name), FOLDER / "worst-{}-{}-d{}-k{}.json".format(*task)
    for_pairs = policy.largest_k == 2
    if objective not in policy.objectives or (objective == "max" and for_pairs != (k == 2)):
        return task, ""
    if not path.exists():
        found = worst_case(name, objective, d, k, trials=15_000)
        found.instance.replace(meta={"ratio": found.ratio, "guarantee": found.guarantee}).save(path)
    ratio, guarantee = Instance.load(path).meta.values()
    return task, f"{ratio:.3g}" + (f" ({guarantee:.3g})" if guarantee else "")


def _mean(row: Summary) -> str:
    return f"{row.mean_ratio:.4f} ± {row.ci95[1] - row.mean_ratio if row.ci95 else 0:.4f}"


def _lead(report: Report, other: str) -> str:
    mean, interval = report.difference("pretrained", other)
    return f"{mean:+.4f} ± {interval[1] - mean if interval else 0:.4f}"


def _put(part: str, rows: Iterable[Sequence[str]]) -> None:
    """Replace the table below the part's mark."""
    if lines := ["| " + " | ".join(cells) + " |\n" for cells in rows]:
        lines.insert(1, "|---" * (lines[0].count("|") - 1) + "|\n")
        mark, page = f"<!-- {part} -->\n\n", PAGE.read_text("utf-8")
        page = re.sub(rf"{mark}(\|.*\n)*", lambda _: mark + "".join(lines), page)
        with replacing(PAGE) as draft:
            draft.write_text(page, "utf-8")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scenarios, sizes, worst, hedging, ppo)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.results")
    parser.add_argument("parts", nargs="*", help=f"{', '.join(parts)}, city; by default all")
    parser.add_argument("--trips", help="the New York file, for the part `city`")
    parser.add_argument("--roads", help="Manhattan's streets, for the same")
    given = parser.parse_args()
    parts |= (
        {"city": partial(city, given.trips, given.roads)} if given.trips and given.roads else {}
    )
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown part, or no option for it: {', '.join(unknown)}")
    for name in given.parts or parts:
        print(name, flush=True)
        _put(name, parts[name]())
