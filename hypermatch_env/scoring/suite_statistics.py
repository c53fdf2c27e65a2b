"""Suite v2's score, and rliable's statistics of it, with intervals over seeds and instances.

The statistics and the stratified bootstrap are those of Agarwal et al., "Deep Reinforcement
Learning at the Edge of the Statistical Precipice" (2021). Their percentile intervals are too narrow
for a few seeds on a few tasks, so here the bootstrap gives the error for Student's interval.
"""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.scoring.intervals import critical_t
from hypermatch_env.scoring.suite_tasks import Task

_REDRAWS = 2_000


class Estimate(NamedTuple):
    """A figure, and its 95% interval."""

    value: float
    low: float
    high: float


class Scores(NamedTuple):
    """A method's scores, with an array `[1 + redraws, seeds]` for each task.

    Row 0 is what was measured. The other rows are the bootstrap's.
    """

    by_task: Sequence[Floats]
    is_one_agent: bool  # If this is true, a seed's luck is the same on every task.
    means: Sequence[Floats]  # Each task's `[redraws]` means, with only the instances redrawn.

    def on(self, place: int) -> "Scores":
        """The scores on one of the tasks."""
        return Scores([self.by_task[place]], self.is_one_agent, [self.means[place]])


def regret_removed(task: Task, ratios: Any) -> Floats:
    """A market's score: the share of `greedy`'s regret that is removed, on the mean objectives.

    `ratios` has the shape `[seeds, instances]`, and the result `[1 + redraws, seeds]`. Every method
    meets the same redrawn instances, so that differences are paired.
    """
    optima, greedy, counts = _references(task)
    leads = np.atleast_2d(ratios) * optima - greedy
    return (counts @ leads.T / (counts @ (optima - greedy))[:, None]).round(12) + 0.0


def scores_of(ratios: Mapping[Task, Any], is_one_agent: bool) -> Scores:
    """Score a method on some markets, and redraw its seeds.

    The draws depend on the scores alone, so the same results in any order give the same intervals.
    """
    by_task = [regret_removed(task, own) for task, own in ratios.items()]
    is_one_agent = is_one_agent and len({x.shape for x in by_task}) == 1
    means, redrawn = [x[1:].mean(axis=1) for x in by_task], []
    for scores, centre in zip(by_task, means, strict=True):
        measured = np.sum([x[0] for x in by_task], axis=0) if is_one_agent else scores[0]
        scores, seeds = scores[:, measured.argsort()], len(measured)
        if seeds > 1:
            rng = np.random.default_rng(zlib.crc32(np.sort(measured).round(9).tobytes()))
            picked = np.take_along_axis(scores[1:], rng.integers(seeds, size=(_REDRAWS, seeds)), 1)
            # A redraw from so few seeds spreads less than new seeds would, by this factor.
            factor = math.sqrt(seeds / (seeds - 1))
            scores[1:] = centre[:, None] + factor * (picked - centre[:, None])
        redrawn.append(scores)
    return Scores(redrawn, is_one_agent, means)


def mean(scores: Scores) -> Floats:
    """The mean over tasks of the mean over seeds."""
    return np.mean([x.mean(axis=1) for x in scores.by_task], axis=0)


def median(scores: Scores) -> Floats:
    """The median over tasks of the mean over seeds."""
    return np.median([x.mean(axis=1) for x in scores.by_task], axis=0)


def interquartile_mean(scores: Scores) -> Floats:
    """The mean of the middle half of all the runs' scores."""
    runs = np.sort(np.hstack(scores.by_task), axis=1)
    cut = runs.shape[1] // 4
    return runs[:, cut : runs.shape[1] - cut].mean(axis=1)


def lead(ours: Scores, theirs: Scores) -> Floats:
    """One method's mean less another's."""
    return mean(ours) - mean(theirs)


def chance_of_improvement(ours: Scores, theirs: Scores) -> Floats:
    """The chance that a run of ours beats a run of theirs on a random task. A tie counts half."""
    pairs = zip(ours.by_task, theirs.by_task, strict=True)
    wins = [np.sign(a[:, :, None] - b[:, None, :]).mean(axis=(1, 2)) for a, b in pairs]
    return (1 + np.mean(wins, axis=0)) / 2


def profile(scores: Scores, thresholds: Floats) -> Floats:
    """For each threshold, the share of the runs that score above it, with equal weight by task."""
    return np.mean([(x[0] > thresholds[:, None]).mean(axis=1) for x in scores.by_task], axis=0)


def estimate(statistic: Callable[..., Floats], *methods: Scores) -> Estimate:
    """A statistic of one method or of two, with its interval."""
    drawn = statistic(*methods)
    value, half = float(drawn[0]), critical_t(1 + _freedom(methods)) * float(drawn[1:].std(ddof=1))
    if statistic is chance_of_improvement:
        return Estimate(value, max(value - half, 0.0), min(value + half, 1.0))
    return Estimate(value, value - half, value + half)


def _freedom(methods: Sequence[Scores]) -> float:
    """The degrees of freedom of the mean or of the lead, by Welch and Satterthwaite."""
    samples = []  # Each holds the seeds' independent shares of a mean.
    for by_task, is_one_agent, _ in methods:
        shares = [x[0] / len(by_task) for x in by_task]
        samples += [np.sum(shares, axis=0)] if is_one_agent else shares
    parts = [(x.var(ddof=1) / len(x), len(x) - 1) for x in samples if len(x) > 1]
    ours, *theirs = (np.mean(x.means, axis=0) for x in methods)
    total = (ours - sum(theirs)).var(ddof=1) + sum(variance for variance, _ in parts)
    doubt = sum(variance**2 / freedom for variance, freedom in parts)
    return min(total**2 / doubt, _REDRAWS) if doubt else _REDRAWS


@cache
def _references(task: Task) -> tuple[Floats, Floats, Floats]:
    """The optimum and `greedy`'s value on each instance, and how often each redraw has each."""
    stored, rng = task.read_stored(), np.random.default_rng(zlib.crc32(task.name.encode()))
    counts = rng.multinomial(task.count, np.full(task.count, 1 / task.count), _REDRAWS)
    weights = np.vstack([np.ones(task.count), counts], dtype=float)
    return np.array(stored.optima), np.array(stored.values["greedy"]), weights
