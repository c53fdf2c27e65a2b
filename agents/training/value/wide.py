"""Labels for wide pools, which are planned by a matching."""

import numpy as np

from agents.features.pool import Graph, View
from agents.network import Output
from baselines.prices import smooth_prices
from hypermatch_env.base.arrays import Flags, Floats

_TEMPERATURE, _PASSES = 0.1, 2


def earnings(view: View, graph: Graph, output: Output, among: Flags, is_new: Flags) -> Floats:
    """For the vertices of some pools: the better of their price and of joining an edge.

    The other members must be paid their own prices, and the duals of the pool's LP at those. Where
    deadlines are seen, a price is for the edges to come, so only those of a new vertex count.
    """
    edges = np.flatnonzero(among.repeat(view.pools["edges"]) & (view.gains > 0))
    places, prices = view.places[edges], output.prices.astype(float)
    net, duals = graph.gains[edges] - np.append(prices, 0.0)[places].sum(axis=1), 0 * prices
    for _ in range(_PASSES):
        smooth_prices(places, net, _TEMPERATURE, 0, duals)
    paid, earned = np.append(duals, 0.0)[places], np.zeros(len(prices) + 1)
    counts = (is_new | view.by_vertex(view.pools["hidden"]))[places.max(axis=1)]
    surplus = (net - paid.sum(axis=1))[:, None] + paid
    np.maximum.at(earned, places[counts].ravel(), surplus[counts].ravel())
    return prices + earned[:-1]
