"""The edges that each vertex has been offered so far, and the episode's averages."""

import math
from typing import Any

import numpy as np

from agents.features.pool import Rows, as_rows
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Members, Records, record, widen
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.engine.history import Totals
from hypermatch_env.engine.pool import PerVertex
from hypermatch_env.offline.disjoint import size_of

HISTORY = record(
    offer_rate=np.float32,  # its edges of positive gain, per window of possible partners
    gain_rate=np.float32,
    best_offer=np.float32,
    windows=np.float32,  # of possible partners that it has met
    edge_rate=np.float32,  # this and the next two are of the whole episode so far
    extra_members=np.float32,
    mean_solo_cost=np.float32,
    earliness=np.float32,
)
_OFFERS = record(edges=np.float64, total=np.float64, best=np.float64)  # of gains per member


class HistoryFeatures:
    """Counts each vertex's offers through one episode."""

    def __init__(self) -> None:
        self._offers, self._counted = PerVertex(dtype=_OFFERS), 0

    def columns(self, pool: Pool, totals: Totals, unit: float) -> Rows:
        """A row of `HISTORY` for each vertex in the pool."""
        new, self._counted = max(self._counted - pool.forgotten.edges, 0), totals.edges
        offers, rows = self._offers.of(pool), np.empty(len(pool.vertices), HISTORY)
        _add_offers(pool.past.members[new:], pool.past.gains[new:], offers)
        _describe(totals[:4], offers, pool.vertices, pool.setting.d, unit, rows)
        return as_rows(rows)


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
