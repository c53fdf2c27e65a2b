"""Replay instances through the dispatcher, to see what is saved and how long requests wait."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.csv_files import write_csv
from hypermatch_env.base.progress import delayed_progress, timed_progress
from hypermatch_env.base.storage import PathLike
from hypermatch_env.base.validation import real_number, whole_number
from hypermatch_env.errors import MisfitError
from hypermatch_env.instance import Instance
from hypermatch_env.live.dispatcher import Dispatcher
from hypermatch_env.live.records import Outcome
from hypermatch_env.live.replay import Replay
from hypermatch_env.markets.market import market_of
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT, ratio
from hypermatch_env.offline.solve import Solution, solve
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios.sources import Source, parts_of
from hypermatch_env.scoring.cases import cases_of
from hypermatch_env.scoring.lookup import named_policies
from hypermatch_env.scoring.printing import render
from hypermatch_env.scoring.report import strict


class Run(NamedTuple):
    """One policy on one instance. Waits are those of all requests, however they ended."""

    instance: str
    policy: str
    value: float
    opt: float
    ratio: float  # against the bound, unless `optimal`
    matched: float  # a share of the requests
    mean_wait: float
    p95_wait: float
    gain: float
    objective: str
    optimal: bool
    wait_unit: str  # "s", or "steps" on an instance without a clock


class Served(NamedTuple):
    """How one request ended. `group` is the number that a match's members share."""

    instance: str
    policy: str
    id: str
    outcome: str
    group: int | None
    wait: float


@dataclass(frozen=True, repr=False)
class Backtest:
    """A row of `results` per instance and policy, and for each a row of `groups` per request."""

    results: list[Run]
    groups: list[Served]

    def to_dict(self) -> dict[str, Any]:
        """The results as strict JSON."""
        return {"results": [strict(row) for row in self.results]}

    def save_groups(self, path: PathLike) -> None:
        """Write `groups` as CSV. An id that a spreadsheet would run gets an apostrophe."""
        write_csv(path, Served._fields, self.groups)

    def plot(self, path: PathLike) -> None:
        """Draw the gain against the mean wait, with a line per policy through the instances."""
        from hypermatch_env.live.waits import plot_waits

        plot_waits(self.results, path)

    def rows(self, instance: str | None = None) -> list[list[str]]:
        """The headings, then a row of text per policy, for one instance or for each in turn."""
        rows = [["policy", "value", "ratio", "matched", "mean wait", "95% wait"]]
        for run in self.results:
            if instance in (None, run.instance):
                score = f"{run.ratio:.3f}" + "*" * (not run.optimal)
                waits = (f"{wait:,.1f} {run.wait_unit}" for wait in (run.mean_wait, run.p95_wait))
                rows.append([run.policy, f"{run.value:,.6g}", score, f"{run.matched:.1%}", *waits])
        return rows

    def __repr__(self) -> str:
        """A table for each instance."""
        tables = []
        for name, run in {run.instance: run for run in self.results}.items():
            best = "the optimum" if run.optimal else "the best found"
            notes = [] if run.optimal else ["  * against the bound: the optimum is not proved"]
            title = f"{name}: {run.objective}, and {best} is {run.opt:,.6g}"
            tables.append(render(title, self.rows(name), notes))
        return "\n\n".join(tables)


def backtest(
    source: Source,
    policy: Any = "adaptive",
    *,
    episodes: int | None = 1,
    seed: int = 0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    progress: Callable[[int, int], None] | None = None,
) -> Backtest:
    """Play each policy once on each instance, in a dispatcher and on the instance's own clock.

    The arguments are as for `evaluate`, whose instances a scenario gives.
    """
    seed = whole_number("seed", seed, least=0)
    time_limit = None if time_limit is None else real_number("time_limit", time_limit, least=1e-3)
    cases, policies = cases_of(parts_of(source), episodes, seed), named_policies(policy)
    found = Backtest([], [])
    for case in cases:
        replay = Replay(instance := case.draw())
        played = {
            name: _outcomes(replay, _dispatcher(replay, instance, one, name, seed), name)
            for name, one in policies.items()
        }
        with timed_progress("the optimum", time_limit):
            best = solve(instance, time_limit)
        for name, outcomes in played.items():
            found.groups.extend(served := list(_served(case.name, name, replay, outcomes)))
            found.results.append(_run(instance, best, replay, outcomes, served))
            if progress:
                progress(len(found.results), len(cases) * len(policies))
    return found


def _dispatcher(replay: Replay, x: Instance, policy: Policy, name: str, seed: int) -> Dispatcher:
    """On a clock, only a policy that needs `d` is told it. Deadlines stay hidden if it can cope."""
    kinds = ["hidden"] * (x.deadline_kind == "hidden") + ["estimated"]
    for kind in kinds:
        for d in [None] * replay.has_clock + [x.d]:
            try:
                options: Any = {"d": d, "deadline_kind": kind, "max_waiting": x.n, "seed": seed}
                return Dispatcher(market_of(replay), policy, **options)
            except MisfitError as error:
                reason = str(error).partition(": ")[2]
    raise MisfitError(f"cannot backtest {name}: {reason}")


def _outcomes(replay: Replay, dispatcher: Dispatcher, name: str) -> list[Outcome]:
    outcomes: list[Outcome] = []
    start, span = replay.times[0], np.ptp(replay.times)
    with delayed_progress(name) as advance:
        for new in replay.through(dispatcher):
            outcomes += new
            advance(outcomes[-1].time - start if outcomes else 0, span)
    return outcomes


def _served(name: str, policy: str, replay: Replay, outcomes: list[Outcome]) -> Iterator[Served]:
    ends = {member: outcome for outcome in outcomes for member in outcome.ids}
    for member, time in zip(replay.ids, replay.times.tolist(), strict=True):
        number, end, kind, *_ = ends[member]
        group = number if kind == "matched" else None
        yield Served(name, policy, member, kind, group, round(end - time, 6))


def _run(
    x: Instance, best: Solution, replay: Replay, outcomes: list[Outcome], served: list[Served]
) -> Run:
    gain, waits = math.fsum(each.gain for each in outcomes), [each.wait for each in served]
    value = gain if x.objective == "max" else _cost(x, replay, outcomes)
    return Run(
        instance=served[0].instance,
        policy=served[0].policy,
        value=value,
        opt=best.value,
        ratio=ratio(value, best.bound),
        matched=sum(each.outcome == "matched" for each in served) / x.n,
        mean_wait=float(np.mean(waits)),
        p95_wait=float(np.quantile(waits, 0.95)),
        gain=gain,
        objective=x.objective,
        optimal=best.optimal,
        wait_unit="s" if replay.has_clock else "steps",
    )


def _cost(instance: Instance, replay: Replay, outcomes: Iterable[Outcome]) -> float:
    """Add up what was paid. The solo costs less the gain would lose it beside a large penalty."""
    vertex = {name: i for i, name in enumerate(replay.ids)}
    costs = dict(zip(instance.edges, instance.weights.tolist(), strict=True))
    costs |= {(i,): cost for i, cost in enumerate(np.asarray(instance.solo_costs).tolist())}
    return math.fsum(costs[tuple(map(vertex.__getitem__, x.ids))] for x in outcomes)
