"""Score policies on a source."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from hypermatch_env.base.storage import PathLike
from hypermatch_env.base.validation import real_number, whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios.sources import Source, parts_of
from hypermatch_env.scoring.cases import Case, CaseScorer, cases_of
from hypermatch_env.scoring.crashes import score_all
from hypermatch_env.scoring.expectation import copy_of
from hypermatch_env.scoring.failures import WorkerDiedError
from hypermatch_env.scoring.lineup import given_lineup, shipped_lineup
from hypermatch_env.scoring.lookup import named_policies, users_within
from hypermatch_env.scoring.observer import Wrap, fit_observers
from hypermatch_env.scoring.provenance import describe, keeping_digests, versions
from hypermatch_env.scoring.report import Report
from hypermatch_env.scoring.sweep import Sweep, open_sweep
from hypermatch_env.scoring.workers import Workers
from hypermatch_env.scoring.worst import Trial, trials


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
            action or a Stable-Baselines3 model; or a list or dictionary of these. By default,
            those of these that fit: the agent, `adaptive`, `reopt`, `greedy` and the paper's.
        all_policies: Whether to play every shipped policy that fits, in place of the default ones.
        episodes: The instances drawn from each scenario or function: by default 100, fewer where
            n x d is above 2,000. Instances and files are each played once.
        seed: Chooses the instances and the policies' random draws. No environment seed gives
            the same instances.
        time_limit: The seconds for each optimum, or None for no limit. If they run out, the ratio
            is taken against the bound.
        env_options: The environment's arguments, for policies that act on observations. A model's
            own environment supplies those that are left out, and its `VecNormalize` is used.
        wrap: A function from environment to environment, for those policies too.
        jobs: The number of processes. The results do not depend on it.
        ray: The address of a Ray cluster to use instead.
        save: A file that gets each instance's rows as they finish. Repeat the call to resume.
        progress: Called with (done, total).

    >>> report = evaluate("fork", "batching-exact", episodes=10)
    >>> report.summary[0].worst_ratio
    1.5
    """
    seed = whole_number("seed", seed, least=0)
    time_limit = None if time_limit is None else real_number("time_limit", time_limit, least=1e-3)
    if all_policies and policy is not None:
        raise HyperMatchError("give either `policy` or `all_policies=True`, not both")
    workers, parts = Workers(jobs, ray), parts_of(source)
    cases = cases_of(parts, episodes, seed)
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
    provenance = {
        "versions": versions(),
        "sources": [part.name for part in parts],
        "instances": len(cases),
        "seed": seed,
        "time_limit": time_limit,
        "env_options": json.loads(json.dumps(dict(env_options or {}), default=str)),
        "policies": {name: describe(x, digests=bool(save)) for name, x in used.items()},
        **lineup.provenance,
    }
    with (
        open_sweep(save, provenance, cases, used) as sweep,
        keeping_digests(used.values() if save else ()),
    ):
        report = _complete(sweep, scorer, used, cases, workers, progress)
    for name in dict.fromkeys(failure.policy for failure in report.failures):
        first, *others = (failure for failure in report.failures if failure.policy == name)
        more = f" (and on {len(others)} more)" if others else ""
        warnings.warn(f"{name} failed on {first.instance} {first.message}{more}", stacklevel=2)
    return report


def _complete(
    sweep: Sweep,
    scorer: CaseScorer,
    policies: Mapping[str, Policy],
    cases: Sequence[Case],
    workers: Workers,
    progress: Callable[[int, int], None] | None,
) -> Report:
    """Score the cases that remain, and confirm the worst ratios with policies that met none."""
    unplayed = {name: copy_of(x) if users_within(x) else x for name, x in policies.items()}
    for scored in score_all(scorer, [x for x in cases if x.number not in sweep.finished], workers):
        sweep.add(scored)
        if progress:
            progress(len(sweep.finished), len(cases))
    if not sweep.worsts:
        with suppress(WorkerDiedError):
            found = workers.run(
                Trial.run, list(trials(sweep.report(), unplayed, cases, scorer.seed))
            )
            sweep.confirm(sorted(filter(None, found)))
    return sweep.report()
