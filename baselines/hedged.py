"""Give any policy a guarantee, by playing the paper's policy on a share of the episodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.experts import papers_policy
from hypermatch_env import Policy, Pool, Setting
from hypermatch_env.base.validation import real_number
from hypermatch_env.engine.setting import as_seen
from hypermatch_env.engine.shadow import shown_to
from hypermatch_env.offline.assumptions import Assumptions
from hypermatch_env.policy import set_by_reset
from hypermatch_env.scoring.lookup import make_policy


@dataclass
class Hedged(Policy):
    """On each episode, play the paper's policy with probability `p`, and `policy` otherwise.

    Under max that guarantees p/d. Under min and the paper's assumptions no policy is worse than k,
    so it guarantees p x 3/2 + (1 - p) x 2 for k=2, and p x (2 - 1/d) + (1 - p) x k above.
    """

    p: float = 0.5
    policy: Any = "adaptive"

    _playing = set_by_reset()

    def __post_init__(self) -> None:
        real_number("p", self.p, most=1)
        self.policy = make_policy(self.policy)

    def check(self, setting: Setting) -> None:
        self.policy.check(setting)

    def check_live(self, setting: Setting, has_d: bool) -> None:
        for policy in (self.policy, papers_policy(setting)):
            policy.check_live(setting, has_d)

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        self._playing = papers_policy(setting) if rng.random() < self.p else self.policy
        self.decisions, self.has_shadow = self._playing.decisions, self._playing.has_shadow
        self.learns = self._playing.learns
        self._playing.reset(as_seen(setting, self._playing.hide_patience), rng)

    def act(self, pool: Pool) -> int:
        return self._playing.act(shown_to(self._playing, pool))

    def wake_at(self, pool: Pool) -> float | None:
        return self._playing.wake_at(shown_to(self._playing, pool))

    def recall(self, pool: Pool) -> None:
        self._playing.recall(shown_to(self._playing, pool))

    def mixture(self, setting: Setting, rng: np.random.Generator) -> Sequence[tuple[float, Policy]]:
        both = (self.p, papers_policy(setting)), (1 - self.p, self.policy)
        return [(weight, policy) for weight, policy in both if weight > 0]

    def guarantee(self, setting: Setting, holds: Assumptions) -> float | None:
        safe = papers_policy(setting).guarantee(setting, holds)
        if safe is None:
            return None
        other = self.policy.guarantee(setting, holds)
        if setting.objective == "max":
            return self.p * safe + (1 - self.p) * (other or 0.0)
        if holds.ride_like:
            other = min(other or setting.k, setting.k)
        if other is None:
            return safe if self.p == 1 else None
        return self.p * safe + (1 - self.p) * other
