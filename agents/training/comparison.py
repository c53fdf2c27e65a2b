"""Compare a fine-tuned agent with its start and with `adaptive`, on the held-out instances."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from agents.agent import load_agent, pretrained
from baselines import Adaptive
from hypermatch_env import HyperMatchError, Instance, Policy, solve
from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.json_files import read_json, write_json
from hypermatch_env.base.progress import delayed_progress
from hypermatch_env.base.storage import PathLike
from hypermatch_env.engine.player import Player
from hypermatch_env.offline.ratio import DEFAULT_TIME_LIMIT, ratio
from hypermatch_env.scoring.intervals import mean_and_interval
from hypermatch_env.scoring.playing import play

TUNED, START, ADAPTIVE = "fine-tuned", "start", "adaptive"

_NAME = "comparison.json"
_STRETCHES = 10  # A lone instance is cut into this many stretches, as the interval's samples.


def write_comparison(
    folder: Path, start: str, held: Sequence[Instance], checkpoints: int = 1
) -> None:
    """Write each policy's ratio, as `evaluate` gives it for that name, and which agent to use.

    The run's agent is the best of `checkpoints` on the same instances, which flatters it. So it is
    advised only if its lead is outside an interval that allows for that.
    """
    # One instance's stretches share its luck, so they are samples only where there is no other.
    count = _STRETCHES if len(held) == 1 else 1
    policies: dict[str, Policy] = {TUNED: load_agent(folder)}
    with suppress(HyperMatchError):  # A start that has moved cannot be advised, so it has no row.
        policies[START] = pretrained() if start == "pretrained" else load_agent(start)
    policies[ADAPTIVE] = Adaptive()
    bounds, played = [], {name: list[tuple[float, Floats]]() for name in policies}
    with delayed_progress("comparing the agents") as advance:
        for x in held:
            bounds.append(solve(x, DEFAULT_TIME_LIMIT).bound)
            for name, policy in policies.items():
                played[name].append(_played(policy, x, count))
            advance(len(bounds), len(held))
    ratios, shares = {}, {}
    for name in policies:
        values, gains = zip(*played[name], strict=True)
        ratios[name] = _mean_ratio(held, map(ratio, values, bounds))
        shares[name] = count * np.array(gains) / [[bound or math.inf] for bound in bounds]
    rival = max((name for name in shares if name != TUNED), key=lambda name: shares[name].sum())
    leads = (shares[TUNED] - shares[rival]).ravel().tolist()
    lead, interval = mean_and_interval(leads, list(map(str, range(len(leads)))), checkpoints)
    use = TUNED if interval and interval[0] > 0 else rival
    content = {"start": start, "instances": len(held), "requests": sum(x.n for x in held)}
    found = {"ratios": ratios, "rival": rival, "lead": lead, "ci95": interval, "use": use}
    write_json(folder / _NAME, content | found, 2)


def read_comparison(folder: PathLike) -> dict[str, Any] | None:
    """Read what `write_comparison` wrote, or return None if the run has no comparison."""
    return read_json(path) if (path := Path(folder, _NAME)).is_file() else None


def _mean_ratio(held: Sequence[Instance], ratios: Iterable[float]) -> float | dict[str, float]:
    """The mean of the instances' ratios or, if they mix objectives, the mean under each."""
    groups: dict[str, list[float]] = {}
    for instance, own in zip(held, ratios, strict=True):
        groups.setdefault(instance.objective, []).append(own)
    means = {objective: fmean(group) for objective, group in groups.items()}
    return means if len(means) > 1 else means[held[0].objective]


def _played(policy: Policy, instance: Instance, count: int) -> tuple[float, Floats]:
    """A policy's objective, and the net gain of the vertices in each of `count` equal stretches."""
    played, gains = play(policy, Player(instance), np.random.default_rng(0)), np.zeros(count)
    for edge, _, gain in played.episode.commits:
        np.add.at(gains, np.multiply(edge, count) // instance.n, gain / len(edge))
    np.subtract.at(gains, np.arange(instance.n) * count // instance.n, played.episode.waiting_costs)
    return played.value, gains
