"""The input of a planning agent: a pool, with what the episode's past says of each vertex.

No column has a unit of weight or of a feature, and time is measured in usual waits.

The past is fitted at times that no commit changes, and a vertex's features depend only on the last
fit and on its own arrival. So a trainer can find those of a whole instance in advance, and they are
the ones that the agent finds as it plays.

Stored weights depend on each column and its place. So a new column goes at the end, and each
network reads as many as it was made for.
"""

import math

import numpy as np

from agents.features.delay import DELAY_COLUMNS, PROSPECT, waits_of, with_delay
from agents.features.partners import SURPLUS_COLUMNS, Partners
from agents.features.pool import VERTEX_COLUMNS, Graph, Rows, View, describe
from agents.features.replay import best_factor, share_at_age
from agents.features.rides import UNITLESS, RideFeatures
from baselines.adaptive.predictor import MOST_WAITS, PricePredictor, share_for
from baselines.adaptive.recent import Recent, first_revealed_by
from baselines.planner import SMALL_POOL
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Records, record
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.engine.history import TIMING, Past
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.engine.pool import PerVertex
from hypermatch_env.offline.soft_maxima import MOST_VERTICES

_GROWTH, _LONGEST_GAP = 0.45, 100  # A fit is due when the past has grown by 45% or 100 arrivals.
_MOST_EDGES = 600  # Soft values are quick if a vertex's stay reveals up to this many edges.
_AHEADS = (0.2, 0.5)  # A ride's expected surplus is found for these shares of the usual wait.
_SPELLS = np.array([3, 12])  # The latest offers are averaged over these numbers of arrivals.
_SHARED_COLUMNS, _OWN_COLUMNS, _TIME_COLUMNS, _POOL_COLUMNS = 17, 11, 4, 6
_TREND_COLUMNS, _SIZE_COLUMNS = 2 * len(_SPELLS), 12
_RIDE_COLUMNS = len(UNITLESS) + SURPLUS_COLUMNS * len(_AHEADS) + 2
_FITTED_COLUMNS = _SHARED_COLUMNS + _OWN_COLUMNS + _RIDE_COLUMNS
PRICED_COLUMNS = VERTEX_COLUMNS + _FITTED_COLUMNS + _TIME_COLUMNS
"""The first so many columns are all that the network of a run of format version 3 reads."""
MARKET_COLUMNS = PRICED_COLUMNS + _POOL_COLUMNS + _TREND_COLUMNS + _SIZE_COLUMNS + DELAY_COLUMNS

_FEATURES = record(
    fitted_at=np.int64,  # the number of arrivals at the fit that these features come from
    unit=np.float64,  # the unit of weight, or 0 while no edge has had a gain
    price=np.float64,  # the price that `adaptive` predicts for the vertex, in that unit
    wait=np.float64,  # the usual wait in steps; under hidden deadlines, the longest seen
    factor=np.float64,  # the factor that `adaptive` puts on prices under hidden deadlines
    degree=np.float64,  # the mean number of edges that an arrival reveals
    stay=np.float64,  # about how many steps a vertex stays
    wait_cost=np.float64,  # the mean wait cost of the recent vertices
    timing=TIMING,  # the vertex's own; its `withdrawal` is never read
    prospect=PROSPECT,  # This depends on the commits, so the caller fills it in.
    trend=(np.float32, _TREND_COLUMNS),  # the offers of the last few arrivals, up to the vertex
    by_size=(np.float32, _SIZE_COLUMNS),  # how often edges of each size come, and what they gain
    small=np.bool_,  # whether the market's pools are small enough for soft values
    columns=(np.float32, _FITTED_COLUMNS),  # the inputs of the market, the vertex and its ride
)


class MarketFeatures:
    """Finds the features of one episode's vertices. Its first fit is at its first decision.

    Attributes:
        next_fit: The number of arrivals at which the next fit is due.
        predictor: The predictor of prices, as of the last fit.
    """

    def __init__(self) -> None:
        self.next_fit = 0
        self.predictor, self._rides, self._partners = PricePredictor(), RideFeatures(), Partners()
        self._known, self._market = PerVertex(dtype=_FEATURES), np.zeros(1, _FEATURES)

    def of(self, pool: Pool, rows: Ints) -> Records:
        """A record of features for each of some rows of the past."""
        self.catch_up(pool)
        known = self._known.of(pool)
        if len(stale := rows[known["fitted_at"][rows] != self._market["fitted_at"]]):
            known[stale] = self._describe(pool, stale.astype(np.int64))
        return known[rows]

    def catch_up(self, pool: Pool) -> None:
        """Make the fits that have fallen due, each on the past as it then was."""
        while (due := self.next_fit or pool.arrived) <= pool.arrived:
            due = min(max(due, pool.forgotten.vertices + 2), pool.arrived)
            if self.predictor.recent:
                self.predictor.describe(as_of(pool, due - 1))
            self._fit(as_of(pool, due))
            gap = max(self.predictor.window / 2, min(_GROWTH * due, _LONGEST_GAP))
            self.next_fit = due + math.ceil(gap)

    def _fit(self, pool: Pool) -> None:
        predictor, market = self.predictor, self._market[0]
        market.fitted_at = pool.arrived
        market.wait_cost = pool.past.timing["wait_cost"][-_LONGEST_GAP:].mean()
        if not (predictor.fit(pool) and (recent := predictor.recent)):
            market.wait = market.wait or pool.setting.d
            return
        rows, shares = slice(recent.first, None), recent.gains / recent.sizes
        predicted, is_hidden = predictor.predict(pool, rows), pool.setting.deadline_kind == "hidden"
        (share, share_spread), (span, _) = _moments(shares), _moments(recent.spans.astype(float))
        market.unit = unit = (predictor.mean + share) / 2
        market.wait = wait = predictor.span if is_hidden else _usual_wait(pool, recent, span)
        market.factor = best_factor(recent, predicted, predictor.span) if is_hidden else 0.0
        market.stay = stay = min(wait, 2 * span) if is_hidden else wait
        count = len(predicted)
        market.degree = degree = len(shares) / max(count - span, count / 2)
        market.by_size = _by_size(recent, shares / unit, degree)
        market.small = stay <= SMALL_POOL and degree * stay <= _MOST_EDGES
        settled = slice(recent.first, predictor.settled - pool.forgotten.vertices)
        cost, self._cost_spread = _moments(predictor.inputs(pool, rows)[0].ravel())
        self._mean_cost, sizes = cost or 1.0, np.bincount(recent.sizes) / len(shares)
        market.columns[:_SHARED_COLUMNS] = (
            predictor.mean / unit - 1,
            math.log1p(_moments(predictor.prices.of(pool)[settled])[1]),
            math.log1p(_moments(predicted)[1]),
            math.log1p(share_spread),
            min(self._cost_spread, 2.0),
            math.log1p(degree) / 2,
            min(float(sizes @ np.arange(len(sizes))), 5) - 2,
            sizes[-1],
            2 / math.sqrt(4 + len(shares)),
            min(wait / count, 1.0),
            math.log(min(max(stay, 1), 300) / 10) / 2,
            min(span / wait, 1.0),
            market.factor,
            market.small,
            is_hidden,
            pool.setting.deadline_kind == "estimated",
            pool.setting.feature_width > 0,
        )
        if pool.setting.feature_kind == "ride":
            self._spread = self._rides.take_in(pool)
            self._partners.fit(pool, predictor.settled, round(wait))

    def _describe(self, pool: Pool, rows: Ints) -> Records:
        predictor, features = self.predictor, self._market.repeat(len(rows))
        features["timing"] = pool.past.timing[rows]
        if not (unit := self._market[0].unit):
            return features
        predictor.describe(pool)
        costs, neighbours, _, offers = predictor.inputs(pool, rows)
        features["price"] = np.minimum(predictor.predict(pool, rows) / unit, 1e3)
        excess = costs / self._mean_cost - 1
        # One of the first arrivals has found only this share of a usual wait's vertices before it.
        met = np.minimum((rows + pool.forgotten.vertices) / features["wait"], 1.0)
        amounts = excess / (self._cost_spread + 1e-6), neighbours / unit, offers[:, 1:4] / unit
        own = np.arcsinh(np.concatenate([excess, *amounts, offers[:, ::4], met[:, None]], axis=1))
        features["columns"][:, _SHARED_COLUMNS:-_RIDE_COLUMNS] = own
        features["trend"] = self._trend(pool, rows, unit)
        if pool.setting.feature_kind == "ride":
            features["columns"][:, -_RIDE_COLUMNS:] = self._ride_columns(pool, rows, unit)
        return features

    def _trend(self, pool: Pool, rows: Ints, unit: float) -> Floats:
        """How many offers the arrivals up to each row revealed, and how good their best was."""
        latest = (rows[:, None] - np.arange(_SPELLS[-1])).clip(0)
        offers = self.predictor.inputs(pool, latest.ravel())[3][:, [0, 2]] / [2, unit]
        totals = offers.reshape(*latest.shape, 2).cumsum(axis=1)[:, _SPELLS - 1]
        return np.arcsinh(totals / _SPELLS[:, None]).reshape(len(rows), -1)

    def _ride_columns(self, pool: Pool, rows: Ints, unit: float) -> Floats:
        wait, partners = self._market[0].wait, self._partners
        self._rides.take_in(pool)
        where = self._rides.describe(pool, rows, self._spread, round(wait))[:, UNITLESS]
        aheads = [math.ceil(share * wait) for share in _AHEADS]
        surplus = partners.surplus(pool, rows, self.predictor.prices.of(pool), aheads)
        trips, lengths = pool.past.features[rows], np.full((len(rows), 2), partners.mean_length)
        lengths[:, 0] = np.hypot(*(trips[:, :2] - trips[:, 2:]).T) if partners.rate else 0.0
        amounts = np.concatenate([surplus, partners.rate / 4 * lengths], axis=1)
        return np.concatenate([where, np.arcsinh(amounts / unit)], axis=1)


def market_graph(view: View, features: Records, trends: Rows, outlooks: Records) -> Graph:
    """The graph of some pools. It sets their `d`, `unit` and `small`.

    Args:
        view: The pools.
        features: A record for each of their vertices, from `MarketFeatures`, with its `prospect`.
        trends: An array (pools, columns), with the `trend` of each episode's newest vertex.
        outlooks: An `OUTLOOK` for each pool. Only those that may commit early need one filled in.
    """
    pools, ages, waits = view.pools, view.ages, features["wait"]
    markets, is_hidden = features[pools["first_vertex"]], view.by_vertex(pools["hidden"])
    shares_of_d = np.minimum([ages, waits] / view.by_vertex(pools["d"]), 1.0)
    # Until some edge has had a gain, the unit is what ten steps of waiting cost.
    ten_steps = 10 * pools["step"] * markets["wait_cost"]
    units = np.where(markets["unit"] > 0, markets["unit"], ten_steps)
    pools["d"], pools["unit"] = markets["wait"].round() + 1, units
    # Early commits keep pools smaller than the market's waits suggest.
    pools["small"] = (markets["small"] | pools["early"]) & (pools["vertices"] <= MOST_VERTICES)
    left = np.where(is_hidden, np.maximum(waits - ages, 1), np.ceil(MOST_WAITS * waits))
    left = np.minimum(view.time_left, left).astype(np.int32)
    ahead = np.minimum(left, view.by_vertex(pools["to_come"]))
    if_hidden = features["factor"] * share_at_age(ages, waits) * (ahead > 0)
    bases = features["price"] * np.where(is_hidden, if_hidden, share_for(ahead / waits))
    patience = (left + ages + 1).astype(np.int32)
    prices = features["price"] * features["unit"]  # The network reads these in place of solo costs.
    shown = View(pools, left, patience, prices, view.places, view.gains)
    if pools["early"].any():
        step, units = waits_of(view, features, outlooks), view.by_vertex(units.clip(1e-300))
        # The network takes the step's cost off its price, and `adaptive` has already done so.
        early = ((step.prices + step.costs) * (step.prices > 0) / units).clip(max=1e3)
        graph = describe(shown, np.where(view.by_vertex(pools["early"]), early, bases))
        graph, delays = with_delay(graph, view, features, outlooks, step)
    else:
        graph, delays = describe(shown, bases), np.zeros((DELAY_COLUMNS, len(bases)))
    counts = np.log1p([pools["vertices"], pools["to_come"].clip(max=30)]) / 2
    shared = np.column_stack([pools["early"], pools["small"], *counts, trends, markets["by_size"]])
    later = [*np.arcsinh([bases, 2 * ages / waits]), *shares_of_d, *np.log1p([ages, left]) / 2]
    columns = graph.vertices, features["columns"], np.transpose(later), delays.T
    by_pool = shared.repeat(pools["vertices"], axis=0)
    return graph._replace(vertices=np.hstack([*columns, by_pool], dtype=np.float32))


def as_of(pool: Pool, arrived: int, past: Past | None = None) -> Pool:
    """The pool's past, or this one, as it was after so many arrivals. Nobody waits in it."""
    if arrived == pool.arrived and past is None:
        return pool
    first, past = pool.forgotten, past or pool.past
    revealed = first.edges + first_revealed_by(past.members, arrived - first.vertices)
    nobody = NO_EDGES, NO_EDGES, np.empty(0, np.bool_)
    return Pool(pool.setting, arrived - 1, *nobody, past, revealed, first)


def _by_size(recent: Recent, shares: Floats, degree: float) -> Floats:
    """Describe the pairs, the triples and the larger edges, given their gains per member.

    Each has the number that an arrival reveals, its median and its top gain per member, and how
    long its first member had waited. They tell whether a small group is worth holding for another.
    """
    columns, sizes, spans = np.zeros((3, _SIZE_COLUMNS // 3)), recent.sizes.clip(2, 4), recent.spans
    for size, row in enumerate(columns, 2):
        if len(own := np.sort(shares[sizes == size])):
            row[0] = math.log1p(4 * degree * len(own) / len(shares)) / 2
            row[1:3] = np.arcsinh(own[[len(own) // 2, len(own) * 19 // 20]])
            row[3] = math.log1p(spans[sizes == size].mean()) / 2
    return columns.ravel()


def _usual_wait(pool: Pool, recent: Recent, span: float) -> float:
    """The mean wait. An estimate is revised as time goes on, so it counts only once it is over."""
    patience = pool.past.patience[recent.first :]
    if pool.setting.deadline_kind == "estimated":
        patience = patience[np.arange(len(patience)) + patience <= len(patience)]
    return max(patience.sum() / max(len(patience), 1) - 1, span, 1.0)


@lean_kernel
def _moments(amounts: Floats) -> tuple[float, float]:
    """The mean of some amounts, and their standard deviation as a share of that."""
    mean = squares = 0.0
    for amount in amounts:
        mean += amount / len(amounts)
    for amount in amounts:
        squares += (amount / mean - 1) ** 2 if mean > 0 else 0.0
    return mean, math.sqrt(squares / max(len(amounts), 1))
