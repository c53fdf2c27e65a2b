"""Score policies on a source."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hypermatch_env.base.storage import PathLike
from hypermatch_env.base.validation import real_number, whole_number
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.cases import Case, Scored, Scorer, cases_of, misfit
from hypermatch_env.scoring.journal import append, assemble, open_journal
from hypermatch_env.scoring.lookup import describe, named_policies, policy_table
from hypermatch_env.scoring.observer import fit_observers
from hypermatch_env.scoring.provenance import versions
from hypermatch_env.scoring.report import Report
from hypermatch_env.scoring.workers import run_tasks
from hypermatch_env.sources import Source, parts_of


def evaluate(
    source: Source,
    policy: Any = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    env_options: Mapping[str, Any] | None = None,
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
            every shipped policy that fits.
        episodes: The instances drawn from each scenario or function: by default 100, fewer where
            n x d is above 2,000. Instances and files are each played once.
        seed: Chooses the instances and the policies' random draws. No environment seed gives
            the same instances.
        time_limit: The seconds for each optimum, or None for no limit. If they run out, the ratio
            is taken against the bound.
        env_options: The environment's arguments, for policies that act on observations.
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
    parts = parts_of(source)
    cases = cases_of(parts, episodes, seed)
    policies = named_policies(_defaults() if policy is None else policy)
    if not policies:
        raise HyperMatchError("there is no policy to evaluate")
    for one in policies.values():
        fit_observers(one, parts, env_options or {})
    scorer = Scorer(_fitting(policies, cases, policy is None), policy is None, seed, time_limit)
    used = {name: x for fitting in scorer.policies.values() for name, x in fitting.items()}
    provenance = {
        "versions": versions(),
        "sources": [part.name for part in parts],
        "instances": len(cases),
        "seed": seed,
        "time_limit": time_limit,
        "env_options": json.loads(json.dumps(dict(env_options or {}), default=str)),
        "policies": {name: describe(x) for name, x in used.items()},
    }
    finished = _reusable(open_journal(save, provenance), cases, save) if save else {}
    for scored in run_tasks(
        scorer.score, [c for c in cases if c.number not in finished], jobs, ray
    ):
        finished[scored.number] = scored
        if save:
            append(save, scored)
        if progress:
            progress(len(finished), len(cases))
    report = assemble(finished, provenance)
    for name in dict.fromkeys(failure.policy for failure in report.failures):
        first, *others = (failure for failure in report.failures if failure.policy == name)
        more = f" (and on {len(others)} more)" if others else ""
        warnings.warn(f"{name} failed on {first.instance} {first.message}{more}", stacklevel=2)
    return report


def _defaults() -> list[str]:
    return [name for name, make in policy_table().items() if getattr(make, "by_default", True)]


def _fitting(
    policies: Mapping[str, Policy], cases: Sequence[Case], optional: bool
) -> dict[str, dict[str, Policy]]:
    """For each objective, the policies that fit all its cases. Unless `optional`, all must."""
    fitting: dict[str, dict[str, Policy]] = {}
    for setting, case in {case.setting(): case for case in cases}.items():
        kept = fitting.setdefault(setting.objective, dict(policies))
        for name, policy in list(kept.items()):
            try:
                policy.check(setting)
            except MisfitError as error:
                if not optional:
                    raise misfit(name, case, error) from None
                del kept[name]
    return fitting


def _reusable(
    stored: dict[int, Scored], cases: Sequence[Case], path: PathLike
) -> dict[int, Scored]:
    """The stored cases of this sweep in which no policy failed."""
    ours = {case.number: stored[case.number] for case in cases if case.number in stored}
    for number, scored in ours.items():
        if scored.digest != cases[number].draw().digest:
            raise HyperMatchError(
                f"{path} holds results for another instance than {cases[number].name}: "
                "choose another file"
            )
    return {number: scored for number, scored in ours.items() if not scored.failures}
