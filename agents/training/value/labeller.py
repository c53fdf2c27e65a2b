"""Play the agent's own plans, and label each turn by the one that follows it."""

import sys
from collections.abc import Sequence

import numpy as np

from agents.features.pool import Graph
from agents.hyperparameters import Hyperparameters
from agents.network import Output
from agents.planning import LIMITS, options_of, plan_pools, terms_of
from agents.training.lockstep import Turn
from agents.training.value.narrow import add_losses, add_soft_worth, begin_labels
from agents.training.value.samples import Samples, label_unit
from agents.training.value.wide import earnings
from hypermatch_env import Instance
from hypermatch_env.base.arrays import Flags, Floats, Ints

_LIMITS = LIMITS._replace(most_urgent=sys.maxsize)  # A small pool's labels assume soft values.


class Labeller:
    """Temporal differences: those who wait are worth what they add to the next decision.

    A label stays 0 if no decision follows.
    """

    def __init__(
        self, instances: Sequence[Instance], options: Hyperparameters, rng: np.random.Generator
    ) -> None:
        self._samples: list[Samples] = []  # one for each turn, and likewise:
        self._estimates: list[Floats] = []  # of each vertex's label; NaN if the plan had it served
        self._next_rows: list[Ints] = []  # of each vertex in the turn after, or -1
        self._last: Turn | None = None
        self._options, self._rng = options, rng
        self._units = np.array([label_unit(x) for x in instances])
        self._patience = np.zeros((len(instances), max(x.n for x in instances)), np.int32)
        self._hazards = np.zeros((len(instances), max(x.d for x in instances)))  # by age
        for episode, x in enumerate(instances):
            leaving = np.bincount(x.patience - 1)
            self._patience[episode, : x.n] = x.patience
            self._hazards[episode, : len(leaving)] = leaving / leaving[::-1].cumsum()[::-1]

    def play(self, turn: Turn, graph: Graph, output: Output) -> tuple[Flags, Ints]:
        """Finish the last turn's labels, begin this one's, and give the moves up to the next."""
        view, pools = turn.view, turn.view.pools
        pools["unit"] /= self._units[turn.episodes]
        if self._last:
            self._finish(self._last, turn, graph, output)
        longest = np.where(pools["small"] | pools["hidden"], 1, self._longest_skip(pools["d"]))
        steps = self._rng.integers(1, longest + 1)
        obeys = self._rng.random(len(pools)) >= self._options.exploration
        planned = plan_pools(view, output, steps, _LIMITS)
        chosen = planned & obeys.repeat(pools["edges"])
        stays = np.append(view.time_left >= view.by_vertex(steps), False)
        stays[view.places[chosen]] = False
        labels = np.where(stays[:-1], 0, np.nan), np.full(len(chosen), np.nan)
        sample = Samples(pools, graph, *(x.astype(np.float32) for x in labels))
        terms, most = terms_of(pools, view.places, output), self._options.labelled_edges
        begin_labels(terms, self._surprises(turn), most, *sample[2:])
        worth = np.append(output.prices.astype(float), 0.0)
        add_soft_worth(terms, sample.vertex_labels, worth)
        worth[view.places[planned]] = np.nan
        self._estimates.append(worth[:-1] * view.by_vertex(pools["unit"]))
        self._samples.append(sample)
        self._last = turn
        return chosen, steps

    def samples(self) -> list[Samples]:
        """Once all have ended, pass each vertex's later errors back to its labels: TD(lambda)."""
        for turn, rows in reversed(list(enumerate(self._next_rows))):
            errors = self._samples[turn + 1].vertex_labels - self._estimates[turn + 1]
            carried = self._options.trace * np.append(np.nan_to_num(errors), 0.0)[rows]
            _, graph, vertex_labels, edge_labels = self._samples[turn]
            vertex_labels += carried
            edge_labels += np.append(carried, 0.0)[graph.places].sum(axis=1)
        return self._samples

    def _longest_skip(self, waits: Ints) -> Ints:
        return np.maximum(2 * waits // self._options.states_per_wait - 1, 1)

    def _surprises(self, turn: Turn) -> Floats:
        """For each vertex, 1 if it leaves now, less the share of its age who do.

        At the last arrival it is 0. On a clock all leave then, and labels that took that for
        bad luck would grow without end.
        """
        view = turn.view
        episodes, ages = view.by_vertex(turn.episodes), view.ages
        leaves = self._patience[episodes, turn.vertices] == ages + 1
        return (leaves - self._hazards[episodes, ages]) * view.by_vertex(view.pools["to_come"] > 0)

    def _finish(self, last: Turn, turn: Turn, graph: Graph, output: Output) -> None:
        view, sample = turn.view, self._samples[-1]
        earlier = last.episodes.searchsorted(turn.episodes)  # each pool's place in the last turn
        keys, wanted = (x.view.by_vertex(x.episodes) << 32 | x.vertices for x in (turn, last))
        rows = keys.searchsorted(wanted)  # where each vertex of the last turn is now
        rows[keys.take(rows, mode="clip") != wanted] = -1
        self._next_rows.append(rows)
        terms, options = terms_of(view.pools, view.places, output), options_of(view, output)
        add_losses(terms, options, sample.pools[earlier], sample.graph.places, rows, *sample[2:])
        if (was_wide := ~sample.pools["small"])[earlier].any():
            is_new = turn.vertices > view.by_vertex(last.times[earlier])
            earned = earnings(view, graph, output, was_wide[earlier], is_new)
            earned *= view.by_vertex(view.pools["unit"])
            here = last.view.by_vertex(was_wide) & (rows >= 0)
            sample.vertex_labels[here] += earned[rows[here]]
