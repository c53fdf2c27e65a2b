"""Learn what a vertex is worth from the episode's own past."""

from typing import Any, ClassVar

import numpy as np

from baselines.priced import Defaults, Priced, PricedReopt
from baselines.reopt import due_edges
from baselines.soft import NARROW
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.engine.pool import Pool, Setting
from hypermatch_env.errors import MisfitError
from hypermatch_env.offline.relaxation import relax
from hypermatch_env.policy import Planner

_NEIGHBOURS = 12
_RECALLED = 20  # windows


class PastPrices:
    """The dual prices of the LP of what has been revealed, and from them guesses for newcomers.

    A rate is a price per solo cost, or where there are none just a price.

    Attributes:
        rates: Each vertex's in the last LP that held it.
        solved: The vertices that had arrived by the last LP.
        mean: The rate of all of that LP's vertices together.
        guesses: For each vertex, the mean rate of the nearest earlier ones by features, or `mean`.
    """

    def __init__(self, setting: Setting) -> None:
        self.rates, self.guesses = np.zeros(setting.n), np.zeros(setting.n)
        self.solved, self.mean = 0, 0.0
        self._first = self._guessed = 0
        self._tree: Any = None

    def catch_up(self, pool: Pool, every: int) -> None:
        """Solve anew if `every` vertices have come since the last time, and guess for the pool."""
        past = pool.past
        arrived = len(past.patience)
        if arrived >= self.solved + every:
            self._solve(pool)
        new, self._guessed = slice(self._guessed, arrived), arrived
        if self._tree is None:
            self.guesses[new] = self.mean
        elif new.start < arrived:
            ranks = range(1, min(_NEIGHBOURS, self._tree.n) + 1)
            _, nearest = self._tree.query(past.features[new].clip(-1e100, 1e100), list(ranks))
            self.guesses[new] = self.rates[self._first + nearest].mean(axis=1)

    def _solve(self, pool: Pool) -> None:
        from scipy.spatial import KDTree

        past, d = pool.past, pool.setting.d
        stop = len(past.patience)
        first = max(stop - _RECALLED * d, 0)
        recent = np.flatnonzero(past.members[:, 0] >= first)
        members = np.maximum(past.members[recent] - first, -1)
        prices = relax(members, past.gains[recent], stop - first).prices
        costs = past.solo_costs[first:] if pool.setting.has_solo_costs else np.ones(len(prices))
        self.rates[first:stop] = np.divide(prices, costs, out=0 * prices, where=costs > 0)
        self.mean = prices.sum() / costs.sum() if costs.any() else 0.0
        if not self.solved:
            self._guessed = max(stop - d, 0)  # they had nothing to go by
        self._first, self.solved = first, stop
        if past.features.shape[1]:
            self._tree = KDTree(past.features[first:].clip(-1e100, 1e100))


class DualReopt(Priced, Planner):
    """`priced-reopt`, with a vertex's worth from the LP prices of earlier vertices like it.

    Every 2d steps it solves the LP of what has been revealed. Until then it is `priced-reopt`.
    """

    defaults: ClassVar[Defaults] = {
        (False, False): (1.4, 1.0),
        (False, True): (1.0, 0.6),
        (True, False): (1.07, 0.773),
        (True, True): (0.9, 0.6),
    }

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if not setting.feature_width:
            raise MisfitError("it tells vertices apart by their features, and there are none")

    def suits(self, setting: Setting) -> bool:
        return setting.d > NARROW

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._past, self._opening = PastPrices(setting), PricedReopt()
        self._opening.reset(setting, rng)

    def plan(self, pool: Pool) -> Ints:
        return due_edges(pool, self.gains(pool), pool.urgent)

    def gains(self, pool: Pool) -> Floats:
        self._past.catch_up(pool, 2 * pool.setting.d)
        return super().gains(pool) if self._past.solved else self._opening.gains(pool)

    def _worth(self, pool: Pool) -> Floats:
        costs = pool.solo_costs if pool.setting.has_solo_costs else 1.0
        return self._past.guesses[pool.vertices] * costs

    def _typical_price(self, setting: Setting) -> float:
        return (
            self._alpha * self._past.mean * (self._mean_solo_cost if setting.has_solo_costs else 1)
        )
