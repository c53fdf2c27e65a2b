"""Play the agent's own plans, and label each turn by the one that follows it."""

import sys
from collections.abc import Sequence

import numpy as np

from agents.features.pool import Graph, View
from agents.hyperparameters import Hyperparameters
from agents.network import Output
from agents.planning import LIMITS, options_of, plan_pools, terms_of
from agents.training.lockstep import Turn
from agents.training.value.samples import Labels, Samples, label_unit
from agents.training.value.small_pools import add_soft_values, begin_labels, finish_labels
from baselines.prices import smooth_prices
from hypermatch_env import Instance
from hypermatch_env.base.arrays import Flags, Floats, Ints

_LIMITS = LIMITS._replace(most_urgent=sys.maxsize)  # A small pool's labels assume soft values.
_TEMPERATURE, _PASSES = 0.1, 2  # These set how the duals of a large pool's LP are smoothed.


class Labeller:
    """Labels each vertex that waits with the value that it adds to the next decision.

    These are temporal-difference targets. A label stays 0 if no decision follows.
    """

    def __init__(
        self, instances: Sequence[Instance], options: Hyperparameters, rng: np.random.Generator
    ) -> None:
        # These three lists have an item for each turn. Their arrays have a row for each vertex.
        self._samples: list[Samples] = []
        self._estimates: list[Floats] = []  # A row predicts the label, or is NaN if served.
        self._next_rows: list[Ints] = []  # A row holds the vertex's row in the next turn, or -1.
        self._last: Turn | None = None
        self._options, self._rng = options, rng
        self._units = np.array([label_unit(x) for x in instances])
        self._patience = np.zeros((len(instances), max(x.n for x in instances)), np.int32)
        # [episodes, ages] This share of the vertices of an age leave before the next step.
        self._hazards = np.zeros((len(instances), max(x.d for x in instances)))
        for episode, x in enumerate(instances):
            leaving = np.bincount(x.patience - 1)
            self._patience[episode, : x.n] = x.patience
            self._hazards[episode, : len(leaving)] = leaving / leaving[::-1].cumsum()[::-1]

    def play(self, turn: Turn, graph: Graph, output: Output) -> tuple[Flags, Ints]:
        """Finish the last turn's labels and begin this one's. Returns the commits and waits."""
        view, pools = turn.view, turn.view.pools
        pools["unit"] /= self._units[turn.episodes]
        if self._last:
            self._finish(self._last, turn, graph, output)
        # A large pool waits a random number of steps, to get `states_per_wait` labels on average.
        longest = np.maximum(2 * pools["d"] // self._options.states_per_wait - 1, 1)
        steps = self._rng.integers(1, np.where(pools["small"] | pools["hidden"], 1, longest) + 1)
        obeys = self._rng.random(len(pools)) >= self._options.exploration
        planned = plan_pools(view, output, steps, _LIMITS)
        chosen = planned & obeys.repeat(pools["edges"])
        stays = np.append(view.time_left >= view.by_vertex(steps), False)
        stays[view.places[chosen]] = False
        vertex_labels = np.where(stays[:-1], 0, np.nan).astype(np.float32)
        labels = Labels(vertex_labels, np.full(len(chosen), np.nan, np.float32))
        terms, most = terms_of(pools, view.places, output), self._options.labelled_edges
        begin_labels(terms, self._surprises(turn), most, labels)
        values = np.append(output.prices.astype(float), 0.0)
        add_soft_values(terms, labels, values)
        values[view.places[planned]] = np.nan
        self._estimates.append(values[:-1] * view.by_vertex(pools["unit"]))
        self._samples.append(Samples(pools, graph, labels))
        self._last = turn
        return chosen, steps

    def samples(self) -> list[Samples]:
        """Pass later errors back to the labels, as in TD(lambda), and return the samples."""
        for turn, rows in reversed(list(enumerate(self._next_rows))):
            errors = self._samples[turn + 1].labels.vertices - self._estimates[turn + 1]
            carried = self._options.trace * np.append(np.nan_to_num(errors), 0.0)[rows]
            _, graph, (vertex_labels, edge_labels) = self._samples[turn]
            vertex_labels += carried
            edge_labels += np.append(carried, 0.0)[graph.places].sum(axis=1)
        return self._samples

    def _surprises(self, turn: Turn) -> Floats:
        """For each vertex, whether it leaves now (1 or 0) minus the chance of that at its age.

        This is 0 at the last arrival. On a clock all vertices leave then, and labels that took
        that for bad luck would grow without end.
        """
        view = turn.view
        episodes, ages = view.by_vertex(turn.episodes), view.ages
        leaves = self._patience[episodes, turn.vertices] == ages + 1
        return (leaves - self._hazards[episodes, ages]) * view.by_vertex(view.pools["to_come"] > 0)

    def _finish(self, last: Turn, turn: Turn, graph: Graph, output: Output) -> None:
        """Add to the last turn's labels what its vertices add to this turn's decision."""
        view, sample = turn.view, self._samples[-1]
        earlier = last.episodes.searchsorted(turn.episodes)  # These index the last turn's pools.
        keys, wanted = (x.view.by_vertex(x.episodes) << 32 | x.vertices for x in (turn, last))
        rows = keys.searchsorted(wanted)  # The last turn's vertices now have these rows.
        rows[keys.take(rows, mode="clip") != wanted] = -1
        self._next_rows.append(rows)
        terms, options = terms_of(view.pools, view.places, output), options_of(view, output)
        finish_labels(
            terms, options, sample.pools[earlier], sample.graph.places, rows, sample.labels
        )
        if (was_large := ~sample.pools["small"])[earlier].any():
            is_new = turn.vertices > view.by_vertex(last.times[earlier])
            earned = _large_pool_values(view, graph, output, was_large[earlier], is_new)
            earned *= view.by_vertex(view.pools["unit"])
            here = last.view.by_vertex(was_large) & (rows >= 0)
            sample.labels.vertices[here] += earned[rows[here]]


def _large_pool_values(
    view: View, graph: Graph, output: Output, among: Flags, is_new: Flags
) -> Floats:
    """Each vertex's price or, in the pools `among`, what its best edge leaves it if that is more.

    An edge first pays its other members their prices and their duals in the pool's LP. Where
    deadlines are seen, a price stands for future edges, so only edges with a new vertex count.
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
