"""Replay instances through the dispatcher, to see what is saved and how long requests wait."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.progress import delayed_progress, timed_progress
from hypermatch_env.base.storage import PathLike, write_csv
from hypermatch_env.base.validation import real_number, whole_number
from hypermatch_env.errors import MisfitError
from hypermatch_env.live.dispatcher import Dispatcher
from hypermatch_env.live.instance_market import InstanceMarket
from hypermatch_env.live.records import Outcome
from hypermatch_env.market import market_of
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT, ratio
from hypermatch_env.offline.solve import Solution, solve
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios.sources import Source, parts_of
from hypermatch_env.scoring.cases import cases_of
from hypermatch_env.scoring.lookup import named_policies
from hypermatch_env.scoring.printing import render
from hypermatch_env.scoring.report import strict


class BacktestRow(NamedTuple):
    """One policy on one instance. Waits are those of all requests, however they ended."""

    instance: str
    policy: str
    value: float
    opt: float
    ratio: float  # It is taken against the bound, unless `optimal`.
    matched: float  # the share of the requests that were matched
    mean_wait: float
    p95_wait: float
    gain: float
    objective: str
    optimal: bool
    wait_unit: str  # "s", or "steps" on an instance without a clock


class RequestRow(NamedTuple):
    """How one request ended. `group` is the number that a match's members share."""

    instance: str
    policy: str
    id: str
    outcome: str
    group: int | None
    wait: float


@dataclass(frozen=True, repr=False)
class Backtest:
    """`results` has a row for each instance and policy, and `groups` one for each request too."""

    results: list[BacktestRow]
    groups: list[RequestRow]

    def to_dict(self) -> dict[str, Any]:
        """The results as strict JSON."""
        return {"results": [strict(row) for row in self.results]}

    def save_groups(self, path: PathLike) -> None:
        """Write `groups` as CSV. An id that a spreadsheet would run gets an apostrophe."""
        write_csv(path, RequestRow._fields, self.groups)

    def plot(self, path: PathLike) -> None:
        """Draw the gain against the mean wait, with a line per policy through the instances."""
        from hypermatch_env.live.backtest_chart import plot_backtest

        plot_backtest(self.results, path)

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

    The arguments are as for `evaluate`, and a scenario gives the same instances as it does there.
    """
    seed = whole_number("`seed`", seed, least=0)
    time_limit = None if time_limit is None else real_number("`time_limit`", time_limit, least=1e-3)
    cases, policies = cases_of(parts_of(source), episodes, seed), named_policies(policy)
    found = Backtest([], [])
    for case in cases:
        market = InstanceMarket(case.draw())
        played = {name: _play(market, one, name, seed) for name, one in policies.items()}
        with timed_progress("the optimum", time_limit):
            best = solve(market.instance, time_limit)
        for name, outcomes in played.items():
            requests = list(_request_rows(case.name, name, market, outcomes))
            found.groups.extend(requests)
            found.results.append(_result(market, best, outcomes, requests))
            if progress:
                progress(len(found.results), len(cases) * len(policies))
    return found


def _dispatcher(market: InstanceMarket, policy: Policy, name: str, seed: int) -> Dispatcher:
    """Try hidden deadlines before estimated ones, and on a clock give `d` only if it is needed."""
    instance = market.instance
    kinds = ["hidden", "estimated"] if instance.deadline_kind == "hidden" else ["estimated"]
    ds = [None, instance.d] if market.has_clock else [instance.d]
    for kind, d in itertools.product(kinds, ds):
        try:
            options: Any = {"d": d, "deadline_kind": kind, "max_waiting": instance.n, "seed": seed}
            return Dispatcher(market_of(market), policy, **options)
        except MisfitError as error:
            reason = str(error).partition(": ")[2]
    raise MisfitError(f"cannot backtest {name}: {reason}")


def _play(market: InstanceMarket, policy: Policy, name: str, seed: int) -> list[Outcome]:
    outcomes: list[Outcome] = []
    start, span = market.times[0], np.ptp(market.times)
    with delayed_progress(name) as advance:
        for new in market.replay(_dispatcher(market, policy, name, seed)):
            outcomes += new
            advance(outcomes[-1].time - start if outcomes else 0, span)
    return outcomes


def _request_rows(
    name: str, policy: str, market: InstanceMarket, outcomes: list[Outcome]
) -> Iterator[RequestRow]:
    ends = {member: outcome for outcome in outcomes for member in outcome.ids}
    for member, time in zip(market.ids, market.times.tolist(), strict=True):
        number, end, kind, *_ = ends[member]
        group = number if kind == "matched" else None
        yield RequestRow(name, policy, member, kind, group, round(end - time, 6))


def _result(
    market: InstanceMarket, best: Solution, outcomes: list[Outcome], requests: list[RequestRow]
) -> BacktestRow:
    gain, waits = math.fsum(x.gain for x in outcomes), [x.wait for x in requests]
    value = gain if market.objective == "max" else _cost(market, outcomes)
    return BacktestRow(
        instance=requests[0].instance,
        policy=requests[0].policy,
        value=value,
        opt=best.value,
        ratio=ratio(value, best.bound),
        matched=sum(x.outcome == "matched" for x in requests) / len(requests),
        mean_wait=float(np.mean(waits)),
        p95_wait=float(np.quantile(waits, 0.95)),
        gain=gain,
        objective=market.objective,
        optimal=best.optimal,
        wait_unit="s" if market.has_clock else "steps",
    )


def _cost(market: InstanceMarket, outcomes: list[Outcome]) -> float:
    """Add up what was paid. Subtracting the gain from huge solo costs would lose precision."""
    instance = market.instance
    vertex = {name: i for i, name in enumerate(market.ids)}
    costs = dict(zip(instance.edges, instance.weights.tolist(), strict=True))
    costs |= {(i,): cost for i, cost in enumerate(np.asarray(instance.solo_costs).tolist())}
    return math.fsum(costs[tuple(map(vertex.__getitem__, x.ids))] for x in outcomes)
