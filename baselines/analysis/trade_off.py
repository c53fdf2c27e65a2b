"""What hedging and the shield cost in the mean, and what they buy in the worst case."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from baselines.hedged import Hedged
from baselines.shielded import Shielded
from hypermatch_env import HyperMatchError, Policy, evaluate, worst_case
from hypermatch_env.scenarios.sources import Part, Source, parts_of
from hypermatch_env.scoring.cases import cases_of
from hypermatch_env.scoring.lookup import make_policy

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
    """Score `hedged` at several `p`: its mean on a source, and its worst in the source's setting.

    Each `p` gets a search of `seconds`, and is then scored on what all the searches found and on
    the source. The guarantee is the one that holds on the source.
    """
    policy = make_policy(policy)
    hedges = [Hedged(p, policy) for p in _SHARES]
    rows = _score(parts_of(source), hedges, episodes, seed, seconds, progress)
    return [Point(p, *row) for p, row in zip(_SHARES, rows, strict=True)]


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
    slacks = _SLACKS[_sizes(parts, seed)[0]]
    rows = _score(
        parts, [Shielded(x, None, policy) for x in slacks], episodes, seed, seconds, progress
    )
    return [ShieldPoint(slack, *row) for slack, row in zip(slacks, rows, strict=True)]


def _sizes(parts: list[Part], seed: int) -> tuple[str, int, int]:
    sizes = {(s.objective, s.d, s.k) for s in (case.setting() for case in cases_of(parts, 1, seed))}
    if len(sizes) > 1:
        raise HyperMatchError("the source's instances must share their objective, d and k")
    return sizes.pop()


def _patience(parts: list[Part], seed: int) -> str:
    """The kind of patience for the search to try."""
    settings = [case.setting() for case in cases_of(parts, 1, seed)]
    if any(setting.deadline_kind == "hidden" for setting in settings):
        return "hidden"
    return "full" if all(setting.full_patience for setting in settings) else "mixed"


def _score(
    parts: list[Part],
    policies: Sequence[Policy],
    episodes: int | None,
    seed: int,
    seconds: float,
    progress: Callable[[int, int], None] | None,
) -> list[tuple[float, float, float | None]]:
    """Each policy's mean on the source, its worst there or in any search, and its guarantee."""
    sizes, found = _sizes(parts, seed), []
    search: dict[str, Any] = {"patience": _patience(parts, seed), "seconds": seconds, "seed": seed}
    for policy in policies:
        found.append(worst_case(policy, *sizes, **search).instance)
        if progress:
            progress(len(found), len(policies) + 1)
    usual, hard = (evaluate(x, policies, episodes=episodes, seed=seed) for x in (parts, found))
    if usual.failures or hard.failures:
        raise HyperMatchError("the policy failed on some instances")
    worse, rows = min if sizes[0] == "max" else max, zip(usual.summary, hard.summary, strict=True)
    return [(x.mean_ratio, worse(x.worst_ratio, y.worst_ratio), x.guarantee) for x, y in rows]
