"""Replay tables or instances through the dispatcher, to see what each policy saves."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Records
from hypermatch_env.base.misplaced_files import advice
from hypermatch_env.base.progress import delayed_progress, timed_progress
from hypermatch_env.base.storage import naming
from hypermatch_env.base.validation import listed, real_number, whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import trusted_instance
from hypermatch_env.live.backtest_result import Backtest, BacktestRow, RequestRow
from hypermatch_env.live.replays import Replay
from hypermatch_env.live.savings import Run, comparisons
from hypermatch_env.market import Market, model_of
from hypermatch_env.markets.model import TableModel, TooManyGroupsError
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT, ratio
from hypermatch_env.offline.solve import Solution, solve
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios.sources import parts_of
from hypermatch_env.scoring.cases import cases_of
from hypermatch_env.scoring.lookup import named_policies
from hypermatch_env.tables.reader import ReadOptions
from hypermatch_env.tables.requests import check_wait

_TABLE_SUFFIXES = {".csv", ".tsv", ".jsonl", ".ndjson", ".parquet", ".xlsx"}


class _Trial(NamedTuple):
    """An instance, or a table at one wait. Trials of the same requests share a `sample`."""

    name: str
    sample: str
    wait: float | None
    replay: Replay
    has_edges: bool = True
    columns: dict[str, str] | None = None  # These are a table's, by role.


def backtest(
    source: Any,
    policy: Any = "adaptive",
    *,
    market: Market | None = None,
    wait: float | Sequence[float] | None = None,
    baseline: Any = None,
    episodes: int | None = 1,
    seed: int = 0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Backtest:
    """Play each policy once on each table and wait, in a dispatcher and on the table's own clock.

    Args:
        source: With `market`, a table as `Market.instance` takes it, or a list of tables. Without,
            a source of instances as for `evaluate`.
        policy: A policy, a list, or a dictionary from the names to report.
        market: The market of the tables' requests.
        wait: The seconds that a request without a due time may wait, or a list of waits to try.
        baseline: The policy against which savings are taken, at the same wait.
        episodes: The instances that a scenario gives. They are the same as in `evaluate`.
        seed: The seed of the scenarios' and the policies' draws.
        time_limit: The seconds spent on each optimum, before settling for a bound.
        progress: Called with the plays done and the plays in all.
        options: How to read the tables: `columns`, `start` and the others of `Market.instance`.
    """
    seed = whole_number("`seed`", seed, least=0)
    time_limit = None if time_limit is None else real_number("`time_limit`", time_limit, least=1e-3)
    policies, baseline = _lineup(policy, baseline)
    if market is None:
        given = vars(ReadOptions(**options)) | {"wait": wait}
        count, trials = _of_instances(source, given, episodes, seed)
    elif episodes != 1:
        raise HyperMatchError("`episodes` is for scenarios, and a table is played once")
    else:
        count, trials = _of_tables(source, model_of(market), wait, ReadOptions(**options))
    runs, groups, columns = list[Run](), list[RequestRow](), {}
    for trial in trials:
        replay, played = trial.replay, {}
        if trial.columns:
            columns[trial.name] = trial.columns
        for name, one in policies.items():
            played[name] = replay.play(one, name, seed)
            if progress:
                progress(len(runs) + len(played), count * len(policies))
        with timed_progress("the optimum", time_limit):
            best = solve(replay.instance, time_limit) if trial.has_edges else None
        for name, endings in played.items():
            row = _result(trial, name, endings, best)
            runs.append(Run(row, trial.sample, replay.times, endings["value"].copy()))
            groups.extend(_request_rows(trial, name, endings))
    compared = comparisons(runs, baseline, is_pooled=market is not None or baseline is not None)
    return Backtest([run.row for run in runs], groups, compared, baseline, columns)


def _lineup(policy: Any, baseline: Any) -> tuple[dict[str, Policy], str | None]:
    """The policies by name, the baseline among them, and the baseline's name."""
    policies = named_policies(policy)
    if baseline is None:
        return policies, None
    if len(named := named_policies(baseline)) != 1:
        raise HyperMatchError(f"`baseline` takes one policy, not {len(named)}")
    [(name, rule)] = named.items()
    is_listed = policies.get(name) is rule or (
        isinstance(baseline, str) and not isinstance(policy, Mapping)
    )
    while name in policies and not is_listed:
        name += " (baseline)"
    return policies | {name: rule}, name


def _of_instances(
    source: Any, table_options: dict[str, Any], episodes: int | None, seed: int
) -> tuple[int, Iterator[_Trial]]:
    """The number of trials of a source of instances, and those trials."""
    try:
        parts = parts_of(source)
    except HyperMatchError:
        if any(map(_is_like_a_table, _each(source))):
            raise HyperMatchError(
                "a table needs `market`, which says what its requests gain together"
            ) from None
        raise
    for name, value in table_options.items():
        if value is not None:
            raise HyperMatchError(
                f"`{name}` is for tables, with `market`: an instance's requests and waits are fixed"
            )
    cases = cases_of(parts, episodes, seed)

    def trials() -> Iterator[_Trial]:
        for case in cases:
            x = case.draw()
            wait = x.meta.get("wait") if x.due is not None else None
            with naming(case.name):
                replay = Replay(x)
            yield _Trial(case.name, case.sample(), wait if type(wait) is float else None, replay)

    return len(cases), trials()


def _of_tables(
    source: Any, model: TableModel, wait: Any, options: ReadOptions
) -> tuple[int, Iterator[_Trial]]:
    """The number of trials of some tables, and those trials. All are read before any is played."""
    waits: Sequence[float | None] = [None]
    if wait is not None:
        given: Any = [wait] if np.isscalar(wait) else listed("`wait`", wait)
        if not (waits := sorted(set(map(check_wait, given)))):
            raise HyperMatchError("`wait` is an empty list")
    sources, tables, seen = _each(source), dict[str, Any](), set[object]()
    for number, one in enumerate(sources):
        name = os.fspath(one) if _is_path(one) else f"table {number}"
        if (identity := os.path.realpath(one) if _is_path(one) else id(one)) in seen:
            raise HyperMatchError(
                f"{name} is given twice, which would make the intervals too narrow"
            )
        seen.add(identity)
        with naming(name) if len(sources) > 1 else nullcontext():
            tables[name] = model.read(one, options)
            tables[name].waiting(slice(None), waits[0])  # A missing due time is refused early.
    if len(waits) > 1 and all(
        x.due is not None and np.isfinite(x.due).all() for x in tables.values()
    ):
        raise HyperMatchError(
            "every request has its own due time, so `wait` would change nothing: leave it out, or "
            'set the due times aside with `columns="due=none"`'
        )
    trials = (_table_trial(name, tables[name], model, x) for name in tables for x in waits)
    return len(tables) * len(waits), trials


def _table_trial(name: str, table: Any, model: TableModel, wait: float | None) -> _Trial:
    """List the groups once for all policies. If they are too many, each play asks the market."""
    try:
        with delayed_progress(f"grouping {name}") as advance:
            [instance] = model.build(table, wait, None, advance)
    except TooManyGroupsError:
        fields, no_edges = table.waiting(slice(None), wait), np.empty((0, model.k), np.int32)
        sizes = len(table), int(fields["patience"].max())
        bare = trusted_instance(model.objective, *sizes, no_edges, np.empty(0), **fields)
        return _Trial(
            name, name, wait, Replay(bare, model, model.rows(table)), False, table.columns
        )
    return _Trial(name, name, wait, Replay(instance), True, table.columns)


def _each(source: Any) -> Sequence[Any]:
    """The items of a list, or else the source alone. A list of dicts is one table."""
    is_list = isinstance(source, list | tuple) and not all(isinstance(x, Mapping) for x in source)
    return source if is_list else [source]


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_like_a_table(source: Any) -> bool:
    if not _is_path(source):
        is_rows = isinstance(source, list | tuple) and any(isinstance(x, Mapping) for x in source)
        return is_rows or hasattr(type(source), "columns")
    has_suffix = not _TABLE_SUFFIXES.isdisjoint(Path(os.fspath(source).lower()).suffixes)
    return has_suffix or advice(source) != advice(source, "table")


def _result(trial: _Trial, policy: str, endings: Records, best: Solution | None) -> BacktestRow:
    value, gain, wait_cost = (math.fsum(endings[key]) for key in ("value", "gain", "wait_cost"))
    return BacktestRow(
        instance=trial.name,
        policy=policy,
        value=value,
        opt=None if best is None else best.value,
        ratio=None if best is None else ratio(value, best.bound),
        matched=float(np.mean(endings["kind"] == "matched")),
        mean_wait=float(np.mean(endings["waited"])),
        p95_wait=float(np.quantile(endings["waited"], 0.95)),
        gain=gain,
        objective=trial.replay.instance.objective,
        optimal=best is not None and best.optimal,
        wait_unit="s" if trial.replay.has_clock else "steps",
        wait_cost=wait_cost,
        wait=trial.wait,
    )


def _request_rows(trial: _Trial, policy: str, endings: Records) -> Iterator[RequestRow]:
    columns = (endings[key].tolist() for key in ("kind", "number", "waited"))
    for request, kind, number, waited in zip(trial.replay.ids, *columns, strict=True):
        group = number if kind == "matched" else None
        yield RequestRow(trial.name, policy, request, kind, group, waited, trial.wait)
