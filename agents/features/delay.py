"""What waiting costs, risks and may bring, as `adaptive` sees it. The network corrects that.

This depends on who was served, so a trainer cannot find it in advance. It is found once after each
fit of the prices, at several ages of each vertex. Times are in the unit of `pool.now`.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.features.pool import URGENT, Graph, Rows, View
from baselines.adaptive.delay import Delay
from baselines.adaptive.offers import CURVE_POINTS, OPEN_SEAT
from baselines.adaptive.pace import Pace
from baselines.adaptive.predictor import PricePredictor, share_for
from baselines.adaptive.risk import RISK_RECENT
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members, Records, record
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.base.waiting import charge
from hypermatch_env.offline.disjoint import size_of

DELAY_COLUMNS = 11

_AGES = 6  # A vertex is described at this many ages, evenly spread.
_LATEST = 100
_FIRST_FEW = 4  # Nobody is released until this times k have arrived, or some edge has had a gain.
_TURNOVER = 8  # A large pool weighs a commit against waiting for its size over this, in steps.
_CLEAR = 1 / 30  # An edge with less at stake than this gets only a share of the network's own term.

OUTLOOK = record(
    oldest=np.float64,  # the last of the `_AGES`
    usual_wait=np.float64,  # in steps; 0 until some edge has had a gain
    hazard=np.float64,  # the rate at which all recent vertices have withdrawn
    first_hazard=np.float64,  # the mean hazard of the `_LATEST` vertices, as they arrived
    withdrawals=np.float64,  # the number of withdrawals that hazards were learnt from
    curve=(np.float64, CURVE_POINTS),  # the curve of `Offers`
)
"""What the vertices of a pool share."""

PROSPECT = record(
    hazard=(np.float64, _AGES),  # the rate at which the vertex withdraws, at each age
    reservation=(np.float64, _AGES),  # the value at which its waiting just breaks even
    stay=(np.float64, _AGES),  # the steps that it is expected to stay on, if it is never due
    scale=np.float64,  # its scale on the curve
    beyond=np.float64,  # the part of the curve that is out of its reach
)
"""What each vertex has of its own."""


class Prospects:
    """Describes vertices by what one pool's past says of delay.

    Args:
        pool: That pool.
        predictor: The predictor as of its last fit.
        last_seen: A `LAST_SEEN` for each vertex of the past.
        gap: The mean time from one arrival to the next.

    Attributes:
        outlook: An array of one `OUTLOOK`.
    """

    def __init__(
        self, pool: Pool, predictor: PricePredictor, last_seen: Records, gap: float
    ) -> None:
        self.outlook, self._delay, self._predictor = np.zeros(1, OUTLOOK), None, predictor
        if not (predictor.mean and len((recent := predictor.recent_in(pool)).gains)):
            return
        self._delay = delay = Delay(pool, predictor, recent, last_seen, gap)
        timing, outlook = pool.past.timing[-RISK_RECENT:], self.outlook[0]
        withdrew, waited = timing["withdrawal"] < math.inf, last_seen["waited"][-RISK_RECENT:]
        stays = np.where(withdrew, timing["withdrawal"] - timing["arrival"], waited)
        outlook.oldest, outlook.usual_wait = max(stays.max(), gap), delay.usual_wait
        outlook.withdrawals, outlook.curve = withdrew.sum(), delay.offers.curve
        outlook.hazard = withdrew.sum() / (stays.sum() + gap)
        latest = np.arange(len(last_seen))[-_LATEST:]
        odds = delay.risk.odds(pool, latest, np.zeros(len(latest)), gap)
        outlook.first_hazard = odds.mean() / gap

    def of(self, pool: Pool, rows: Ints, pace: Pace) -> Records:
        """A `PROSPECT` for each of some rows of the past."""
        found, delay = np.zeros(len(rows), PROSPECT), self._delay
        if delay is None or not len(rows):
            return found
        predicted = self._predictor.predict(pool, rows)
        ages = np.linspace(0, self.outlook[0].oldest, _AGES)
        each = rows.repeat(_AGES), predicted.repeat(_AGES), np.tile(ages, len(rows))
        vertices = delay.waiting(pool, *each, pace)
        found["hazard"] = vertices.risks.reshape(-1, _AGES) / pace.step
        found["reservation"] = delay.offers.reservation_prices(vertices).reshape(-1, _AGES)
        found["stay"] = delay.steps_to_stay(ages, pace.mean)
        found["scale"], found["beyond"] = delay.offers.reach(predicted)
        return found


class Waits(NamedTuple):
    """The next step of waiting, for the vertices of some pools. Each array is (vertices,)."""

    prices: Floats  # `adaptive`'s price, in the unit of the weights
    costs: Floats  # what the step costs, in that unit
    odds: Floats  # the odds of withdrawing in it
    later_odds: Floats  # the same at a higher age
    graces: Floats  # the steps that are still free


def waits_of(view: View, features: Records, outlooks: Records) -> Waits:
    """Read the vertices' prospects at their present ages."""
    timing, own = features["timing"], features["prospect"]
    steps = view.by_vertex(view.pools["step"])
    waited = view.by_vertex(view.pools["now"]) - timing["arrival"]
    places = waited / view.by_vertex(outlooks["oldest"].clip(1e-9)) * (_AGES - 1)
    hazards, later, reservations, stays = (
        _between(own[name], places + ahead)
        for name, ahead in (("hazard", 0), ("hazard", 1), ("reservation", 0), ("stay", 0))
    )
    ahead = np.minimum(np.minimum(view.time_left, view.by_vertex(view.pools["to_come"])), stays)
    shares = share_for(ahead / view.by_vertex(outlooks["usual_wait"].clip(1)))
    prices = np.minimum(features["price"] * features["unit"] * shares, reservations)
    grace = (timing["grace"] - waited).clip(0)
    # Until some edge has had a gain, a cost says nothing. Only after a while is waiting hopeless.
    first_few = _FIRST_FEW * view.by_vertex(view.pools["k"])
    is_new = (features["unit"] == 0) & (features["fitted_at"] < first_few)
    costs = charge(timing["wait_cost"], grace, steps) * (view.time_left > 0) * ~is_new
    return Waits(prices, costs, steps * hazards, steps * later, grace / steps)


def with_delay(
    graph: Graph, view: View, features: Records, outlooks: Records, waits: Waits
) -> tuple[Graph, Floats]:
    """Fill in a graph's `costs` and `stakes`, and its pools' `horizon`.

    It also returns the further inputs, as an array (`DELAY_COLUMNS`, vertices).
    """
    pools, own = view.pools, features["prospect"]
    steps, units = view.by_vertex(pools["step"]), view.by_vertex(pools["unit"])
    pools["horizon"] = np.where(pools["small"], 1, np.maximum(pools["vertices"] / _TURNOVER, 1))
    costs, scales = (waits.costs / units).clip(max=1e3), own["scale"] / units
    by_vertex = graph.bases.astype(float), costs, waits.odds, scales, own["beyond"].copy()
    is_open = pools["early"].repeat(pools["edges"]) & (graph.edges[:, URGENT] == 0)
    stakes, curves = graph.stakes.copy(), np.ascontiguousarray(outlooks["curve"])
    _find_stakes(pools, graph.places, graph.gains, is_open, curves, *by_vertex, stakes)
    rates = steps / units * [features["timing"]["wait_cost"], features["wait_cost"]]
    shared = (steps * view.by_vertex(outlooks[name]) for name in ("hazard", "first_hazard"))
    odds = 50 * np.array([waits.odds, waits.later_odds, *shared])
    prospects = 100 * scales * view.by_vertex(curves[:, CURVE_POINTS // 2])
    counts = waits.graces, view.by_vertex(outlooks["withdrawals"]), prospects, 3 * graph.bases
    logs = np.log1p(np.vstack([100 * rates, odds, *counts]).clip(0, 3_000)) / 2
    columns = np.vstack([np.arcsinh(10 * costs), logs]) * view.by_vertex(pools["early"])
    return graph._replace(costs=costs.astype(np.float32), stakes=stakes), columns


def _between(values: Floats, places: Floats) -> Floats:
    """Interpolate each row of `values` (vertices, ages) at a place among its columns."""
    places, rows = places.clip(0, _AGES - 1), np.arange(len(places))
    below = np.minimum(places.astype(np.intp), _AGES - 2)
    return values[rows, below] * (below + 1 - places) + values[rows, below + 1] * (places - below)


@lean_kernel
def _find_stakes(
    pools: Records,
    places: Members,
    gains: Rows,
    is_open: Flags,
    curves: Floats,
    prices: Floats,
    costs: Floats,
    odds: Floats,
    scales: Floats,
    beyond: Floats,
    stakes: Rows,
) -> None:
    """Write what each open edge may lose and gain over the horizon, as in `Offers.are_ripe`."""
    for index in range(len(pools)):
        pool, curve = pools[index], curves[index]
        for edge in range(pool.first_edge, pool.first_edge + pool.edges):
            if not is_open[edge]:
                continue
            size, surplus, loss, prospect = size_of(places, edge), gains[edge] + 0.0, 0.0, 0.0
            for v in places[edge, :size]:
                surplus -= prices[v]
            surplus = max(surplus, 0.0)
            to_beat = surplus if size >= pool.k else OPEN_SEAT * surplus
            for v in places[edge, :size]:
                chance = 1 - (1 + odds[v]) ** -pool.horizon
                loss += pool.horizon * costs[v] + chance * (prices[v] + surplus)
                if scales[v] > 0:
                    value = prices[v] + to_beat
                    at = min(CURVE_POINTS * value / (value + scales[v]), CURVE_POINTS - 1.001)
                    height = curve[int(at)] + (curve[int(at) + 1] - curve[int(at)]) * (at % 1)
                    prospect += pool.horizon * scales[v] * max(height - beyond[v], 0.0)
                else:  # Nothing is known to come, so waiting is taken to lose.
                    loss += _CLEAR
            prospect = min(prospect, 1.0)
            stakes[edge, 0], stakes[edge, 1] = -loss, prospect
            stakes[edge, 2] = min((loss + prospect) / _CLEAR, 1.0)
