"""The network's input for episodes that are played side by side, as an agent would find it."""

import copy
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from agents.agent import PlanningAgent
from agents.features.delay import OUTLOOK, PROSPECT, Prospects
from agents.features.market import MarketFeatures, as_of, market_graph
from agents.features.pool import Graph
from agents.training.lockstep import Lockstep, Turn
from baselines.adaptive.delay import LAST_SEEN
from baselines.adaptive.pace import Pace
from baselines.adaptive.predictor import PricePredictor
from hypermatch_env import Instance, Pool
from hypermatch_env.base.arrays import Floats, Ints, Records
from hypermatch_env.base.edges import are_releases
from hypermatch_env.base.waiting import INSTANT, RECENT
from hypermatch_env.engine.game import Game
from hypermatch_env.engine.player import NO_EDGES, Player


class _Table(NamedTuple):
    """An instance's vertex features, found in advance as no commit changes them."""

    features: Records  # After a arrivals, vertex v has the features in row `offsets[a] + v`.
    offsets: Ints  # [n + 1]
    whole: Pool  # This is the last arrival's pool, if nothing is ever committed.
    predictors: dict[int, PricePredictor]  # Each fit's is under the number of arrivals at that fit.


# This caches the tables, by instance and then by its `feature_kind` and the arrivals at first fit.
_TABLES = WeakKeyDictionary[Instance, dict[tuple[str, int], _Table]]()


class Inputs:
    """Gives the graph of each turn of a lockstep, from its `first` on."""

    def __init__(
        self, agent: PlanningAgent, instances: Sequence[Instance], lockstep: Lockstep, first: Turn
    ) -> None:
        self._agent, self._instances, self._lockstep = agent, instances, lockstep
        shape = len(instances), max(x.n for x in instances) + 1
        # These arrays have a row for each episode, and a column for each vertex or arrival.
        self._offsets, self._gaps = np.zeros(shape, np.int64), np.ones(shape)
        self._prospects, self._last_seen = np.zeros(shape, PROSPECT), np.zeros(shape, LAST_SEEN)
        self._own = np.zeros((*shape, len(agent.feature_means)))
        # Each episode has an outlook, which goes with the fit at so many arrivals.
        self._outlooks, self._fits = np.zeros(shape[0], OUTLOOK), np.zeros(shape[0], np.int64)
        self._tables, blocks, size = dict[int, _Table](), [], 0
        for episode, time in zip(first.episodes.tolist(), first.times.tolist(), strict=True):
            x = instances[episode]
            features, offsets, whole, _ = self._tables[episode] = _table_of(x, min(time + 1, x.n))
            self._offsets[episode] = size + np.pad(offsets, (0, shape[1] - len(offsets)), "edge")
            self._own[episode, : x.n] = agent.standardised(whole, slice(None))
            if x.times is not None:
                self._gaps[episode, 1 : x.n + 1] = _mean_gaps(x.times)
            blocks.append(features)
            size += len(features)
        self._features = np.concatenate(blocks, dtype=blocks[0].dtype)

    def graph(self, turn: Turn) -> Graph:
        """The graph of the next turn."""
        view, episodes = turn.view, turn.episodes
        arrived = np.minimum(turn.times + 1, self._lockstep.games.clock["n"][episodes])
        offsets = self._offsets[episodes, arrived]
        vertices = view.by_vertex(episodes), turn.vertices
        features = self._features.take(view.by_vertex(offsets) + turn.vertices)
        view.pools["step"] = self._gaps[episodes, arrived]
        self._last_seen["time"][vertices] = view.by_vertex(turn.times)
        arrivals = features["timing"]["arrival"]
        self._last_seen["waited"][vertices] = view.by_vertex(view.pools["now"]) - arrivals
        fits = features["fitted_at"][view.pools["first_vertex"]]
        for i in np.flatnonzero(view.pools["early"] & (fits != self._fits[episodes])):
            self._look_out(episodes[i], arrived[i], fits[i])
        features["prospect"] = self._prospects[vertices]
        trends = self._features["trend"][offsets + arrived - 1]
        graph = market_graph(view, features, trends, self._outlooks[episodes])
        return self._agent.as_input(graph, self._own[vertices])

    def _look_out(self, episode: int, arrived: int, fit: int) -> None:
        """Find an episode's outlook, and the prospects of its vertices until the next fit."""
        x, (_, offsets, whole, predictors) = self._instances[episode], self._tables[episode]
        game = Game._make(array[episode] for array in self._lockstep.games)
        seen = self._last_seen[episode, : x.n]
        is_lost, timing = game.vertices["unserved"][: x.n], whole.past.timing.copy()
        timing["withdrawal"][~is_lost] = np.inf  # A served vertex's withdrawal is never seen.
        ends = x.last_steps if x.times is None else game.vertices["end"][: x.n]
        seen["time"][is_lost] = x.last_steps[is_lost]
        seen["waited"][is_lost] = (ends - x.arrivals)[is_lost]
        made = game.commits["edge"][: game.clock["committed"]]
        releases = are_releases(game.members[made], game.edges["gain"][made], x.has_wait_costs)
        seen["released"][game.members[made[releases], 0]] = True
        pool = as_of(whole, arrived, whole.past._replace(timing=timing))
        gap = self._gaps[episode, arrived]
        prospects = Prospects(pool, predictors[fit], seen[:arrived], gap)
        rows = np.arange(max(arrived - x.d, 0), np.flatnonzero(offsets == offsets[arrived])[-1])
        self._prospects[episode, rows] = prospects.of(whole, rows, Pace(gap, gap))
        self._outlooks[episode], self._fits[episode] = prospects.outlook[0], fit


def _table_of(instance: Instance, arrived: int) -> _Table:
    """An instance's table, if its first decision comes after so many arrivals."""
    known, key = _TABLES.setdefault(instance, {}), (instance.feature_kind, arrived)
    if key in known:
        return known[key]
    player, features, n = Player(instance), MarketFeatures(), instance.n
    player.restart()
    whole, blocks, size = player.make(NO_EDGES, n - 1), [], 0
    assert whole is not None
    offsets, predictors = np.zeros(n + 1, np.int64), {}
    while arrived <= n:
        features.catch_up(as_of(whole, arrived))
        first, last = int((instance.deadlines >= arrived - 1).argmax()), features.next_fit - 1
        blocks.append(features.of(as_of(whole, min(last, n)), np.arange(first, min(last, n))))
        offsets[arrived : last + 1] = size - first
        predictors[arrived] = copy.copy(features.predictor)
        arrived, size = last + 1, size + len(blocks[-1])
    known[key] = _Table(np.concatenate(blocks, dtype=blocks[0].dtype), offsets, whole, predictors)
    return known[key]


def _mean_gaps(times: Floats) -> Floats:
    """The time for each arrival so far, over the latest moments at which any came, as in `Pace`."""
    moments, lasts = np.unique(times, return_inverse=True)[1], np.flatnonzero(np.diff(times))
    firsts = np.append(np.zeros(RECENT, np.intp), lasts)[moments]
    counts = np.maximum(np.arange(len(times)) - firsts, 1)
    return np.maximum(times - times[firsts], INSTANT) / counts
