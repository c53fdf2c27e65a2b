"""Shadow play and the dispatcher restate some of the engine's rules, and must agree with it."""

import contextlib
import itertools

import numpy as np
import pytest
from oracles import small_instance

from hypermatch_env import HyperMatchError, Policy, backtest, generate
from hypermatch_env.engine.player import Plan, Player
from hypermatch_env.engine.shadow import pool_of, proposal, shown_to

INSTANCES = [small_instance(i, x, n=30, d=6, mixed=True) for x in ("max", "min") for i in range(3)]


def seen(pool):
    return pool.vertices.tolist(), pool.edges, pool.urgent.tolist(), pool.gains.round(9).tolist()


class Recorder(Policy):
    """Acts at random at deadlines, and keeps what it was shown."""

    decisions = "deadline"

    def __init__(self):
        self.seen, self._rng = [], np.random.default_rng(0)

    def act(self, pool):
        self.seen.append(seen(pool))
        return int(self._rng.integers(len(pool.ids) + 1))


@pytest.mark.parametrize("instance", INSTANCES)
def test_shadow_play_lists_the_engines_live_and_urgent_edges(instance):
    players, rng, blind = [Player(instance), Player(instance)], np.random.default_rng(0), Recorder()
    blind.hide_patience = True
    pool, hidden = players[0].restart(), players[1].restart(hide_patience=True)
    while pool:
        revealed = rng.permutation(len(pool.past.gains))
        assert seen(pool_of(pool, pool.vertices, pool.ids[::2], revealed)) == seen(pool)
        assert seen(shown_to(blind, pool)) == seen(hidden)
        action = int(rng.integers(len(pool.ids) + 1)) * (rng.random() < 0.3)
        pool, hidden = (player.step(action) for player in players)


def test_shadow_play_refuses_the_plans_that_the_engine_does():
    player, planner = Player(generate("random:n=30,d=12")[0]), Recorder()
    planner.decisions, allowed = "any", {"engine": [], "shadow": []}
    for edges in itertools.product(range(12), repeat=2):
        player.restart()
        pool = player.make(np.empty(0, np.int64), 10)
        plan = Plan(np.array(edges), 0)
        planner.act = lambda _, plan=plan: plan
        with contextlib.suppress(HyperMatchError):
            proposal(planner, pool)
            allowed["shadow"].append(edges)
        with contextlib.suppress(HyperMatchError):
            player.step(plan)
            allowed["engine"].append(edges)
    assert allowed["engine"] == allowed["shadow"] != []


@pytest.mark.parametrize("instance", INSTANCES)
def test_the_dispatcher_shows_the_engines_pool_at_every_deadline(instance):
    live, offline, player = Recorder(), Recorder(), Player(instance)
    [result] = backtest(instance, live).results
    pool = player.restart("deadline")
    while pool:
        pool = player.step(offline.act(pool))
    assert live.seen == offline.seen != []
    assert result.value == pytest.approx(player.value)
