"""Prices from the episode's own past: what earlier vertices proved to be worth.

They are the duals of the LP of what has been revealed, smoothed by an entropy term. That makes them
unique, and lets a few sweeps keep them up to date. Stored weights depend on these columns.
"""

import math

import numpy as np

from agents.graph import Rows, as_rows, size_of
from agents.planning import is_narrow
from agents.prospects import PROSPECT_COLUMNS, Prospects
from hypermatch_env.base.arrays import Floats, Ints, Members, record, widen
from hypermatch_env.engine.pool import Pool, Setting
from hypermatch_env.jit import lean_kernel

_EPISODE = record(
    mean_price=np.float32,
    gain_spread=np.float32,
    hidden=np.float32,
    estimated=np.float32,
    narrow=np.float32,
    log_d=np.float32,
    patience=np.float32,  # of the pool, as a share of d
    has_features=np.float32,
)
_OWN_COLUMNS = 4  # its price so far, and guesses from all, from 16 and from 4 earlier vertices
MARKET_COLUMNS = _EPISODE.itemsize // 4 + _OWN_COLUMNS + PROSPECT_COLUMNS

_TEMPERATURE = 0.12  # in units
_SWEEPS = 12
_RECALLED = 3000  # vertices
_NEIGHBOURS = 16


class Market:
    """Follows one episode."""

    def __init__(self, setting: Setting) -> None:
        n, d, kind = setting.n, setting.d, setting.deadline_kind
        self._prices, self._rates = np.zeros(n), np.zeros((n, 2))
        self._solved = self._guessed = self._counted = 0
        self._mean_rate = self._mean_price = 0.0
        self._moments = np.zeros(2)  # the sums of the gains and of their squares
        self._prospects = Prospects(setting)
        self._episode = row = np.zeros(1, _EPISODE)
        row["hidden"], row["estimated"] = kind == "hidden", kind == "estimated"
        row["narrow"], row["log_d"] = is_narrow(n, d), math.log(min(d, n, 300) / 10) / 2
        row["has_features"] = setting.feature_width > 0

    def columns(self, pool: Pool, unit: float) -> Rows:
        """A row for each vertex in the pool. `unit` is 0 until an edge of some gain is revealed."""
        past, setting, vertices = pool.past, pool.setting, pool.vertices
        arrived, per_unit = len(past.patience), 1 / unit if unit else 0.0
        costs = past.solo_costs if setting.has_solo_costs else np.ones(arrived)
        stop = max(arrived - setting.d, arrived // 2)  # later vertices have edges still to come
        first = max(stop - _RECALLED, 0)
        if unit and arrived >= self._solved + max(setting.d // 4, 2):
            self._solve(pool, unit)
            paid, total = self._prices[first:stop].sum(), costs[first:stop].sum()
            self._mean_rate = paid / total if total else 0.0
            self._mean_price = paid / max(stop - first, 1)
        new, self._guessed = vertices[vertices >= self._guessed], arrived
        scratch = np.empty(_NEIGHBOURS), np.empty(_NEIGHBOURS, np.int64)
        _guess(past.features, self._prices, costs, first, stop, new, self._rates, *scratch)
        rates = self._rates[vertices] if setting.feature_width else np.full(2, self._mean_rate)
        worth = np.empty((len(vertices), _OWN_COLUMNS + PROSPECT_COLUMNS))
        worth[:, 0], worth[:, 1] = self._prices[vertices], self._mean_rate * costs[vertices]
        worth[:, 2:4] = rates * costs[vertices, None]
        worth[:, 4:] = self._prospects.of(pool, new, self._prices, first, stop)
        self._episode["mean_price"] = math.asinh(self._mean_price * per_unit)
        self._episode["patience"] = pool.patience.mean() / setting.d
        episode = as_rows(self._episode).repeat(len(vertices), axis=0)
        return np.hstack([episode, np.arcsinh(worth * per_unit)], dtype=np.float32)

    def _solve(self, pool: Pool, unit: float) -> None:
        past, first = pool.past, max(self._solved - 2 * pool.setting.d, 0)
        self._solved, gains = len(past.patience), past.gains[self._counted :].clip(0)
        loads = np.empty(self._solved - first)
        _sweep(past.members, past.gains, _TEMPERATURE * unit, first, self._prices, loads)
        self._counted = len(past.gains)
        self._moments += gains.sum(), np.square(gains.clip(max=1e150)).sum()
        total, squares = self._moments
        spread = squares / total * self._counted / total - 1
        self._episode["gain_spread"] = math.sqrt(min(max(spread, 1e-4), 4.0))


@lean_kernel
def _sweep(
    members: Members, gains: Floats, temperature: float, first: int, prices: Floats, loads: Floats
) -> None:
    """Move the prices from vertex `first` on towards a load of 1 each, by Sinkhorn's scaling."""
    start = len(gains)
    while start and members[start - 1, size_of(members, start - 1) - 1] >= first:
        start -= 1
    for _ in range(_SWEEPS):
        for i in range(len(loads)):
            loads[i] = math.exp(-prices[first + i] / temperature) + 1e-30
        for edge in range(start, len(gains)):
            surplus, size = gains[edge], size_of(members, edge)
            for i in range(size):
                surplus -= prices[members[edge, i]]
            share = math.exp(min(surplus / temperature, 500.0))
            for i in range(size):
                if members[edge, i] >= first:
                    loads[members[edge, i] - first] += share
        for i in range(len(loads)):
            step = temperature * math.log(loads[i]) / members.shape[1]
            prices[first + i] = max(prices[first + i] + step, 0.0)


@lean_kernel
def _guess(
    features: Floats,
    prices: Floats,
    costs: Floats,
    first: int,
    stop: int,
    new: Ints,
    rates: Floats,
    gaps: Floats,
    nearest: Ints,
) -> None:
    """For each new vertex, the price per cost of the 16 and the 4 nearest of `first..stop-1`."""
    for index in range(len(new) if features.shape[1] else 0):
        vertex, found = widen(new[index]), 0
        for old in range(first, stop):
            gap = 0.0
            for column in range(features.shape[1]):
                gap += (features[vertex, column] - features[old, column]) ** 2
            if found < len(gaps) or gap < gaps[-1]:
                found = min(found + 1, len(gaps))
                at = found - 1
                while at and gaps[at - 1] > gap:
                    gaps[at], nearest[at], at = gaps[at - 1], nearest[at - 1], at - 1
                gaps[at], nearest[at] = gap, old
        paid = total = 0.0
        for rank in range(found):
            paid, total = paid + prices[nearest[rank]], total + costs[nearest[rank]]
            rates[vertex, 0] = paid / total if total > 0 else 0.0
            if rank < 4:
                rates[vertex, 1] = rates[vertex, 0]
