"""Run the engine on many episodes at once, moving each from one decision to its next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.features.pool import POOL, View, lay_out
from hypermatch_env import Instance
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members, Records, widen
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.engine.estimates import last_due, seen_left
from hypermatch_env.engine.game import HIDDEN, Game, game_at, load, make_games
from hypermatch_env.engine.rules import (
    commit,
    has_withdrawn,
    is_over,
    is_urgent,
    list_live,
    start,
    wait,
    window,
)


class Turn(NamedTuple):
    """The pools of the episodes that are not over, side by side. Each has a decision to make."""

    episodes: Ints  # [pools] Each pool is of the episode with this index.
    times: Ints  # [pools] That episode is at this time.
    vertices: Ints  # [vertices of all pools] Each vertex has this number in its instance.
    timetable: Records  # [vertices of all pools] These are the engine's records, future and all.
    view: View


class Lockstep:
    """Plays one episode of each instance, all side by side.

    With `may_be_early`, an episode has a decision at every step where delay is seen to matter.
    """

    def __init__(self, instances: Sequence[Instance], may_be_early: bool) -> None:
        sizes = [(x.n, x.k, len(x.playable.weights), x.feature_width) for x in instances]
        self.games = make_games(len(instances), *np.max(sizes, axis=0).tolist())
        for episode, instance in enumerate(instances):
            load(instance, self.games, episode)
        self._episodes, self._may_be_early = np.arange(len(instances)), may_be_early
        self._ks = np.array([x.k for x in instances])
        # An episode has a risk if its deadlines are hidden, or once some vertex has withdrawn.
        self._has_risk = self.games.clock["deadline_kind"] == HIDDEN

    def start(self) -> Turn | None:
        """Go to each episode's first decision. Returns None if no episode has one."""
        return self.step(np.zeros(0, np.bool_), np.zeros(len(self._episodes), np.int64))

    def step(self, chosen: Flags, steps: Ints) -> Turn | None:
        """Commit the last turn's `chosen` edges, then wait at least `steps[i]` in pool i."""
        _advance(self.games, self._episodes, chosen, steps, self._may_be_early, self._has_risk)
        self._episodes = episodes = self._episodes[self.games.clock["pooled"][self._episodes] > 0]
        if not len(episodes):
            return None
        clocks, pools = self.games.clock[episodes], np.zeros(len(episodes), POOL)
        pools["vertices"], pools["edges"] = clocks["pooled"], clocks["listed"]
        pools["to_come"], pools["d"] = (clocks["n"] - 1 - clocks["time"]).clip(0), clocks["d"]
        pools["hidden"] = clocks["deadline_kind"] == HIDDEN
        pools["early"] = self._may_be_early & (self._has_risk[episodes] | clocks["has_wait_costs"])
        pools["now"], pools["k"] = clocks["now"], self._ks[episodes]
        n, m, k = pools["vertices"].sum(), pools["edges"].sum(), self.games.members.shape[2]
        (vertices, left), places = np.empty((2, n), np.int32), np.empty((m, k), np.int32)
        view = View(lay_out(pools), left, np.empty_like(left), np.zeros(n), places, np.empty(m))
        rows = np.empty(self.games.vertices.shape[1], np.int32)
        _gather(
            self.games, episodes, pools, vertices, left, view.patience, places, view.gains, rows
        )
        timetable = self.games.vertices[view.by_vertex(episodes), vertices]
        return Turn(episodes, clocks["time"], vertices, timetable, view)


@lean_kernel
def _advance(
    games: Game, episodes: Ints, chosen: Flags, steps: Ints, may_be_early: bool, has_risk: Flags
) -> None:
    """Commit, and wait for the next decision. An episode whose `steps` is 0 begins instead."""
    first = 0
    for index in range(len(episodes)):
        episode = episodes[index]
        game = game_at(games, episode)
        clock = game.clock
        if steps[index] == 0:
            start(clock, game.vertices)
        for row in range(clock.listed):
            if chosen[first + row]:
                commit(game, widen(game.live[row]))
        first, until = first + clock.listed, clock.time + steps[index]
        # Only where some vertex stays less than its patience can one withdraw.
        stops = clock.deadline_kind == HIDDEN or (may_be_early and clock.least_stay == 1)
        while True:
            wait(clock, game.vertices, game.members, until, np.inf, not stops)
            list_live(game)
            has_risk[episode] = has_risk[episode] or (may_be_early and _has_withdrawal(game))
            if is_over(clock) or _has_decision(game, has_risk[episode]):
                break
            until = clock.time + 1


@inline_kernel
def _has_withdrawal(game: Game) -> bool:
    """Whether a recent vertex has left before it was due."""
    clock = game.clock
    for index in range(max(clock.time - clock.d, 0), min(clock.time + 1, clock.n)):
        vertex = game.vertices[index]
        if has_withdrawn(clock, vertex, vertex.deadline):
            return True
    return False


@inline_kernel
def _has_decision(game: Game, has_risk: bool) -> bool:
    """Whether a live edge is worth weighing: an urgent one, or any if delay matters.

    In a burst of arrivals at one moment, only an urgent edge cannot wait for the burst's end.
    """
    clock, vertices = game.clock, game.vertices
    is_early = has_risk or clock.has_wait_costs
    if clock.has_seconds and clock.time + 1 < clock.n:
        is_early &= vertices[clock.time + 1].arrival > clock.now
    for row in range(clock.listed):
        edge = widen(game.live[row])
        if is_early and clock.has_wait_costs:
            return True
        if game.edges[edge].gain > 0 and (
            is_early or is_urgent(clock, vertices, game.members, edge)
        ):
            return True
    return False


@lean_kernel
def _gather(
    games: Game,
    episodes: Ints,
    pools: Records,
    numbers: Ints,
    time_left: Ints,
    patience: Ints,
    places: Members,
    gains: Floats,
    rows: Ints,
) -> None:
    """Write what a policy sees of each pool. `rows` is scratch: a vertex's row, by its number."""
    rows[-1] = -1
    for index in range(len(episodes)):
        game, row = game_at(games, episodes[index]), pools[index].first_vertex
        clock, vertices = game.clock, game.vertices
        (first, stop), due = window(clock), last_due(clock, vertices)
        for vertex in range(first, stop):
            if vertices[vertex].present:
                left = seen_left(clock, vertices, vertex, clock.deadline_kind, due)
                numbers[row], time_left[row] = vertex, left
                patience[row], rows[vertex], row = clock.time + left + 1 - vertex, row, row + 1
        for listed in range(clock.listed):
            edge, row = widen(game.live[listed]), pools[index].first_edge + listed
            gains[row] = game.edges[edge].gain
            for i in range(places.shape[1]):
                places[row, i] = rows[game.members[edge, i]]
