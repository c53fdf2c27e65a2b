"""Under `--wait`, a policy learns nothing of requests that have not been made."""

import copy

import numpy as np
import polars as pl
import pytest
from gymnasium.utils.env_checker import data_equivalence

from hypermatch_env import HyperMatchEnv, Instance
from hypermatch_env.hif import read_hif, write_hif
from hypermatch_env.scenarios.splits import cut
from hypermatch_env.trips import read_trips, trip_instances

POOL = ("vertices", "time_left", "patience", "urgent", "members", "gains", "features", "past")


def requests(gaps, seed=0):
    places = np.array([52.37, 4.89, 52.35, 4.92]) + np.random.default_rng(seed).random((80, 4)) / 99
    frame = pl.DataFrame(places, ["o_lat", "o_lon", "d_lat", "d_lon"])
    frame = frame.with_columns(timestamp_s=pl.Series(np.cumsum(gaps)))
    return trip_instances(read_trips(frame), wait=10, k=2)[0].replace(d=40)


def seen(instance, steps):
    env = HyperMatchEnv(instance, render_mode="ansi")
    views, (observation, _) = [], env.reset()
    for _ in range(steps):
        pool = env.pool
        assert (observation["time_left"][observation["present"] > 0] == pool.time_left).all()
        assert ((pool.time_left == 0) == (instance.deadlines[pool.vertices] == pool.time)).all()
        assert pool.time_left.min() >= 0
        shown = tuple(
            tuple(x) if name == "past" else x for name in POOL for x in [getattr(pool, name)]
        )
        views.append(copy.deepcopy((observation, env.render(), shown)))
        observation = env.step(0)[0]
    return views


@pytest.mark.parametrize("t", [3, 20, 55])
def test_files_that_agree_so_far_look_the_same(t):
    gaps, later = np.random.default_rng(t).exponential(1, (2, 80))
    one, other = requests(gaps), requests([*gaps[: t + 1], *(3 * later[t + 1 :])])
    assert data_equivalence(seen(one, t), seen(other, t), exact=True)
    known = (x.replace(deadline_kind="known") for x in (one, other))
    assert not data_equivalence(*(seen(x, t) for x in known), exact=True)


def test_at_a_steady_rate_the_estimate_is_exact_once_a_deadline_has_come():
    instance = requests(np.ones(80))
    pairs = zip(seen(instance, 80), seen(instance.replace(deadline_kind="known"), 80), strict=True)
    exact = [data_equivalence(ours[0], known[0]) for ours, known in pairs]
    assert exact == [False] * 10 + [True] * 70


def test_the_kind_is_kept_by_every_kind_of_copy(tmp_path):
    instance = requests(np.ones(80)).replace(features=None, ids=None, times=None, due=None)
    known = instance.replace(deadline_kind="known")
    instance.save(tmp_path / "x")
    write_hif(instance, tmp_path / "y")
    assert Instance.load(tmp_path / "x") == read_hif(tmp_path / "y") == instance != known
    assert (
        cut(instance, 0, 50).deadline_kind == copy.deepcopy(instance).deadline_kind == "estimated"
    )
