"""Play the `hindsight` runs whose networks have the inputs of run formats 1 and 2.

Nothing here is trained any more. Stored weights depend on every column, so none may change.
"""

import math
from typing import Any

import numpy as np

from agents.agent import Agent
from agents.features.partners import RIDE_TOTALS, SURPLUS_COLUMNS, BestPartners, add_rides
from agents.features.pool import Graph, Rows, as_rows, graph_of
from agents.features.rides import RIDE, RideFeatures
from agents.network import Output
from agents.planning import TEMPERATURE
from baselines.planner import (
    SMALL_POOL,
    SoftLimits,
    SoftPool,
    due_edges,
    plan_at_prices,
    plan_softly,
)
from baselines.prices import nearest_rates, price_scales, smooth_prices
from hypermatch_env import Pool, Setting
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members, Records, record, widen
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.engine.history import Totals
from hypermatch_env.engine.player import Plan
from hypermatch_env.engine.pool import PerVertex
from hypermatch_env.offline.disjoint import size_of
from hypermatch_env.offline.soft_maxima import MOST_VERTICES
from hypermatch_env.policy import set_by_reset

# A vertex's offers are its edges so far. Their gains are divided among their members.
_OFFERS = record(edges=np.float64, total=np.float64, best=np.float64)
_HISTORY = record(
    offer_rate=np.float32,  # the vertex's offers of positive gain, per d possible partners
    gain_rate=np.float32,  # their total gain, per d possible partners
    best_offer=np.float32,
    windows=np.float32,  # the possible partners that it has met, over d
    edge_rate=np.float32,  # the episode's edges per arrival
    extra_members=np.float32,  # the episode's mean edge size, less 2
    mean_solo_cost=np.float32,
    earliness=np.float32,  # 1 for the first arrival, and falling towards 0
)
_TEMPERATURE = 0.12  # The LP is smoothed at this many units of weight.
_MOST_RECENT = 3_000  # A vertex is compared with at most this many earlier ones.


class Format1Agent(Agent):
    """Reads each vertex's offers and its ride, and plans as `reopt` at the network's gains."""

    decisions = "deadline"
    _d = set_by_reset()

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        self._begin(setting)

    def _begin(self, setting: Setting) -> None:
        self._d, self._totals = setting.d, Totals()
        self._offers, self._rides = PerVertex(dtype=_OFFERS), RideFeatures()

    def see(self, pool: Pool) -> Graph:
        if pool.setting.d != self._d:  # A dispatcher revises its estimate of `d` as it goes.
            self._begin(pool.setting)
        new = slice(max(self._totals.edges - pool.forgotten.edges, 0), None)
        _add_offers(pool.past.members[new], pool.past.gains[new], self._offers.of(pool))
        self._totals = self._totals.through(pool.past, pool.forgotten)
        unit = self._totals.positive_gain / max(self._totals.partners, 1)
        graph = graph_of(pool, unit)
        columns = np.hstack([graph.vertices, *self._columns(pool, unit)], dtype=np.float32)
        return graph._replace(vertices=columns)

    def decide(self, pool: Pool, output: Output) -> int:
        edges = plan_at_prices(pool, output.gains.astype(float), pool.urgent, round_lp=True)
        return Plan(edges, pool.time + 1)

    def _columns(self, pool: Pool, unit: float) -> list[Rows | Floats]:
        """Blocks of columns, with a row per vertex. `unit` is 0 until some edge has had a gain."""
        history = np.empty(len(pool.vertices), _HISTORY)
        _describe(self._totals[:4], self._offers.of(pool), pool.vertices, self._d, unit, history)
        rides = as_rows(np.zeros(len(pool.vertices), RIDE))
        if pool.setting.feature_kind == "ride":
            rides = self._rides.describe(pool, pool.rows, self._rides.take_in(pool), self._d)
        return [as_rows(history), rides]


class Format2Agent(Format1Agent):
    """Also reads the smoothed LP prices of earlier vertices, and plans by soft values."""

    decisions = "any"

    def offered(self, pool: Pool) -> Flags:
        return due_edges(pool)

    def decide(self, pool: Pool, output: Output) -> int:
        gains, due = output.gains.astype(float), due_edges(pool)
        if not _has_small_pools(pool.setting) or len(pool.vertices) > MOST_VERTICES:
            return Plan(plan_at_prices(pool, gains * (pool.gains > 0), due), pool.time + 1)
        temperature = TEMPERATURE * math.exp(output.log_temperatures.mean())
        payoffs = (output.gains - output.corrections).astype(float)
        small_pool = SoftPool.of(pool, gains / temperature, due, SoftLimits())
        small_pool = small_pool._replace(payoffs=payoffs, temperature=temperature)
        return Plan(plan_softly(small_pool, len(pool.vertices))[1], pool.time + 1)

    def _begin(self, setting: Setting) -> None:
        super()._begin(setting)
        self._prices, self._rates = PerVertex(), PerVertex(2)
        self._has_rides = setting.has_solo_costs and setting.feature_kind == "ride"
        self._partners = BestPartners.empty(setting.d if self._has_rides else 0)
        self._ride_totals = np.zeros(1, RIDE_TOTALS)
        self._priced_at = self._rated = 0  # Both count arrivals.
        self._mean_rate = self._mean_price = self._gain_spread = 0.0

    def _columns(self, pool: Pool, unit: float) -> list[Rows | Floats]:
        setting, arrived, per_unit = pool.setting, pool.arrived, 1 / unit if unit else 0.0
        stop = max(max(arrived - setting.d, arrived // 2) - pool.forgotten.vertices, 0)
        settled = slice(max(stop - _MOST_RECENT, 0), stop)  # Later vertices have edges to come.
        if unit and arrived >= self._priced_at + max(setting.d // 4, 2):
            self._update_prices(pool, unit, settled)
        new, self._rated = pool.rows[pool.vertices >= self._rated], arrived
        episode = (
            math.asinh(self._mean_price * per_unit),
            self._gain_spread,
            setting.deadline_kind == "hidden",
            setting.deadline_kind == "estimated",
            _has_small_pools(setting),
            math.log(min(setting.d, setting.n, 300) / 10) / 2,
            pool.patience.mean() / setting.d,
            setting.feature_width > 0,
        )
        values = np.hstack([self._guesses(pool, new, settled), self._surplus(pool, new, settled)])
        shared = np.tile(episode, (len(pool.vertices), 1))
        return [*super()._columns(pool, unit), shared, np.arcsinh(values * per_unit)]

    def _update_prices(self, pool: Pool, unit: float, settled: slice) -> None:
        first = max(self._priced_at - 2 * self._d - pool.forgotten.vertices, 0)
        prices, totals, self._priced_at = self._prices.of(pool), self._totals, pool.arrived
        smooth_prices(pool.past.members, pool.past.gains, _TEMPERATURE * unit, first, prices)
        scale = price_scales(pool)[settled].sum()
        self._mean_rate = prices[settled].sum() / scale if scale else 0.0
        self._mean_price = prices[settled].sum() / max(len(prices[settled]), 1)
        gain = totals.positive_gain
        spread = totals.squared_gain / gain * totals.edges / gain - 1
        self._gain_spread = math.sqrt(min(max(spread, 1e-4), 4.0))

    def _guesses(self, pool: Pool, new: Ints, settled: slice) -> Floats:
        """Each vertex's price so far, and guesses of it from all, 16 and 4 earlier vertices."""
        prices, rates, scales = self._prices.of(pool), self._rates.of(pool), price_scales(pool)
        guesses = np.full((len(pool.vertices), 4), self._mean_rate)
        if pool.setting.feature_width:
            nearest = nearest_rates(pool.past.features, prices, scales, new, settled, 16)
            rates[new] = nearest[:, [15, 3]]
            guesses[:, 2:] = rates[pool.rows]
        guesses *= scales[pool.rows, None]
        guesses[:, 0] = prices[pool.rows]
        return guesses

    def _surplus(self, pool: Pool, new: Ints, settled: slice) -> Floats:
        """Each ride's expected surplus. Vertex v keeps its partners in the slot v % d."""
        if not self._has_rides:
            return np.zeros((len(pool.vertices), SURPLUS_COLUMNS))
        add_rides(pool, self._ride_totals)
        among = slice(max(settled.start, settled.stop - max(16 * self._d, 300)), settled.stop)
        slots = (new + pool.forgotten.vertices) % self._d
        self._partners.find(pool, new, slots, among, self._prices.of(pool), self._ride_totals)
        ahead = np.minimum(pool.time_left, pool.to_come)
        return self._partners.expected_surplus(pool.vertices % self._d, ahead)


def _has_small_pools(setting: Setting) -> bool:
    return min(setting.n, setting.d) <= SMALL_POOL


@lean_kernel
def _add_offers(members: Members, gains: Floats, offers: Records) -> None:
    for edge in range(len(gains)):
        gain, size = max(gains[edge], 0.0), size_of(members, edge)
        for i in range(size):
            offer = offers[members[edge, i]]
            offer.edges += gain > 0
            offer.total += gain / size
            offer.best = max(offer.best, gain / size)


@lean_kernel
def _describe(
    totals: Any, offers: Records, vertices: Ints, d: int, unit: float, rows: Records
) -> None:
    (arrived, edges, solo_cost, partners), per_unit = totals, 1 / unit if unit > 0 else 0.0
    for place in range(len(vertices)):
        vertex, row = widen(vertices[place]), rows[place]
        offer, windows = offers[vertex - arrived], (min(vertex, d - 1) + arrived - vertex) / d
        row.offer_rate = math.log1p(offer.edges / windows) / 2
        row.gain_rate = math.log1p(offer.total * per_unit / windows)
        row.best_offer, row.windows = math.asinh(offer.best * per_unit), windows / 2
        row.edge_rate = math.log1p(edges / max(arrived - d / 2, arrived / 2)) / 2
        row.extra_members = min(partners / max(edges, 1) - 1, 0.8)
        row.mean_solo_cost = math.log1p(solo_cost / arrived * per_unit)
        row.earliness = 1 / math.sqrt(1 + vertex / 4)
