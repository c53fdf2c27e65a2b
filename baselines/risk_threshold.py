"""The threshold algorithms for min (Section 5.2). The paper has both for k=2."""

import math
from dataclasses import dataclass

import numpy as np

from hypermatch_env import Policy, Pool, Setting
from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.validation import real_number
from hypermatch_env.offline.assumptions import Assumptions


@dataclass
class _Threshold(Policy):
    theta: float

    objectives = ("min",)
    learns = False

    def __post_init__(self) -> None:
        real_number("theta", self.theta, most=1)

    def guarantee(self, setting: Setting, holds: Assumptions) -> float | None:
        """The ratio of any maximal matching of the edges of low risk: Theorem 4, for any k.

        The worst case leaves j members of one of the optimum's groups unmatched. At `theta` = 1,
        edges among vertices that cost nothing are taken too, and only Assumption 2 limits those.
        """
        theta, k = self.theta, setting.k
        if not (theta > 0 and (holds.monotone if theta < 1 else holds.ride_like)):
            return None
        return float(max(min(j, 1 / theta) + theta * (k - j) for j in range(k + 1)))


@dataclass
class RiskThreshold(_Threshold):
    """Give a critical vertex its least risky partner, if the risk is at most `theta`.

    It is 3/2-competitive for theta = 2/3, which no deterministic policy beats (Theorem 5).
    """

    theta: float = 2 / 3

    largest_k = 2
    decisions = "deadline"

    def act(self, pool: Pool) -> int:
        risk = _risks(pool)
        for vertex in pool.vertices[pool.time_left == 0]:
            holding = (pool.members == vertex).any(axis=1)
            if action := pool.best(-risk, among=holding & (risk <= self.theta)):
                return action
        return 0

    def guarantee(self, setting: Setting, holds: Assumptions) -> float | None:
        if holds.ride_like and self.theta == 2 / 3:
            return 3 / 2
        return super().guarantee(setting, holds)


@dataclass
class RiskThresholdAgnostic(_Threshold):
    """Commit any edge whose risk is at most `theta` at once, without knowing deadlines.

    For theta = (sqrt 5 - 1)/2, its ratio is the golden one at k=2 (Theorem 4), and sqrt 5 at k=3.
    """

    theta: float = (math.sqrt(5) - 1) / 2

    hide_patience = True

    def act(self, pool: Pool) -> int:
        risk = _risks(pool)
        return pool.best(-risk, among=risk <= self.theta)


def _risks(pool: Pool) -> Floats:
    """Each live edge's risk: its weight over its members' solo costs, or 1 if those are zero.

    A release has no partner, so no threshold admits it.
    """
    apart = pool.total(pool.solo_costs)
    risks = np.divide(pool.weights, apart, out=np.ones(len(apart)), where=apart > 0)
    return np.where(pool.releases, np.inf, risks)
