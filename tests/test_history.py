"""The history grows without knowing n, and policies play on when it forgets."""

import itertools
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from conftest import DATA
from oracles import small_instance

from hypermatch_env import MisfitError, Pool, Setting, generate
from hypermatch_env.engine.history import TIMING, History, Past, Totals
from hypermatch_env.engine.player import Player
from hypermatch_env.scoring.lookup import make_policy, policy_table

READS = ("vertices", "ids", "members", "gains", "weights", "time_left", "solo_costs", "features")
POLICIES = [x for x in policy_table() if x != "lookahead"]
POLICIES += ["lookahead:draws=1", "shielded:policy=greedy"]
POLICIES += [pytest.param(str(DATA / f"release-{x}/runs/hindsight"), id=x) for x in ("0.1", "0.2")]


def pools(instance, policy, keep):
    policy, player = make_policy(policy), Player(instance)
    policy.check(Setting.of(instance))
    policy.reset(Setting.of(instance), np.random.default_rng(0))
    pool = player.restart(policy.decisions, policy.hide_patience, keep)
    while pool is not None:
        yield pool
        pool = player.step(policy.act(pool))


def fitting(policy, n):
    for scenario in ("ride:k=2", "pair-cost:patience=mixed"):
        [instance] = generate(f"{scenario},n={n},d=4,detour=1")
        try:
            make_policy(policy).check(Setting.of(instance))
        except MisfitError:
            continue
        return instance
    raise AssertionError(f"{policy} fits neither")


@pytest.mark.parametrize("kind", ["known", "estimated", "hidden"])
def test_forgetting_changes_neither_the_pool_nor_the_totals(kind):
    instance = small_instance(0, "min", n=700, d=5, mixed=True, density=0.3)
    instance = instance.replace(deadline_kind=kind, features=np.arange(700)[:, None])
    whole, short = (list(pools(instance, "random", keep)) for keep in (None, 3))
    running = Totals()
    for step, (one, other) in enumerate(zip(whole, short, strict=True)):  # read after the end
        assert all(np.array_equal(getattr(one, x), getattr(other, x)) for x in READS)
        assert all(map(np.array_equal, one.revealed, other.revealed))
        assert (other.past.features[other.rows, 0] == other.vertices).all()
        if step % 50 in (0, 1):  # so that some are forgotten unseen
            running = running.through(other.past, other.forgotten)
            assert running == Totals().through(one.past, one.forgotten)
    assert running.gain == pytest.approx(whole[step - step % 50 + 1].past.gains.sum())
    assert max(len(x.past.patience) for x in short) <= 25 < len(whole[-1].past.patience) == 700


@pytest.mark.parametrize("policy", POLICIES)
def test_a_policy_plays_the_same_if_what_it_reads_is_kept(policy, monkeypatch):
    for module in ("legacy", "features.rides"):
        monkeypatch.setattr(f"agents.{module}._MOST_RECENT", 60)
    monkeypatch.setattr("agents.features.partners.MOST_RECENT", 60)
    monkeypatch.setattr("baselines.adaptive.predictor._LEAST_RECENT", 60)
    instance = fitting(policy, 400)
    whole, short = (list(pools(instance, policy, keep)) for keep in (None, 100))
    assert [(x.time, x.edges) for x in whole] == [(x.time, x.edges) for x in short]
    assert short[-1].forgotten.vertices > 0 or policy in ("single-occupancy", "periodic")


@pytest.mark.parametrize("policy", POLICIES)
def test_a_policys_memory_does_not_grow_with_the_stream(policy, monkeypatch):
    monkeypatch.setattr("baselines.matchmaker._REMEMBERED", 60)
    instance, policy, sizes = fitting(policy, 400), make_policy(policy), {}
    for pool in pools(instance, policy, keep=1):
        if pool.time % 5 == 0 and hasattr(policy, "weights") == (pool.time % 10 == 0):
            sizes[pool.time] = len(pickle.dumps(policy))
    early, late = ([x for time, x in sizes.items() if time // 200 == i] or [0] for i in (0, 1))
    assert max(late) <= max(early) + 500


@pytest.mark.parametrize("policy", ["dual-reopt", "postponed-greedy", "pretrained", "shielded"])
def test_nothing_is_allocated_by_n(policy):
    [instance] = generate("ride:n=60,k=2,detour=1")
    endless, policy = replace(Setting.of(instance), n=10**15), make_policy(policy)
    list(pools(instance, policy, None))  # compiles
    tracemalloc.start()
    policy.reset(endless, np.random.default_rng(0))
    for x in itertools.islice(pools(instance, "random", None), 40):
        past = x.past
        policy.act(
            Pool(endless, x.time, x.vertices, x.ids, x.urgent, past, len(past.gains), x.forgotten)
        )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_an_edge_is_kept_with_all_its_members():
    history, members = History(2, 0), np.array([[0, 1], [1, 3], [2, 3], [3, 4]], np.int32)
    vertices = np.full(5, 3), np.ones(5), np.zeros((5, 0)), np.zeros(5, TIMING)
    history.add(Past(members, np.ones(4), np.ones(4), *vertices))
    history.forget(before=3)
    assert history.forgotten[:3] == (1, 1, 1.0)
    assert history.arrays.members[:3].tolist() == [[0, 2], [1, 2], [2, 3]]
    history.forget(before=99)
    assert history.forgotten[:2] == (history.arrived, history.revealed) == (5, 4)
