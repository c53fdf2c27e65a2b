"""Rules that look at one edge at a time."""

import numpy as np

from hypermatch_env import Policy, Pool, Setting
from hypermatch_env.engine.player import NO_EDGES, Plan
from hypermatch_env.offline.assumptions import Assumptions
from hypermatch_env.policy import set_by_reset


class SingleOccupancy(Policy):
    """Never commit. Under min this is k-competitive (Section 5.1)."""

    learns = False

    def act(self, pool: Pool) -> int:
        return Plan(NO_EDGES, pool.setting.n + pool.setting.d)

    def guarantee(self, setting: Setting, holds: Assumptions) -> float | None:
        return float(setting.k) if holds.ride_like else None


class Random(Policy):
    """Choose uniformly among waiting and the live edges."""

    learns = False
    _rng = set_by_reset()

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        self._rng = rng

    def act(self, pool: Pool) -> int:
        return int(self._rng.random() * (len(pool.ids) + 1))


class Greedy(Policy):
    """Commit the live edge of the largest gain at once."""

    learns = False

    def act(self, pool: Pool) -> int:
        return pool.best(pool.gains, among=pool.gains > 0)


class Patient(Policy):
    """Serve a vertex at its deadline, in its group of the largest gain."""

    decisions = "deadline"
    learns = False

    def act(self, pool: Pool) -> int:
        return pool.best(pool.gains, among=pool.urgent & (pool.gains > 0))
