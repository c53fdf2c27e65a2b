"""Postponed Greedy, the 1/4-competitive algorithm of Ashlagi et al. for pairs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hypermatch_env import MisfitError, Planner, Policy, Pool, Setting
from hypermatch_env.base.arrays import Ints
from hypermatch_env.base.validation import one_of
from hypermatch_env.engine.pool import PerVertex
from hypermatch_env.engine.shadow import time_left
from hypermatch_env.offline.assumptions import Assumptions
from hypermatch_env.policy import set_by_reset


@dataclass
class PostponedGreedy(Planner):
    """Let each arrival bid for a seller, and toss a coin for who sells: 1/4 under max with k=2.

    Each vertex has a seller copy with a price, and a buyer copy that bids once. Partners form
    chains, along which sellers and buyers alternate, so one coin settles a chain and each pair is
    committed with probability 1/2. `coin` fixes every toss at "seller" or "buyer".

    Attributes:
        prices: Each seller copy's price, by row of `pool.past`. The expected value is half their
            final sum.
    """

    coin: str | None = None

    objectives = ("max",)
    largest_k = 2
    decisions = "any"
    has_shadow = True
    _bid_at = set_by_reset()

    def __post_init__(self) -> None:
        if self.coin is not None:
            one_of("coin", self.coin, ("seller", "buyer"))

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if setting.deadline_kind == "hidden":
            raise MisfitError("it sells only at deadlines, and they are hidden")

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._rng, self._bid_at, self._settled_at = rng, -1, -1
        self._prices, self.prices = PerVertex(), np.zeros(0)
        self._partners: dict[int, int] = {}  # This maps each seller to its highest bidder.
        self._sells: dict[int, bool] = {}  # This has the roles that an earlier toss has settled.

    def plan(self, pool: Pool) -> Ints:
        if self._bid_at != pool.time:
            self._bid(pool)
        if self._settled_at != pool.moment:
            self._settled_at, self._sales = pool.moment, self._settle(pool)
        live = (sale for sale in self._sales if sale in pool.edges)  # A partner may have left.
        return np.array([pool.edges.index(sale) for sale in live], np.int64)

    def mixture(self, setting: Setting, rng: np.random.Generator) -> Sequence[tuple[float, Policy]]:
        """The value is a sum over chains, so two fixed coins give the exact expectation."""
        if self.coin is not None:
            return ()
        return [(0.5, PostponedGreedy("seller")), (0.5, PostponedGreedy("buyer"))]

    def guarantee(self, setting: Setting, holds: Assumptions) -> float | None:
        return 1 / 4 if self.coin is None and holds.leave_in_order and holds.no_singles else None

    def _bid(self, pool: Pool) -> None:
        (members, weights, _), self._bid_at = pool.revealed, pool.time
        self.prices, sellers = self._prices.of(pool), members[:, 0]
        rows = sellers - pool.forgotten.vertices
        margins = np.where(sellers < pool.time, weights - self.prices[rows], 0.0)
        if len(margins) and margins.max() > 0:
            best = margins.argmax()
            self._partners[int(sellers[best])] = pool.time
            self.prices[rows[best]] = weights[best]

    def _settle(self, pool: Pool) -> list[tuple[int, int]]:
        """The critical vertices that sell, each with its buyer."""
        sellers, sales = np.array(sorted(self._partners), np.int32), []
        for vertex in sellers[time_left(pool, sellers) == 0].tolist():
            partner = self._partners.pop(vertex)
            sells = self._sells[vertex] if vertex in self._sells else self._toss()
            self._sells[partner] = not sells
            if sells:
                sales.append((vertex, partner))
        known = np.array([*self._partners, *self._sells], np.int32)
        waiting = set(known[time_left(pool, known) > 0].tolist())
        self._partners = {v: x for v, x in self._partners.items() if v in waiting}
        self._sells = {v: x for v, x in self._sells.items() if v in waiting}
        return sales

    def _toss(self) -> bool:
        return self._rng.random() < 0.5 if self.coin is None else self.coin == "seller"
