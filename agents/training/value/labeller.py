"""Play the agent's own plans, and label each turn by the one that follows it."""

import sys
from collections.abc import Sequence

import numpy as np

from agents.features.pool import Graph
from agents.hyperparameters import Hyperparameters
from agents.network import Output
from agents.planning import LIMITS, options_of, plan_pools, terms_of
from agents.training.lockstep import Turn
from agents.training.value.large_pools import Worth, worth_of
from agents.training.value.samples import Labels, Samples, label_unit
from agents.training.value.small_pools import add_soft_values, begin_labels, finish_labels
from hypermatch_env import Instance
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members, Records
from hypermatch_env.base.waiting import charge

_LIMITS = LIMITS._replace(most_urgent=sys.maxsize)  # A small pool's labels assume soft values.
# A large pool's edge is looked at after every step, and committed the first time that it seems
# ripe. That is too soon unless its prospects count about twice.
_PROSPECTS = 2.0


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
        self.commits = 0  # It has committed so many edges.
        self._units = np.array([label_unit(x) for x in instances])

    def play(self, turn: Turn, graph: Graph, output: Output) -> tuple[Flags, Ints]:
        """Finish the last turn's labels and begin this one's. Returns the commits and waits."""
        view, pools = turn.view, turn.view.pools
        pools["unit"] /= self._units[turn.episodes]
        units, worth = view.by_vertex(pools["unit"]), self._finish(turn, graph, output)
        steps = self._steps(pools)
        obeys = self._rng.random(len(pools)) >= self._options.exploration
        planned = plan_pools(view, graph, output, steps, _LIMITS)
        chosen = planned & obeys.repeat(pools["edges"])
        stays = np.append(view.time_left >= view.by_vertex(steps), True)
        stays[view.places[chosen]], stays[-1] = False, True
        vertex_labels = np.where(stays[:-1], 0, np.nan).astype(np.float32)
        labels = Labels(vertex_labels, np.full(len(chosen), np.nan, np.float32))
        terms = terms_of(pools, graph, output)
        begin_labels(terms, self._options.labelled_edges, labels)
        if worth:
            kept = worth.contenders[stays[view.places[worth.contenders]].all(axis=1)]
            labels.edges[kept] = 0.0
        values = np.append(output.prices.astype(float), 0.0)
        add_soft_values(terms, labels, values)
        values[view.places[planned]] = np.nan
        self._estimates.append(values[:-1] * units)
        self._samples.append(Samples(pools, graph, labels))
        self._last, self.commits = turn, self.commits + int(chosen.sum())
        return chosen, steps

    def samples(self) -> list[Samples]:
        """Pass later errors back to the labels, as in TD(lambda), and return the samples."""
        if self._last:
            self._charge(self._last, np.full(len(self._units), np.inf))
            self._last = None
        for turn, rows in reversed(list(enumerate(self._next_rows))):
            errors = self._samples[turn + 1].labels.vertices - self._estimates[turn + 1]
            carried = self._options.trace * np.append(np.nan_to_num(errors), 0.0)[rows]
            pools, graph, (vertex_labels, edge_labels) = self._samples[turn]
            vertex_labels += carried
            edge_labels += _totals(carried, graph.places) * pools["small"].repeat(pools["edges"])
        return self._samples

    def _steps(self, pools: Records) -> Ints:
        """Draw how long each pool waits: on average its horizon, if it may commit early.

        Of the others, a large one waits so as to get `states_per_wait` labels.
        """
        is_stepwise = pools["small"] | pools["hidden"]
        spans = np.where(is_stepwise, 0, 2 * pools["d"] // self._options.states_per_wait)
        spans = np.where(pools["early"], (2 * pools["horizon"]).astype(np.int64), spans)
        return self._rng.integers(1, np.maximum(spans, 2))

    def _charge(self, last: Turn, moments: Floats) -> None:
        """Take off the last turn's labels what waiting cost until each episode's next moment."""
        view, times, (_, graph, labels) = last.view, last.timetable, self._samples[-1]
        if not times["wait_cost"].any():
            return
        episodes = view.by_vertex(last.episodes)
        waited = [view.by_vertex(view.pools["now"]), np.minimum(moments[episodes], times["end"])]
        before, after = charge(times["wait_cost"], times["grace"], waited - times["arrival"])
        costs = (after - before) / self._units[episodes]
        labels.vertices[:] -= costs
        labels.edges[:] -= _totals(costs, graph.places)

    def _finish(self, turn: Turn, graph: Graph, output: Output) -> Worth | None:
        """Add to the last turn's labels what its vertices add to this turn's decision.

        Returns the worth of this turn's vertices, if some pool is or was large.
        """
        view, last, is_large = turn.view, self._last, ~turn.view.pools["small"]
        if last is None:
            return worth_of(view, graph, output, is_large, turn.vertices < 0)
        sample, moments = self._samples[-1], np.full(len(self._units), np.inf)
        moments[turn.episodes] = view.pools["now"]
        self._charge(last, moments)
        earlier = last.episodes.searchsorted(turn.episodes)  # These index the last turn's pools.
        keys, wanted = (x.view.by_vertex(x.episodes) << 32 | x.vertices for x in (turn, last))
        rows = keys.searchsorted(wanted)  # The last turn's vertices now have these rows.
        rows[keys.take(rows, mode="clip") != wanted] = -1
        self._next_rows.append(rows)
        terms, options = terms_of(view.pools, graph, output), options_of(view, graph, output)
        places, labels, was_large = sample.graph.places, sample.labels, ~sample.pools["small"]
        finish_labels(terms, options, sample.pools[earlier], places, rows, labels)
        is_new = turn.vertices > view.by_vertex(last.times[earlier])
        if worth := worth_of(view, graph, output, is_large | was_large[earlier], is_new):
            _add_worth(sample, worth, view.by_vertex(view.pools["unit"]), rows)
        return worth


def _add_worth(sample: Samples, worth: Worth, units: Floats, rows: Ints) -> None:
    """Finish the labels of a turn's large pools, whose vertices now have these `rows` or -1."""
    pools, graph, labels = sample
    is_large, places = ~pools["small"].repeat(pools["vertices"]), graph.places
    alone, in_pool, gained = (np.append(units * x, 0.0)[rows] * is_large for x in worth[:3])
    labels.vertices[:] += alone
    edges = np.flatnonzero(is_large[places[:, 0]] & ~np.isnan(labels.edges))
    members, gains = places[edges], (graph.gains * pools["unit"].repeat(pools["edges"]))[edges]
    if_whole = np.append(gained, 0.0)[members].max(axis=1) * _PROSPECTS
    is_broken = np.append(rows < 0, False)[members].any(axis=1)
    labels.edges[edges] += np.where(is_broken, _totals(in_pool, members) - gains, if_whole)


def _totals(amounts: Floats, places: Members) -> Floats:
    """For each edge, the sum of its members' amounts."""
    return np.append(amounts, 0.0)[places].sum(axis=1)
