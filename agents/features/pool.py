"""A pool as the network reads it: a row of numbers per vertex and per live edge.

Gains and costs are divided by a unit that is itself measured on what has been revealed, so nothing
here changes with the unit of weight.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Members, Records, record, widen
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.offline.disjoint import size_of

Rows = NDArray[np.float32]

# Belief propagation runs once for each charge: the price of a vertex with its whole wait ahead, or
# a multiple of its base price if it has one. Prices and the temperature are in units of weight.
_CHARGES, _BASE_CHARGES = (0.4, 1.4), (0.6, 1.3)
_ROUNDS, _TEMPERATURE = 8, 0.4
_NO_STAKES = np.array([[0, 0, 1]], np.float32)

VERTEX = record(
    ahead=np.float32,  # the arrivals that the vertex will still see, as a share of d - 1
    root_ahead=np.float32,
    critical=np.float32,
    patience_left=np.float32,
    log_solo_cost=np.float32,
    has_solo_cost=np.float32,
    inverse_d=np.float32,
    crowding=np.float32,  # the vertices in the pool, as a share of d
    to_come=np.float32,
    best_gain=np.float32,
    best_gain_per_member=np.float32,
    log_degree=np.float32,
    demand=(np.float32, len(_CHARGES)),  # how much its edges want the vertex, at each trial price
)
EDGE = record(
    soft_gain=np.float32,
    clipped_gain=np.float32,
    extra_members=np.float32,
    urgent=np.float32,
    least_ahead=np.float32,
    mean_ahead=np.float32,
    priced_gain=(np.float32, len(_CHARGES)),
    log_odds=(np.float32, len(_CHARGES)),  # the log odds that the edge is in a good matching
    chance=(np.float32, len(_CHARGES)),
)
VERTEX_COLUMNS, EDGE_COLUMNS = VERTEX.itemsize // 4, EDGE.itemsize // 4
URGENT = EDGE.names.index("urgent")

POOL = record(
    vertices=np.int64,  # the number of vertices in the pool
    edges=np.int64,  # the number of its live edges
    to_come=np.int64,
    d=np.int64,
    unit=np.float64,  # the unit of weight; if it is 0, `describe` measures it on the pool itself
    first_vertex=np.int64,  # the pool's first row in the arrays of pools that lie side by side
    first_edge=np.int64,
    k=np.int64,
    now=np.float64,  # the present moment, as in `Pool`
    step=np.float64,  # the time to expect until the next arrival
    horizon=np.float64,  # the steps of waiting that an early commit is weighed against
    hidden=np.bool_,  # whether deadlines are hidden
    early=np.bool_,  # whether the agent weighs committing an edge before it is due
    small=np.bool_,  # whether the pool is small enough for soft values
)


class Graph(NamedTuple):
    """The network's input, for pools side by side. Amounts are in each pool's unit of weight."""

    vertices: Rows  # (vertices, columns)
    edges: Rows  # (edges, EDGE_COLUMNS)
    places: Members  # (edges, k) each edge's rows of `vertices`, padded with -1
    gains: Rows  # (edges,)
    scales: Rows  # (vertices,) the factor on the network's price; 0 if no arrival is ahead
    bases: Rows  # (vertices,) the base price, which the network corrects
    costs: Rows  # (vertices,) what waiting for the next arrival costs, which lowers the price
    # (edges, 3) An edge's correction is the sum of three terms, each of which the network scales:
    # what it may lose by waiting, what it may gain, and room for the network's own opinion.
    stakes: Rows
    sizes: Ints  # (pools,) the number of vertices in each pool


class View(NamedTuple):
    """The arrays that a `Pool` and an observation both hold, for pools side by side."""

    pools: Records  # (pools,) records of `POOL`
    time_left: Ints  # (vertices,)
    patience: Ints  # (vertices,)
    solo_costs: Floats  # (vertices,)
    places: Members  # (edges, k) each edge's rows among all the vertices, padded with -1
    gains: Floats  # (edges,)

    @property
    def ages(self) -> Ints:
        """The steps that each vertex has waited."""
        return self.patience - self.time_left - 1

    def by_vertex(self, values: NDArray[Any]) -> NDArray[Any]:
        """Repeat each pool's entry of `values` for each of its vertices."""
        return values.repeat(self.pools["vertices"])


def join(graphs: Sequence[Graph]) -> Graph:
    """Put graphs side by side."""
    vertices, edges, _, *others = zip(*graphs, strict=True)
    k = max(g.places.shape[1] for g in graphs)
    places, row = np.full((sum(map(len, edges)), k), -1, np.int32), 0
    for graph in graphs:
        places[row : row + len(graph.places), : graph.places.shape[1]] = graph.places
        row += len(graph.places)
    sizes = np.array([(len(g.vertices), len(g.edges)) for g in graphs], np.int32)
    offsets = np.repeat(sizes[:, 0].cumsum() - sizes[:, 0], sizes[:, 1]).astype(np.int32)
    places += offsets[:, None] * (places >= 0)
    joined = np.concatenate(vertices), np.concatenate(edges), places, *map(np.concatenate, others)
    return Graph._make(joined)


def lay_out(pools: Records) -> Records:
    """Set `first_vertex` and `first_edge`, for pools that lie side by side in this order."""
    pools["first_vertex"] = pools["vertices"].cumsum() - pools["vertices"]
    pools["first_edge"] = pools["edges"].cumsum() - pools["edges"]
    return pools


def view_of(pool: Pool, unit: float = 0.0) -> View:
    """The view of a single pool."""
    sizes = len(pool.vertices), len(pool.ids), pool.to_come, pool.setting.d
    later = pool.setting.k, pool.now, 1.0, 1.0, pool.setting.deadline_kind == "hidden", False, False
    pools = np.array([(*sizes, unit, 0, 0, *later)], POOL)
    places = pool.places.astype(np.int32)
    return View(pools, pool.time_left, pool.patience, pool.solo_costs, places, pool.gains)


def graph_of(pool: Pool, unit: float = 0.0) -> Graph:
    """A pool's graph, from no more than an observation holds."""
    return describe(view_of(pool, unit))


def describe(view: View, bases: Floats | None = None) -> Graph:
    """The graph of some pools. `bases` are prices in units, for the network to correct."""
    pools, time_left, patience, solo_costs, places, gains = view
    n, (m, k) = len(time_left), places.shape
    vertices, edges = np.zeros(n, VERTEX), np.zeros(m, EDGE)
    scaled, scales = np.empty(m, np.float32), np.empty(n, np.float32)
    _measure_units(pools, solo_costs, places, gains)
    _describe_vertices(pools, time_left, patience, solo_costs, vertices, scales)
    _describe_edges(pools, places, gains, vertices, edges, scaled)
    prices = vertices["ahead"].astype(float) if bases is None else bases
    for trial, charge in enumerate(_CHARGES if bases is None else _BASE_CHARGES):
        scratch = np.empty(m), np.zeros((m, k)), np.zeros(n)
        _propagate(places, scaled, vertices, edges, trial, charge * prices, *scratch)
    added = np.zeros(n, np.float32) if bases is None else bases.astype(np.float32)
    amounts = scaled, scales, added, np.zeros(n, np.float32), _NO_STAKES.repeat(m, axis=0)
    return Graph(as_rows(vertices), as_rows(edges), places, *amounts, pools["vertices"])


def as_rows(records: Records) -> Rows:
    """View records of float32 fields as an array (records, columns)."""
    return np.ndarray((len(records), records.itemsize // 4), np.float32, records)


@lean_kernel
def _measure_units(pools: Records, solo_costs: Floats, places: Members, gains: Floats) -> None:
    """Give each pool that has no unit its mean gain per member after the first."""
    first_vertex = first_edge = 0
    for i in range(len(pools)):
        pool, total, count = pools[i], 0.0, 0.0
        for edge in range(first_edge, first_edge + pool.edges):
            total += abs(gains[edge])
            count += max(size_of(places, edge) - 1, 1)
        for v in range(first_vertex, first_vertex + pool.vertices * (total == 0)):
            total = max(total, solo_costs[v])
        if pool.unit == 0:
            pool.unit = total / max(count, 1.0) if total > 0 else 1.0
        first_vertex, first_edge = first_vertex + pool.vertices, first_edge + pool.edges


@lean_kernel
def _describe_vertices(
    pools: Records, time_left: Ints, patience: Ints, solo_costs: Floats, rows: Records, scales: Rows
) -> None:
    first = 0
    for i in range(len(pools)):
        pool = pools[i]
        for v in range(first, first + pool.vertices):
            row, solo, left = rows[v], min(solo_costs[v] / pool.unit, 50.0), widen(time_left[v])
            ahead = min(left, pool.to_come) / max(pool.d - 1, 1)
            row.ahead, row.root_ahead, row.critical = ahead, math.sqrt(ahead), left == 0
            row.patience_left = left / max(patience[v] - 1, 1)
            row.log_solo_cost, row.has_solo_cost = math.log1p(solo), solo > 0
            row.inverse_d, row.crowding = 5 / max(pool.d, 4), pool.vertices / pool.d
            row.to_come = min(pool.to_come / (2 * pool.d), 1.0)
            scales[v] = math.sqrt(ahead) * (1 + solo / 4)
        first += pool.vertices


@lean_kernel
def _describe_edges(
    pools: Records, places: Members, gains: Floats, vertices: Records, rows: Records, scaled: Rows
) -> None:
    first = 0
    for i in range(len(pools)):
        for edge in range(first, first + pools[i].edges):
            scaled[edge] = gain = min(max(gains[edge] / pools[i].unit, -1e6), 1e6)
            row, size, soft_gain = rows[edge], size_of(places, edge), math.asinh(gain)
            row.soft_gain, row.clipped_gain = soft_gain, min(max(gain, -8.0), 8.0) / 3
            row.extra_members, row.least_ahead = min(size, 5) - 2, 1.0
            per_member = math.asinh(gain / size) if size else 0.0
            for j in range(size):
                member = vertices[places[edge, j]]
                row.urgent = row.urgent or member.critical
                row.least_ahead = min(row.least_ahead, member.ahead)
                row.mean_ahead += member.ahead / size
                member.best_gain = max(member.best_gain, soft_gain)
                member.best_gain_per_member = max(member.best_gain_per_member, per_member)
                member.log_degree += 1
        first += pools[i].edges
    for v in range(len(vertices)):
        vertices[v].log_degree = math.log1p(vertices[v].log_degree) / 2


@lean_kernel
def _propagate(
    places: Members,
    gains: Rows,
    vertices: Records,
    edges: Records,
    trial: int,
    prices: Floats,
    factors: Floats,
    messages: Floats,
    totals: Floats,
) -> None:
    """Belief propagation over the pool's matchings, weighted by exp(priced gain / temperature).

    It tells each edge its odds of being in a good matching, and each vertex how much it is wanted.
    `messages`, from each edge to each member, and their `totals` by vertex start at 0.
    """
    for turn in range(_ROUNDS):
        for edge in range(len(edges)):
            row, size = edges[edge], size_of(places, edge)
            if turn == 0:
                priced = gains[edge]
                for i in range(size):
                    priced -= prices[places[edge, i]]
                row.priced_gain[trial] = math.asinh(priced)
                factors[edge] = math.exp(min(max(priced / _TEMPERATURE, -20.0), 20.0))
            odds = factors[edge]
            for i in range(size):
                odds /= 1 + max(totals[places[edge, i]] - messages[edge, i], 0.0)
            for i in range(size):
                v, before = places[edge, i], messages[edge, i]
                message = odds * (1 + max(totals[v] - before, 0.0))
                message = math.sqrt(message * before) if turn else message  # This damps it.
                messages[edge, i] = message
                totals[v] += message - before
            if turn == _ROUNDS - 1:
                row.log_odds[trial] = math.asinh(_TEMPERATURE * math.log(odds + 1e-30))
                row.chance[trial] = odds / (1 + odds)
    for v in range(len(totals)):
        vertices[v].demand[trial] = _TEMPERATURE * math.log1p(max(totals[v], 0.0)) / 2
