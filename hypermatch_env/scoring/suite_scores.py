"""Turn ratios into a task's score and a suite's, with intervals.

A task's ratio is the mean over its instances, or on a family the worst member's. Its score is that
ratio, or under min the inverse, so it lies between 0 and 1.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import islice

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.scoring.intervals import mean_and_interval
from hypermatch_env.scoring.suite_tasks import SUITES, Task

Interval = tuple[float, float]

_RESAMPLES = 5_000


def worst_ratio(task: Task, ratios: Sequence[float]) -> float:
    """The ratio on the worst instance. A family's member counts with the mean of its repeats."""
    return float(_ratio(task, _strata(task, ratios) if task.members else np.c_[ratios]))


def task_ratio(task: Task, ratios: Sequence[float]) -> float:
    """A task's ratio, given a ratio for each instance."""
    return float(_ratio(task, _strata(task, ratios)))


def task_score(task: Task, ratios: Sequence[float]) -> float:
    """A task's score, given a ratio for each instance."""
    return float(_score(task, _strata(task, ratios)))


def difference(
    task: Task, ours: Sequence[float], theirs: Sequence[float]
) -> tuple[float, Interval]:
    """One policy's ratio less another's, and the 95% interval of that."""
    if not task.members:
        differences = np.subtract(ours, theirs).tolist()
        mean, interval = mean_and_interval(differences, list(map(str, range(task.count))))
        return mean, interval or (mean, mean)

    def lead(strata: Sequence[Floats]) -> Floats:
        return _ratio(task, strata[: task.members]) - _ratio(task, strata[task.members :])

    return _bootstrap([*_strata(task, ours), *_strata(task, theirs)], lead)


def suite_score(suite: str, ratios: Mapping[str, Sequence[float]]) -> tuple[float, Interval]:
    """The mean score of all of a suite's tasks, where one without ratios counts as 0.

    The interval is by the stratified bootstrap of Agarwal et al. (2021).
    """
    tasks = SUITES[suite]
    played = {tasks[name]: _strata(tasks[name], own) for name, own in ratios.items()}

    def score(strata: Sequence[Floats]) -> Floats:
        rest = iter(strata)
        scores = [_score(task, list(islice(rest, len(own)))) for task, own in played.items()]
        return np.sum(scores, axis=0) / len(tasks)

    return _bootstrap([stratum for own in played.values() for stratum in own], score)


def _strata(task: Task, ratios: Sequence[float]) -> Floats:
    """The ratios in shape (members, repeats) for a family, and (1, instances) for other tasks."""
    return np.reshape(ratios, (-1, task.members or 1)).T


def _ratio(task: Task, strata: Sequence[Floats] | Floats) -> Floats:
    """The worst stratum's mean. `strata` has shape (strata, ..., instances in each)."""
    means = np.mean(strata, axis=-1)
    return means.min(axis=0) if task.objective == "max" else means.max(axis=0)


def _score(task: Task, strata: Sequence[Floats] | Floats) -> Floats:
    ratio = _ratio(task, strata)
    return ratio if task.objective == "max" else 1 / ratio


def _bootstrap(
    strata: Sequence[Floats], statistic: Callable[[Sequence[Floats]], Floats]
) -> tuple[float, Interval]:
    """A statistic, and its percentile interval when each stratum is resampled on its own."""
    from scipy.stats import bootstrap

    value = float(statistic(strata))
    if not any(np.ptp(stratum) for stratum in strata):
        return value, (value, value)
    options = {"n_resamples": _RESAMPLES, "batch": 250, "method": "percentile", "rng": 0}
    low, high = bootstrap(strata, lambda *x, axis: statistic(x), **options).confidence_interval
    return value, (float(low), float(high))
