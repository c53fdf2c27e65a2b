"""The ratio that training reports, and keeps the best checkpoint by."""

import statistics
from collections.abc import Sequence

from agents.training.teachers import is_wide
from hypermatch_env.instance import Instance
from hypermatch_env.offline.ratio import ratio
from hypermatch_env.offline.solve import solve
from hypermatch_env.rewards.regret import hindsight_prices


class Validator:
    """Takes ratios to the optimum; on wide windows to the LP bound, which needs no time limit.

    Where the instances mix objectives, a ratio under min counts as its inverse.
    """

    def __init__(self, instances: Sequence[Instance]) -> None:
        self.instances = instances
        self.minimise = all(x.objective == "min" for x in instances)
        self._bounds = [_lp_bound(x) if is_wide(x) else solve(x).value for x in instances]

    def mean_ratio(self, values: Sequence[float]) -> float:
        """From each instance's objective."""
        return statistics.fmean(
            ratio(bound, value)
            if x.objective == "min" and not self.minimise
            else ratio(value, bound)
            for x, value, bound in zip(self.instances, values, self._bounds, strict=True)
        )

    def beats(self, one: float, other: float) -> bool:
        """Whether one mean ratio is at least as good as another."""
        return one <= other if self.minimise else one >= other


def _lp_bound(instance: Instance) -> float:
    gain = float(hindsight_prices(instance).sum())
    if instance.objective == "max" or instance.solo_costs is None:
        return gain
    return max(float(instance.solo_costs.sum()) - gain, 0.0)
