"""What the episode so far says about how easily each vertex finds partners."""

import math
from typing import NamedTuple

import numpy as np

from agents.geography import LIKENESS_COLUMNS, POSITION, add_trips, locate
from agents.graph import POOL, Graph, View, as_rows, describe, size_of
from agents.market import Market
from hypermatch_env.base.arrays import Floats, Ints, Members, Records, record, widen
from hypermatch_env.engine.pool import Pool, Setting
from hypermatch_env.jit import lean_kernel

HISTORY = record(
    offer_rate=np.float32,  # its edges of positive gain, per window of possible partners
    gain_rate=np.float32,
    best_offer=np.float32,
    windows=np.float32,  # of possible partners that it has met
    edge_rate=np.float32,  # this and the next two are of the whole episode so far
    extra_members=np.float32,
    mean_solo_cost=np.float32,
    earliness=np.float32,
    likeness=(np.float32, LIKENESS_COLUMNS),
)
HISTORY_COLUMNS = (HISTORY.itemsize + POSITION.itemsize) // 4

_TOTALS = record(
    vertices=np.int64, edges=np.int64, gain=np.float64, partners=np.float64, solo_cost=np.float64
)
_OFFERS = record(edges=np.float64, total=np.float64, best=np.float64)


class Memory(NamedTuple):
    """Sums over all that has been revealed."""

    totals: Records  # just one
    offers: Records  # per vertex: of its edges' gains per member
    likeness: Floats  # per vertex: how well it would have shared with earlier trips
    cloud: Floats  # the centre and the spread of all places
    market: Market | None = None


def make_memory(setting: Setting, with_market: bool) -> Memory:
    """For the start of an episode."""
    likeness = np.zeros((setting.n, LIKENESS_COLUMNS))
    sums = np.zeros(1, _TOTALS), np.zeros(setting.n, _OFFERS), likeness, np.zeros(3)
    return Memory(*sums, Market(setting) if with_market else None)


def graph_of(pool: Pool, memory: Memory | None) -> Graph:
    """A pool's graph: with a memory, which it updates, or from what an observation holds."""
    if memory is None:
        return _describe(pool, 0.0)
    (totals, offers, likeness, cloud, market), past, n = memory, pool.past, len(pool.vertices)
    history, positions = np.empty(n, HISTORY), np.zeros(n, POSITION)
    if past.features.shape[1] == 4:
        add_trips(past.features, totals["vertices"].item(), likeness, cloud)
        locate(past.features, pool.vertices, cloud, positions)
    unit = _catch_up(past.solo_costs, past.members, past.gains, totals, offers)
    _recall(totals, offers, likeness, pool.vertices, pool.setting.d, unit, history)
    graph = _describe(pool, unit)
    columns = [graph.vertices, as_rows(history), as_rows(positions)]
    if market:
        columns.append(market.columns(pool, unit))
    return Graph(np.concatenate(columns, axis=1), *graph[1:])


def _describe(pool: Pool, unit: float) -> Graph:
    sizes = len(pool.vertices), len(pool.ids), pool.to_come, pool.setting.d
    pools, places = np.array([(*sizes, unit)], POOL), pool.places.astype(np.int32)
    return describe(View(pools, pool.time_left, pool.patience, pool.solo_costs, places, pool.gains))


@lean_kernel
def _catch_up(
    solo_costs: Floats, members: Members, gains: Floats, all_totals: Records, offers: Records
) -> float:
    """Add what is new. Returns the mean gain per member after the first, or 0."""
    totals = all_totals[0]
    for vertex in range(totals.vertices, len(solo_costs)):
        totals.solo_cost += solo_costs[vertex]
    for edge in range(totals.edges, len(gains)):
        gain, size = max(gains[edge], 0.0), size_of(members, edge)
        totals.gain += gain
        totals.partners += max(size - 1, 1)
        for i in range(size):
            offer = offers[members[edge, i]]
            offer.edges += gain > 0
            offer.total += gain / size
            offer.best = max(offer.best, gain / size)
    totals.vertices, totals.edges = len(solo_costs), len(gains)
    return totals.gain / totals.partners if totals.gain > 0 else 0.0


@lean_kernel
def _recall(
    all_totals: Records,
    offers: Records,
    likeness: Floats,
    vertices: Ints,
    d: int,
    unit: float,
    rows: Records,
) -> None:
    totals, per_unit = all_totals[0], 1 / unit if unit > 0 else 0.0
    arrived = totals.vertices
    for place in range(len(vertices)):
        vertex, row = widen(vertices[place]), rows[place]
        offer, windows = offers[vertex], (min(vertex, d - 1) + arrived - vertex) / d
        row.offer_rate = math.log1p(offer.edges / windows) / 2
        row.gain_rate = math.log1p(offer.total * per_unit / windows)
        row.best_offer, row.windows = math.asinh(offer.best * per_unit), windows / 2
        row.edge_rate = math.log1p(totals.edges / max(arrived - d / 2, arrived / 2)) / 2
        row.extra_members = min(totals.partners / max(totals.edges, 1) - 1, 0.8)
        row.mean_solo_cost = math.log1p(totals.solo_cost / arrived * per_unit)
        row.earliness = 1 / math.sqrt(1 + vertex / 4)
        for i in range(likeness.shape[1]):
            row.likeness[i] = math.log1p((1 + 3 * (i % 3)) * d * likeness[vertex, i]) / 2
