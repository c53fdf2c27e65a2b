"""Labels for large pools, which are planned by a matching.

A vertex's label is what it is worth at the next decision, not counting the edges that it has now.
Where commits may come early, an edge's label is what waiting adds to it: the most by which a new
edge improves on it or, if a member withdraws, what the others are worth less its gain.
"""

from typing import NamedTuple

import numpy as np

from agents.features.pool import Graph, View
from agents.network import Output
from baselines.prices import smooth_prices
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members

_TEMPERATURE, _PASSES = 0.1, 2  # These set how the duals of a pool's LP are smoothed.
_LEAST_SURPLUS = -0.3  # An edge contends for the matching if its surplus at the duals exceeds this.


class Worth(NamedTuple):
    """What the vertices of some pools are worth, in each pool's unit."""

    alone: Floats  # [vertices] This is the price, or what a new edge offers if that is more.
    in_pool: Floats  # [vertices] This is the price plus the dual in the pool's LP.
    gained: Floats  # [vertices] This is the most that a new edge of the vertex adds to the pool.
    contenders: Ints  # These edges, of large pools that may commit early, are to be labelled.


def worth_of(view: View, graph: Graph, output: Output, among: Flags, is_new: Flags) -> Worth | None:
    """The worth of the vertices in the pools `among`, or None if there are no such pools.

    An edge offers a member what is left once the others have been paid their prices, and what
    their other edges offer them.
    """
    if not among.any():
        return None
    pools, prices = view.pools, output.prices.astype(float)
    prices = np.where(graph.costs > 0, prices.clip(0), prices)  # It would be released.
    edges = np.flatnonzero(among.repeat(pools["edges"]) & (view.gains > 0))
    places, duals = view.places[edges], 0 * prices
    net = graph.gains[edges] - np.append(prices, 0.0)[places].sum(axis=1)
    for _ in range(_PASSES):
        smooth_prices(places, net, _TEMPERATURE, 0, duals)
    surplus, newest = net - np.append(duals, 0.0)[places].sum(axis=1), places.max(axis=1)
    # An agent that commits all it can under hidden deadlines needs prices that count every edge.
    counts = (is_new | view.by_vertex(pools["hidden"] & ~pools["early"]))[newest]
    paid = _duals_without(places, surplus, duals)[counts]
    added, (earned, gained) = net[counts] - paid.sum(axis=1), np.zeros((2, len(prices) + 1))
    np.maximum.at(earned, places[counts].ravel(), (added[:, None] + paid).ravel())
    np.maximum.at(gained, places[counts].ravel(), added.repeat(places.shape[1]))
    is_weighed = view.by_vertex(pools["early"] & ~pools["small"])[newest]
    contenders = edges[is_weighed & (surplus > _LEAST_SURPLUS)]
    return Worth(prices + earned[:-1], prices + duals, gained[:-1], contenders)


def _duals_without(places: Members, surplus: Floats, duals: Floats) -> Floats:
    """An array [edges, k] of what each member's dual would be without that edge.

    A member's own dual includes its share of the edge. Paying that out too would leave prices
    about an eighth too low.
    """
    shares = np.exp((surplus / _TEMPERATURE).clip(max=50))[:, None] * (places >= 0)
    totals = np.bincount(places.ravel() % (len(duals) + 1), shares.ravel(), len(duals) + 1)
    others = (totals[places] - shares).clip(1e-300)
    logs = np.log(others) + np.append(duals, 0.0)[places] / _TEMPERATURE
    return _TEMPERATURE * np.logaddexp(logs, 0) * (places >= 0)
