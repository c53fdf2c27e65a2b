"""What hedging and the shield cost in the mean, and what they buy in the worst case."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from baselines.hedged import Hedged
from baselines.shielded import Shielded
from hypermatch_env import HyperMatchError, MisfitError, Policy, Setting, evaluate, worst_case
from hypermatch_env.scenarios.sources import Part, Source, parts_of
from hypermatch_env.scoring.cases import cases_of
from hypermatch_env.scoring.lookup import make_policy

_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_SLACKS = {"max": (0.75, 0.5, 0.25, 0.1, 0.0), "min": (0.2, 0.1, 0.05, 0.02, 0.0)}


class HedgePoint(NamedTuple):
    """The ratios of `hedged` at one `p`."""

    p: float
    mean_ratio: float
    worst_found: float
    guarantee: float | None


class ShieldPoint(NamedTuple):
    """The ratios of `shielded` at one `slack`."""

    slack: float
    mean_ratio: float
    worst_found: float
    guarantee: float | None


def trade_off(
    source: Source,
    policy: Any,
    *,
    episodes: int | None = None,
    seed: int = 0,
    seconds: float = 10.0,
    progress: Callable[[int, int], None] | None = None,
) -> list[HedgePoint]:
    """Score `hedged` at several `p`: its mean on a source, and its worst in the source's setting.

    Each `p` gets a search of `seconds`, and is then scored on what all the searches found and on
    the source. The guarantee is the one that holds on the source.
    """
    policy = make_policy(policy)
    hedges = [Hedged(p, policy) for p in _SHARES]
    rows = _score(parts_of(source), hedges, episodes, seed, seconds, progress)
    return [HedgePoint(p, *row) for p, row in zip(_SHARES, rows, strict=True)]


def shield_trade_off(
    source: Source,
    policy: Any,
    *,
    episodes: int | None = None,
    seed: int = 0,
    seconds: float = 10.0,
    progress: Callable[[int, int], None] | None = None,
) -> list[ShieldPoint]:
    """Score `shielded` at several slacks. There are no points where it would need a `cap`."""
    parts, policy = parts_of(source), make_policy(policy)
    if not all(case.setting().has_solo_costs for case in cases_of(parts, 1, seed)):
        return []
    slacks = _SLACKS[_search_options(parts, seed)[0].objective]
    rows = _score(
        parts, [Shielded(x, None, policy) for x in slacks], episodes, seed, seconds, progress
    )
    return [ShieldPoint(slack, *row) for slack, row in zip(slacks, rows, strict=True)]


def _search_options(parts: list[Part], seed: int) -> tuple[Setting, str]:
    """A setting of the source, and the kind of patience for the search to try."""
    cases = cases_of(parts, 1, seed)
    if timed := [case.part.name for case in cases if case.delay_matters()]:
        raise MisfitError(
            f"on {timed[0]} waiting has a cost or vertices withdraw, which neither the guarantees "
            "nor the worst-case search cover"
        )
    settings = [case.setting() for case in cases]
    if len({(x.objective, x.d, x.k) for x in settings}) > 1:
        raise HyperMatchError("the source's instances must share their objective, d and k")
    if any(x.deadline_kind == "hidden" for x in settings):
        return settings[0], "hidden"
    return settings[0], "full" if all(x.full_patience for x in settings) else "mixed"


def _score(
    parts: list[Part],
    policies: Sequence[Policy],
    episodes: int | None,
    seed: int,
    seconds: float,
    progress: Callable[[int, int], None] | None,
) -> list[tuple[float, float, float | None]]:
    """Each policy's mean on the source, its worst there or in any search, and its guarantee."""
    setting, patience = _search_options(parts, seed)
    sizes, found = (setting.objective, setting.d, setting.k), []
    search: dict[str, Any] = {"patience": patience, "seconds": seconds, "seed": seed}
    for policy in policies:
        found.append(worst_case(policy, *sizes, **search).instance)
        if progress:
            progress(len(found), len(policies) + 1)
    usual, hard = (evaluate(x, policies, episodes=episodes, seed=seed) for x in (parts, found))
    if usual.failures or hard.failures:
        raise HyperMatchError("the policy failed on some instances")
    worse = min if setting.objective == "max" else max
    rows = zip(usual.summary, hard.summary, strict=True)
    return [(x.mean_ratio, worse(x.worst_ratio, y.worst_ratio), x.guarantee) for x, y in rows]
