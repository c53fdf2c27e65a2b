"""When to fill a large lobby, whose gain does not grow with the number of its members.

There a vertex's price says little: a party of one and a party of five are both one vertex, and the
errors of many prices add up. So a whole edge is held against a bar. A fuller pool makes better
lobbies, and costs more. The two balance when what a lobby lacks of the best gain is about what the
pool loses by waiting, from one lobby to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.adaptive.recent import first_revealed_by
from baselines.planner import plan_by_matching, releases_besides
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Flags, Ints, Records
from hypermatch_env.engine.player import NO_EDGES

_LEAST_K = 5  # In smaller groups, prices do better.
_RECENT, _MOST_EDGES = 400, 20_000  # It learns from so many of the latest vertices, and edges.
_BEST, _GOOD = 0.99, 0.8  # These quantiles of the gains are the best one, and a good one.
_BALANCE = 0.6  # A lobby may lack this share of the pool's loss.
_LAST_PART = 0.25  # A vertex gives up its part of the bar over this last share of its wait.


class Lobbies(NamedTuple):
    """What the recent past says of a market of lobbies."""

    best: float  # the gain of a lobby that is as good as any
    size: float  # the members of a good lobby
    hazard: float  # the rate at which a waiting vertex is lost, by withdrawing or falling due

    @classmethod
    def of(cls, pool: Pool, last_seen: Records) -> "Lobbies | None":
        """Measure the market, unless it is of another kind. `last_seen` is as for `Delay`."""
        if pool.setting.k < _LEAST_K or pool.setting.has_solo_costs:
            return None
        past, first = pool.past, max(len(last_seen) - _RECENT, 0)
        start = max(first_revealed_by(past.members, first), len(past.gains) - _MOST_EDGES)
        rows = start + np.flatnonzero(past.gains[start:] > 0)
        gains, sizes = past.gains[rows], (past.members[rows] >= 0).sum(axis=1)
        if not len(rows) or sizes.mean() < 3:
            return None
        if np.log(gains).std() > np.log(gains / sizes).std() + 1e-9:  # Gains grow with the members.
            return None
        timing, waited = past.timing[first:], last_seen["waited"][first:]
        is_lost = (timing["withdrawal"] < math.inf) | (timing["arrival"] + waited >= timing["due"])
        good, best = np.quantile(gains, [_GOOD, _BEST])
        return cls(best, sizes[gains >= good].mean(), is_lost.sum() / (waited.sum() or math.inf))

    def plan(self, pool: Pool, step: float, is_charged: Flags) -> Ints:
        """The commits, if the next arrival takes `step` and the marked vertices cost meanwhile."""
        costs, between = pool.wait_costs * is_charged, step * self.size
        loss = between * (costs.sum() + len(costs) * self.hazard * self.best / self.size)
        parts = np.minimum(pool.time_left / (_LAST_PART * pool.patience), 1.0)
        shares = np.where(pool.urgent, pool.total(parts) / (pool.places >= 0).sum(axis=1), 1.0)
        is_ripe = (pool.gains > 0) & (pool.gains >= (self.best - _BALANCE * loss) * shares)
        edges = plan_by_matching(pool.members, pool.gains * is_ripe, is_ripe)
        # Even a lobby of the first comers keeps each member waiting for half of the time between.
        is_idle = costs.mean() * between / 2 > self.best / self.size
        return np.append(edges, releases_besides(pool, edges, is_charged) if is_idle else NO_EDGES)
