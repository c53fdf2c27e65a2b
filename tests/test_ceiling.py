import json

import numpy as np
import pytest

from baselines import ceiling
from baselines.analysis.ceiling import state_value_for
from baselines.analysis.penalties import StateValue, best_charged_gain, charges
from hypermatch_env import HyperMatchError, solve
from hypermatch_env.engine.player import Player
from hypermatch_env.scenarios import make_scenario


def test_it_is_never_under_the_online_optimum_of_a_path():
    """With two unit exponential edges, taking the first if it is over 1 earns 1 + 1/e of 3/2."""
    best = (1 + 1 / np.e) / 1.5
    model = make_scenario("random:n=3,d=2,k=2")
    for estimate, most in [
        (StateValue(1.0, 1.0, 0.15), best + 0.02),
        (StateValue(0.2, 1, 2.0), 1.1),
    ]:
        gains = [
            best_charged_gain(model.draw(key), list(charges(model, key, estimate, 50))) / 1.5
            for key in range(100)
        ]
        assert best - 3 * np.std(gains) / 10 < np.mean(gains) < most
    found = ceiling("random:n=3,d=2,k=2", episodes=100, draws=10)
    assert best < found.ci95[1]


@pytest.mark.parametrize(
    "spec",
    [
        "random:n=12,d=4",
        "ride:n=12,d=5,patience=mixed",
        "kidney:n=12,d=6",
        "lobby:n=12,d=7,spread=15",
        "warehouse:n=12,d=4,objective=min",
    ],
)
@pytest.mark.slow
def test_an_online_policys_charges_have_mean_zero_and_the_table_does_no_worse(spec):
    model, totals = make_scenario(spec), []
    estimate = state_value_for(model)
    for key in range(150):
        instance, tables = model.draw(key), list(charges(model, key, estimate, 4))
        player, total = Player(instance.replace(deadline_kind="known")), tables[0][0]
        pool = player.restart()
        while pool is not None:
            action = pool.best(pool.gains, pool.urgent)
            if not action and pool.to_come:
                staying = pool.vertices[pool.time_left > 0]
                total += tables[pool.time + 1][(1 << pool.time - staying).sum()]
            pool = player.step(action)
        gain = sum(commit.gain for commit in player.episode.commits)
        assert best_charged_gain(instance, tables) >= gain - total - 1e-9
        totals.append(total)
    assert abs(np.mean(totals)) < 3 * np.std(totals) / len(totals) ** 0.5


@pytest.mark.parametrize("spec", ["random:n=40", "ride-cost:n=40,patience=mixed"])
def test_with_no_charges_it_is_one(spec):
    assert ceiling(spec, episodes=3, draws=0).bound == pytest.approx(1)


def test_a_value_of_zero_charges_nothing():
    model = make_scenario("random:n=30")
    tables = list(charges(model, 1, StateValue(0.0, 1.0, 1e-12), 5))
    assert best_charged_gain(model.draw(1), tables) == pytest.approx(solve(model.draw(1)).value)


def test_the_command_finds_room_above_the_best_planner_and_below_one(hypermatch):
    status, out, _ = hypermatch("ceiling", "random", "--episodes", 3, "--draws", 40, "--json")
    found = json.loads(out)
    assert (status, list(found)) == (0, ["bound", "ci95"])
    assert 0.86 < found["bound"] < 0.92


@pytest.mark.parametrize(
    ("spec", "message"), [("city", "d up to 16"), ("fork", "can draw other arrivals")]
)
def test_what_it_cannot_bound_is_refused(spec, message):
    with pytest.raises(HyperMatchError, match=message):
        ceiling(spec)
