"""What hedging and the shield cost in the mean, and what they buy in the worst case."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from baselines.hedged import Hedged
from baselines.shielded import Shielded
from hypermatch_env import HyperMatchError, Report, evaluate, worst_case
from hypermatch_env.adversary.search import WorstCase
from hypermatch_env.scoring.cases import cases_of
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.sources import Part, Source, parts_of

_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_SLACKS = {"max": (0.75, 0.5, 0.25, 0.1, 0.0), "min": (0.2, 0.1, 0.05, 0.02, 0.0)}


class Point(NamedTuple):
    """`hedged` at one `p`."""

    p: float
    mean_ratio: float
    worst_found: float
    guarantee: float | None


class ShieldPoint(NamedTuple):
    """`shielded` at one `slack`."""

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
) -> list[Point]:
    """Score `hedged` at several `p`: its mean on a source, and its worst at the source's d and k.

    Each `p` gets a search of `seconds`, and is then scored on what all the searches found.
    """
    parts, policy = parts_of(source), make_policy(policy)
    setting, worsts = _sizes(parts, seed), []
    for p in _SHARES:
        worsts.append(worst_case(Hedged(p, policy), *setting, seconds=seconds, seed=seed))
        if progress:
            progress(len(worsts), len(_SHARES) + 1)
    ends = {"plain": Hedged(0, policy), "safe": Hedged(1, policy)}  # expectations are linear in p
    usual, hard = _reports(parts, worsts, ends, episodes, seed)
    points, worst_of = [], min if setting[0] == "max" else max
    for p, worst in zip(_SHARES, worsts, strict=True):
        means, found = (
            p * np.array(report.ratios("safe")) + (1 - p) * np.array(report.ratios("plain"))
            for report in (usual, hard)
        )
        points.append(Point(p, float(means.mean()), float(worst_of(found)), worst.guarantee))
    return points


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
    setting, worsts = _sizes(parts, seed), []
    shields = {f"slack={slack}": Shielded(slack, None, policy) for slack in _SLACKS[setting[0]]}
    for shield in shields.values():
        worsts.append(worst_case(shield, *setting, seconds=seconds, seed=seed))
        if progress:
            progress(len(worsts), len(shields) + 1)
    usual, hard = _reports(parts, worsts, shields, episodes, seed)
    rows = zip(_SLACKS[setting[0]], usual.summary, hard.summary, strict=True)
    return [ShieldPoint(slack, x.mean_ratio, y.worst_ratio, y.guarantee) for slack, x, y in rows]


def _sizes(parts: list[Part], seed: int) -> tuple[str, int, int]:
    sizes = {(s.objective, s.d, s.k) for s in (case.setting() for case in cases_of(parts, 1, seed))}
    if len(sizes) > 1:
        raise HyperMatchError("the source's instances must share their objective, d and k")
    return sizes.pop()


def _reports(
    parts: list[Part], worsts: list[WorstCase], policies: Any, episodes: int | None, seed: int
) -> tuple[Report, Report]:
    """Evaluate policies on the source, and on the instances that the searches found."""
    usual = evaluate(parts, policies, episodes=episodes, seed=seed)
    hard = evaluate([worst.instance for worst in worsts], policies, seed=seed)
    if usual.failures or hard.failures:
        raise HyperMatchError("the policy failed on some instances")
    return usual, hard
