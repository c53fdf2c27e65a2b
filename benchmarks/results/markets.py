"""Markets outside the suite: what people run today, the paper's algorithm and the planners."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.city import RUSH
from benchmarks.results import invented
from benchmarks.results.page import FOLDER, JOBS, Rows, with_error
from hypermatch_env import MisfitError, Report, Setting, backtest, evaluate, generate
from hypermatch_env.scenarios.sources import parts_of
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.trips import read_trips, trip_instances

_RIVALS = "greedy", "reopt", "priced-reopt", "soft-reopt", "dual-reopt", "eager"
_SCENARIOS = {
    "warehouse:objective=min": 50,
    "random:patience=hidden": 200,
    "kidney:patience=hidden": 100,
}
_INVENTED = 30  # Each made-up market is scored on this many instances.


class _Market(NamedTuple):
    name: str
    paper: str
    report: Report


def markets(peers: Sequence[str]) -> Rows:
    """Mean ratios, and `adaptive`'s paired lead over the best other planner."""
    policies = "`matchmaker`", "the paper's", "`reopt`", "`adaptive`"
    yield ["market", "instances", *policies, "the best other planner", "lead over that"]
    for name, paper, report in _played(peers):
        [(objective, ranked)] = report.ranked().items()
        means = {row.policy: f"{row.mean_ratio:.4f}" for row in ranked}
        cells = (means.get(policy, "") for policy in ("matchmaker", paper, "reopt", "adaptive"))
        rival = next(policy for policy in means if policy in _RIVALS)
        pair = ("adaptive", rival) if objective == "max" else (rival, "adaptive")
        lead = with_error(*report.difference(*pair), sign="+")
        label = f"{name} (min)" if objective == "min" else name
        yield [label, str(ranked[0].instances), *cells, f"`{rival}`", lead]


def live(trips: str, roads: str) -> Rows:
    """The rush hour on streets through the dispatcher."""
    names = ["adaptive", "pretrained", "reopt", "matchmaker", "greedy"]
    yield ["policy", "ratio", "matched", "mean wait", "95% wait"]
    for x in backtest(rush_hour(trips, roads), names).results:
        waits = (f"{wait:.1f} s" for wait in (x.mean_wait, x.p95_wait))
        yield [f"`{x.policy}`", f"{x.ratio:.4f}", f"{x.matched:.1%}", *waits]


def _played(peers: Sequence[str]) -> Iterator[_Market]:
    for name, episodes in _SCENARIOS.items():
        yield _market(f"`{name}`", name, episodes)
    for path in peers:
        yield _market(Path(path).stem, path, None)
    for maker in (*invented.DEVELOPMENT, *invented.HELD_OUT):
        name = maker.__name__ + ", held out" * (maker in invented.HELD_OUT)
        yield _market(name, list(generate(maker, _INVENTED)), None)


def _market(name: str, source: Any, episodes: int | None) -> _Market:
    settings = {Setting.of(part.draw(0)) for part in parts_of(source)}
    for_pairs = ("risk-threshold", "risk-threshold-ag") * all(x.k == 2 for x in settings)
    papers = fitting((*for_pairs, "batching-exact"), settings)
    rivals = fitting(_RIVALS, settings)
    rivals = [x for x in rivals if x != "eager" or "reopt" not in rivals]
    path = FOLDER / ("market-" + "".join(filter(str.isalnum, name)) + ".jsonl")
    policies = ["matchmaker", papers[0], *rivals, "adaptive"]
    return _Market(
        name, papers[0], evaluate(source, policies, episodes=episodes, jobs=JOBS, save=path)
    )


def fitting(names: Sequence[str], settings: set[Setting]) -> list[str]:
    """The policies that fit all these settings."""
    found = []
    for name in names:
        with contextlib.suppress(MisfitError):
            for setting in settings:
                make_policy(name).check(setting)
            found.append(name)
    return found


def rush_hour(trips: str, roads: str | None) -> Any:
    """New York's rush hour, on streets or in straight lines."""
    return trip_instances(read_trips(trips, roads=roads, start=RUSH), wait=60)[0]
