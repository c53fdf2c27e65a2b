"""Score an agent on the validation instances, which decides the best checkpoint."""

import statistics
from collections.abc import Sequence
from functools import partial

from agents.agent import Agent
from agents.training.rollouts import play_all
from hypermatch_env import Instance, solve
from hypermatch_env.base.progress import delayed_progress
from hypermatch_env.offline.ratio import ratio
from hypermatch_env.rewards import WIDEST_TABLE, hindsight_prices
from hypermatch_env.scoring.workers import Workers

_LEAST_RATIO = -1.0  # Where waiting costs more than can be gained, a ratio has no floor.


class Validator:
    """Computes mean ratios to the bounds of `bound_of`.

    Where the instances mix objectives, a ratio under min counts as its inverse.
    """

    def __init__(self, instances: Sequence[Instance], workers: Workers | None = None) -> None:
        self.instances, self._workers = instances, workers or Workers()
        self.minimise = all(x.objective == "min" for x in instances)
        with delayed_progress("solving the validation instances") as advance:
            self._bounds = []
            for instance in instances:
                self._bounds.append(bound_of(instance))
                advance(len(self._bounds), len(instances))

    def mean_ratio(self, values: Sequence[float]) -> float:
        """The mean ratio, given a policy's objective on each instance."""
        ratios = (
            ratio(bound, value)
            if x.objective == "min" and not self.minimise
            else ratio(value, bound)
            for x, value, bound in zip(self.instances, values, self._bounds, strict=True)
        )
        return statistics.fmean(max(x, _LEAST_RATIO) for x in ratios)

    def ratio_of(self, agent: Agent) -> float:
        """An agent's mean ratio."""
        jobs, values = self._workers.jobs, [0.0] * len(self.instances)
        shares = [(job, self.instances[job::jobs]) for job in range(jobs)]
        for job, played in self._workers.run(partial(_play, agent), shares):
            values[job::jobs] = played
        return self.mean_ratio(values)

    def beats(self, one: float, other: float) -> bool:
        """Whether one mean ratio is at least as good as another."""
        return one <= other if self.minimise else one >= other


def _play(agent: Agent, share: tuple[int, Sequence[Instance]]) -> tuple[int, list[float]]:
    return share[0], play_all(agent, share[1])


def bound_of(instance: Instance) -> float:
    """The optimum or, if pools can be large, the LP's bound, which needs no time limit."""
    if min(instance.d, instance.n) <= WIDEST_TABLE:
        return solve(instance).value
    gain = float(hindsight_prices(instance).sum())
    if instance.objective == "max" or instance.solo_costs is None:
        return gain
    return max(float(instance.solo_costs.sum()) - gain, 0.0)
