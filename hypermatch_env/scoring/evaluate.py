"""Score policies on a source."""

import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from hypermatch_env.base.storage import PathLike
from hypermatch_env.base.validation import real_number, whole_number
from hypermatch_env.engine.player import Player
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT, ratio
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios.lower_bounds import Family
from hypermatch_env.scenarios.sources import Source, parts_of
from hypermatch_env.scoring.cases import Case, CaseScorer, cases_of, score_all
from hypermatch_env.scoring.expectation import copy_of, default_draws, expectation
from hypermatch_env.scoring.lineup import given_lineup, shipped_lineup
from hypermatch_env.scoring.lookup import named_policies, users_within
from hypermatch_env.scoring.observer import Wrap, fit_observers
from hypermatch_env.scoring.provenance import keeping_digests, provenance_of
from hypermatch_env.scoring.report import SAMPLED, UNREPEATABLE, Report, Result, Worst
from hypermatch_env.scoring.sweep import open_sweep
from hypermatch_env.scoring.workers import WorkerDiedError, Workers
from hypermatch_env.seeds import policy_generator

_CANDIDATES = 8  # A sampled policy's worst instance is chosen among this many candidates.
_LEAST_VERTICES = 16_000  # The episodes that confirm a worst ratio have this many vertices or more.
_CONFIRMING_STREAM = 1 << 31  # This seeds those episodes, and differs from any case's stream.


def evaluate(
    source: Source,
    policy: Any = None,
    *,
    all_policies: bool = False,
    episodes: int | None = None,
    seed: int = 0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    env_options: Mapping[str, Any] | None = None,
    wrap: Wrap | None = None,
    jobs: int = 1,
    ray: str | None = None,
    save: PathLike | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Report:
    """Play every policy on the same instances, and take each one's ratio to the offline optimum.

    Args:
        source: Anything that the environment's `source=` takes.
        policy: A name, a training run's folder, a `Policy`, a function from an observation to an
            action, a `Batched` one or a Stable-Baselines3 model; or a list or dictionary of these.
            By default, those that fit of the agent, `adaptive`, `reopt`, `greedy` and the paper's.
        all_policies: Whether to play every shipped policy that fits, in place of the default ones.
        episodes: The instances drawn from each scenario or function: by default 100, fewer where
            n x d is above 2,000. Instances and files are each played once. A finite family of up
            to 1,024 members is played whole, in as many rounds as it takes to reach this number.
        seed: The seed of the instances and of the policies' random draws. No environment's seed
            gives the same instances.
        time_limit: The seconds for each optimum, or None for no limit. If they run out, the ratio
            is taken against the bound.
        env_options: The environment's arguments, for policies that act on observations. A model's
            own environment supplies those that are left out, and its `VecNormalize` is used.
        wrap: A function that wraps the environment in which those policies play.
        jobs: The number of processes. The results do not depend on it.
        ray: The address of a Ray cluster to use instead.
        save: A file that gets each instance's rows as they finish. Repeat the call to resume.
        progress: A function that is called with the numbers of instances done and in all.

    >>> report = evaluate("fork", "greedy", episodes=5)
    >>> report.summary[0].worst_ratio
    1.5
    """
    seed = whole_number("`seed`", seed, least=0)
    time_limit = None if time_limit is None else real_number("`time_limit`", time_limit, least=1e-3)
    if all_policies and policy is not None:
        raise HyperMatchError("give either `policy` or `all_policies=True`, not both")
    workers, parts = Workers(jobs, ray), parts_of(source)
    cases = cases_of(parts, episodes, seed, whole_rounds=True)
    policies = {} if policy is None else named_policies(policy)
    for one in policies.values():
        fit_observers(one, parts, env_options or {}, wrap)
    lineup = (
        shipped_lineup(cases, bool(all_policies))
        if policy is None
        else given_lineup(policies, cases)
    )
    if not any(lineup.policies.values()):
        raise HyperMatchError("there is no policy to evaluate")
    scorer = CaseScorer(lineup.policies, policy is None, seed, time_limit)
    used = {name: x for fitting in scorer.policies.values() for name, x in fitting.items()}
    provenance = provenance_of(used, env_options, digests=bool(save)) | {
        "sources": [part.name for part in parts],
        "families": {name: x.count for name, x in parts if isinstance(x, Family)},
        "instances": len(cases),
        "seed": seed,
        "time_limit": time_limit,
        "delay_matters": any(x.delay_matters() for x in {x.part.name: x for x in cases}.values()),
        **lineup.provenance,
    }
    with open_sweep(save, provenance, cases) as sweep, keeping_digests(used if save else {}):
        unplayed = {name: copy_of(x) if users_within(x) else x for name, x in used.items()}
        for scored in score_all(scorer, cases, workers, sweep.finished):
            sweep.add(scored)
            if progress:
                progress(len(sweep.finished), len(cases))
        if not sweep.worsts:
            with suppress(WorkerDiedError):
                sweep.confirm(_confirm_worsts(sweep.report(), unplayed, cases, seed, workers))
    report = sweep.report()
    for name in dict.fromkeys(failure.policy for failure in report.failures):
        first, *others = (failure for failure in report.failures if failure.policy == name)
        more = f" (and on {len(others)} more)" if others else ""
        warnings.warn(f"{name} failed on {first.instance} {first.message}{more}", stacklevel=2)
    return report


def _confirm_worsts(
    report: Report, policies: dict[str, Policy], cases: Sequence[Case], seed: int, workers: Workers
) -> list[Worst]:
    """Measure each sampled policy's worst ratio anew: the extreme of noisy means overstates it."""
    named, tasks = {case.name: case for case in cases}, []
    for summary in report.summary:
        if SAMPLED in summary.notes and UNREPEATABLE not in summary.notes:
            rows = report.worst_first(summary.policy, summary.objective)[:_CANDIDATES]
            if len(rows) > 1:
                policy, candidates = policies[summary.policy], {x: named[x.instance] for x in rows}
                tasks.append(partial(_worst_among, candidates, policy, summary.instances, seed))
    return sorted(filter(None, workers.run(operator.call, tasks)))


def _worst_among(
    candidates: dict[Result, Case], policy: Policy, instances: int, seed: int
) -> Worst | None:
    """Halve the candidates on fresh draws until one is left, and measure that on yet others.

    The draws grow with the number of `instances` from which the candidates were picked.
    """
    rng, rows = policy_generator(seed, 0, _CONFIRMING_STREAM), list(candidates)
    players = {row: Player(case.draw()) for row, case in candidates.items()}
    n = max(player.instance.n for player in players.values())
    draws = max(max(instances // 4, 1) * default_draws(n), _LEAST_VERTICES // n)
    sign = 1 if rows[0].objective == "max" else -1

    def measure(row: Result, draws: int) -> float:
        expected = expectation(policy, players[row], rng, draws, unseen=True)
        if UNREPEATABLE in expected.remarks:
            raise HyperMatchError(UNREPEATABLE)
        return ratio(expected.value, row.bound)

    try:
        while len(rows) > 1:
            ratios = [sign * measure(row, max(draws // (3 * len(rows)), 2)) for row in rows]
            rows = [rows[i] for i in np.argsort(ratios, kind="stable")[: len(rows) // 2]]
        [row] = rows
        return Worst(row.policy, row.objective, row.instance, measure(row, draws), draws)
    except HyperMatchError:  # The report then says that the worst ratio is not confirmed.
        return None
