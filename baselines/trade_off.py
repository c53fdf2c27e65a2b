"""What hedging costs in the mean, and what it buys in the worst case."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from baselines.hedged import Hedged
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.scoring.cases import cases_of
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.sources import Source, parts_of

_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)


class Point(NamedTuple):
    """`hedged` at one `p`."""

    p: float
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
    """For several `p`: the mean on a source, and the worst found at its d and k.

    Each `p` gets a search of `seconds`, and is then scored on what all the searches found.
    """
    from hypermatch_env.adversary.search import worst_case
    from hypermatch_env.scoring.evaluate import evaluate

    parts, policy = parts_of(source), make_policy(policy)
    settings = {
        (s.objective, s.d, s.k) for s in (case.setting() for case in cases_of(parts, 1, seed))
    }
    if len(settings) > 1:
        raise HyperMatchError("the source's instances must share their objective, d and k")
    [setting], worsts = settings, []
    for p in _SHARES:
        worsts.append(worst_case(Hedged(p, policy), *setting, seconds=seconds, seed=seed))
        if progress:
            progress(len(worsts), len(_SHARES) + 1)
    ends = {"plain": Hedged(0, policy), "safe": Hedged(1, policy)}  # expectations are linear in p
    usual = evaluate(parts, ends, episodes=episodes, seed=seed)
    hard = evaluate([worst.instance for worst in worsts], ends, seed=seed)
    if usual.failures or hard.failures:
        raise HyperMatchError("the policy failed on some instances")
    points, worst_of = [], min if setting[0] == "max" else max
    for p, worst in zip(_SHARES, worsts, strict=True):
        means, found = (
            p * np.array(report.ratios("safe")) + (1 - p) * np.array(report.ratios("plain"))
            for report in (usual, hard)
        )
        points.append(Point(p, float(means.mean()), float(worst_of(found)), worst.guarantee))
    return points
