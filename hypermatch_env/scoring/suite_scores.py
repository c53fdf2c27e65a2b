"""A task's ratio and its differences, and suite v1's score, with intervals.

A task's ratio is the mean over its instances, or on a family the worst member's. `ratios` has one
for each instance, or a row of those for each seed. Each seed's agent is then judged on its own.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, stdev
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.scoring.intervals import critical_t
from hypermatch_env.scoring.suite_tasks import SUITES, Task

Interval = tuple[float, float]

_DECIMALS = 12  # An interval that is narrower than this shows only the rounding of sums.


def worst_ratio(task: Task, ratios: Any) -> float:
    """The ratio on the worst instance. A family's member counts with the mean of its repeats."""
    if task.members:
        return task_ratio(task, ratios)
    return fmean(map(min if task.objective == "max" else max, np.atleast_2d(ratios)))


def task_ratio(task: Task, ratios: Any) -> float:
    """A task's ratio.

    The extreme of noisy means would overstate a family's worst. So each half of the rounds scores
    the member that is worst in the other half. The result is never better than the mean of all.
    """
    worsts = []
    for losses in (_losses(task, row) for row in np.atleast_2d(ratios)):
        early, late = np.array_split(losses, 2)
        scored = [*early[:, late.sum(axis=0).argmax()], *late[:, early.sum(axis=0).argmax()]]
        worsts.append(max(fmean(scored), fmean(losses.flat)))
    return 0.0 - fmean(worsts) if task.objective == "max" else fmean(worsts)


def task_score(task: Task, ratios: Any) -> float:
    """A task's score in suite v1: its ratio, or under min the inverse, so that more is better."""
    ratio = task_ratio(task, ratios)
    return ratio if task.objective == "max" else 1 / ratio


def difference(task: Task, ours: Any, theirs: Sequence[float]) -> tuple[float, Interval]:
    """One method's ratio less another policy's, and the 95% interval of that, paired by round.

    The half-widths that come of the instances and of the seeds add in squares.
    """
    runs, other = np.atleast_2d(ours), task_ratio(task, theirs)
    leads = [task_ratio(task, row) - other for row in runs]
    half = fmean(_half_width(task, row, theirs, x) for row, x in zip(runs, leads, strict=True))
    if (seeds := len(leads)) > 1:
        half = math.hypot(half, critical_t(seeds) * stdev(leads) / math.sqrt(seeds))
    lead, half = fmean(leads), round(half, _DECIMALS)
    return lead, (lead - half, lead + half)


def suite_score(suite: str, ratios: Mapping[str, Any]) -> tuple[float, Interval]:
    """Suite v1's score: the mean over all its tasks, where one without ratios counts as 0.

    The tasks are independent, so the half-widths of their intervals add in squares.
    """
    tasks, scores, halves = SUITES[suite], [], []
    for name, own in ratios.items():
        ratio, (_, high) = difference(tasks[name], own, [0.0] * np.shape(own)[-1])
        scores.append(task_score(tasks[name], own))
        slope = 1 if tasks[name].objective == "max" else 1 / ratio**2
        halves.append(slope * (high - ratio))
    score, half = math.fsum(scores) / len(tasks), math.hypot(*halves) / len(tasks)
    return score, (score - half, score + half)


def _half_width(task: Task, ours: Sequence[float], theirs: Sequence[float], lead: float) -> float:
    """The half-width of the interval of one run's `lead`.

    Either's worst member is unknown, so the gap between each of ours and each of theirs gets its
    own bounds. The interval holds what these allow, whether the members are tied, close or apart.
    """
    # The gaps have the shape (rounds, our members, their members).
    gaps = _losses(task, ours)[:, :, None] - _losses(task, theirs)[:, None, :]
    rounds, members, _ = gaps.shape
    margins = critical_t(rounds, members) * gaps.std(axis=0, ddof=1) / math.sqrt(rounds)
    low = (gaps.mean(axis=0) - margins).max(axis=0).min()
    high = (gaps.mean(axis=0) + margins).min(axis=1).max()
    extra_loss = -lead if task.objective == "max" else lead
    return float(max(high - extra_loss, extra_loss - low))


def _losses(task: Task, ratios: Sequence[float]) -> Floats:
    """The ratios in shape (rounds, members), negated under max so that more is always worse.

    A task that is not a family has one column.
    """
    losses = np.reshape(ratios, (-1, task.members or 1))
    return -losses if task.objective == "max" else losses
