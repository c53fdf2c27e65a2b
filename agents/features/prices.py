"""What each vertex may be worth, by the smoothed LP prices of earlier ones."""

import math

import numpy as np

from agents.features.partners import SURPLUS_COLUMNS, ExpectedSurplus
from agents.features.pool import Rows, as_rows
from agents.planning import is_narrow
from baselines.prices import PastPrices
from hypermatch_env import Pool, Setting
from hypermatch_env.base.arrays import record
from hypermatch_env.engine.history import Totals
from hypermatch_env.engine.pool import PerVertex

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
PRICE_COLUMNS = _EPISODE.itemsize // 4 + _OWN_COLUMNS + SURPLUS_COLUMNS

_TEMPERATURE = 0.12  # in units
_RECALLED = 3000  # vertices


class PriceFeatures:
    """Keeps the smoothed prices of one episode, and describes the pool by them."""

    def __init__(self, setting: Setting) -> None:
        n, d, kind = setting.n, setting.d, setting.deadline_kind
        self._past, self._rates, self._surplus = (
            PastPrices(),
            PerVertex(2),
            ExpectedSurplus(setting),
        )
        self._rated, self._mean_rate, self._mean_price = 0, 0.0, 0.0
        self._episode = row = np.zeros(1, _EPISODE)
        row["hidden"], row["estimated"] = kind == "hidden", kind == "estimated"
        row["narrow"], row["log_d"] = is_narrow(n, d), math.log(min(d, n, 300) / 10) / 2
        row["has_features"] = setting.feature_width > 0

    def columns(self, pool: Pool, totals: Totals, unit: float) -> Rows:
        """A row for each vertex in the pool. `unit` is 0 until an edge of some gain is revealed."""
        setting, arrived, per_unit = pool.setting, pool.arrived, 1 / unit if unit else 0.0
        stop = max(max(arrived - setting.d, arrived // 2) - pool.forgotten.vertices, 0)
        settled = slice(max(stop - _RECALLED, 0), stop)  # later ones have edges still to come
        if unit and self._past.is_due(pool, max(setting.d // 4, 2)):
            self._update(pool, totals, unit, settled)
        prices, rates = self._past.of(pool), self._rates.of(pool)
        new, self._rated = pool.rows[pool.vertices >= self._rated], arrived
        if setting.feature_width:
            rates[new] = self._past.rates_near(pool, new, settled, 16)[:, [15, 3]]
        worth = np.full((len(pool.vertices), _OWN_COLUMNS + SURPLUS_COLUMNS), self._mean_rate)
        worth[:, 2:4] = rates[pool.rows] if setting.feature_width else self._mean_rate
        worth[:, 1:4] *= pool.solo_costs[:, None] if setting.has_solo_costs else 1
        worth[:, 0], worth[:, 4:] = prices[pool.rows], self._surplus.of(pool, new, prices, settled)
        self._episode["mean_price"] = math.asinh(self._mean_price * per_unit)
        self._episode["patience"] = pool.patience.mean() / setting.d
        episode = as_rows(self._episode).repeat(len(pool.vertices), axis=0)
        return np.hstack([episode, np.arcsinh(worth * per_unit)], dtype=np.float32)

    def _update(self, pool: Pool, totals: Totals, unit: float, settled: slice) -> None:
        self._past.smooth(pool, _TEMPERATURE * unit)
        prices, gain = self._past.of(pool)[settled], totals.positive_gain
        self._mean_rate = self._past.mean_rate(pool, settled)
        self._mean_price = prices.sum() / max(len(prices), 1)
        spread = totals.squared_gain / gain * totals.edges / gain - 1
        self._episode["gain_spread"] = math.sqrt(min(max(spread, 1e-4), 4.0))
