import copy
import multiprocessing
import pickle
import threading
import time

import gymnasium as gym
import numpy as np
import pytest
from conftest import case
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers.vector import FlattenObservation, RecordEpisodeStatistics
from oracles import small_instance

from hypermatch_env import ENVIRONMENTS, HyperMatchError, HyperMatchVectorEnv

MIXED = [case(name) for name in ("max-patience", "min-k4", "no-edges", "fork-1")]


def run(env, steps, seed=3):
    """Everything that an environment returns, kept uncopied until the end."""
    rng, history = np.random.default_rng(0), [env.reset(seed=seed)]
    for _ in range(steps):
        masks = history[-1][-1]["action_mask"]
        actions = ((masks + 0.02) * rng.random(masks.shape) ** 0.2).argmax(axis=1)
        history.append(env.step(np.where(rng.random(len(masks)) < 0.05, 2, actions)))
    return history


def growing(rng):
    return small_instance(rng.integers(1000), n=int(rng.integers(1, 10 + 40 * rng.random() ** 4)))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("options", "steps"),
    [
        *(
            ({"source": s}, 40 if s in ("fork", "secretary") else 700)
            for s in ENVIRONMENTS.values()
        ),
        ({"source": "ride:n=20,d=12,detour=9", "decisions": "deadline"}, 60),  # outgrows its room
        ({"source": "random:n=70", "reward": "regret", "decisions": "deadline"}, 150),
        ({"source": "random:n=30,d=20", "reward": "regret"}, 150),
        ({"source": MIXED, "hide_patience": True, "reward": "gain"}, 150),
        ({"source": growing, "reward": "regret"}, 150),
        ({"source": ["fork", "ride:n=15"]}, 80),
    ],
)
def test_the_native_vector_env_equals_single_ones_and_overwrites_nothing(options, steps, threads):
    native = gym.make_vec("HyperMatch-v0", 5, num_threads=threads, **options)
    singles = gym.make_vec("HyperMatch-v0", 5, vectorization_mode="sync", **options)
    assert isinstance(native, HyperMatchVectorEnv)
    assert (native.observation_space, native.action_space) == (
        singles.observation_space,
        singles.action_space,
    )
    history = run(native, steps)
    assert sum(step[2].sum() for step in history[1:]) >= 10
    assert data_equivalence(history, run(singles, steps), exact=True)
    native.close()


def test_many_lanes_on_more_threads_than_cores_give_the_same():
    envs = [
        gym.make_vec("HyperMatch-v0", 67, source="random:n=15,d=5", num_threads=t) for t in (1, 4)
    ]
    before = set(threading.enumerate())
    assert data_equivalence(*(run(env, 200) for env in envs), exact=True)
    helpers = set(threading.enumerate()) - before
    envs[1].close()
    for thread in helpers:
        thread.join(10)
    assert [thread.is_alive() for thread in helpers] == [False] * 3


def test_a_masked_reset_leaves_the_others_alone():
    envs = [
        gym.make_vec("HyperMatch-v0", 3, vectorization_mode=mode)
        for mode in ("vector_entry_point", "sync")
    ]
    results = []
    for env in envs:
        run(env, 12)
        observation, _ = env.reset(options={"reset_mask": np.array([False, True, False])})
        results.append([observation, env.step(np.zeros(3, int))])
    assert data_equivalence(*results, exact=True)


def test_gymnasiums_vector_wrappers_count_episodes_right():
    env = FlattenObservation(RecordEpisodeStatistics(gym.make_vec("HyperMatch-Fork-v0", 2)))
    env.reset(seed=0)
    infos = [env.step(np.zeros(2, int))[4] for _ in range(20)]
    episodes = [
        (x["episode"]["l"].tolist(), x["episode"]["r"].tolist()) for x in infos if "episode" in x
    ]
    assert episodes == [([6, 6], [-4, -4])] * 3


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_threaded_copy_goes_on_the_same(clone):
    env = gym.make_vec("HyperMatch-v0", 8, source="random:n=20", num_threads=2)
    run(env, 10)
    runs = [[x.step(np.ones(8, int)) for _ in range(60)] for x in (clone(env), env)]
    assert data_equivalence(*runs, exact=True)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_survive_a_fork_and_leave_torch_alone():
    import torch

    threads, env = torch.get_num_threads(), gym.make_vec("HyperMatch-v0", 8, num_threads=2)
    expected = run(env, 30)
    assert torch.get_num_threads() == threads

    def child():
        assert data_equivalence(run(env, 30), expected, exact=True)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(60)
    assert process.exitcode == 0
    forked = gym.make_vec("HyperMatch-v0", 2, vectorization_mode="async")
    assert data_equivalence(run(forked, 30), run(gym.make_vec("HyperMatch-v0", 2), 30), exact=True)
    forked.close()


@pytest.mark.parametrize("actions", [[0], [0, -1], [0, 10**6], [0.0, 0.0], [0, 3]])
def test_bad_actions_move_no_environment(actions):
    env = gym.make_vec("HyperMatch-v0", 2, strict=True)
    env.reset(seed=0)
    with pytest.raises(HyperMatchError):
        env.step(actions)
    assert env.step([0, 0])[4]["time"].tolist() == [1, 1]


def test_helpers_that_fall_asleep_between_steps_give_the_same():
    envs = [gym.make_vec("HyperMatch-v0", 40, source="random:n=9", num_threads=t) for t in (1, 2)]
    assert data_equivalence(*(env.reset(seed=0) for env in envs), exact=True)
    for pause in np.random.default_rng(0).choice([0, 0.001, 0.005], 100):
        time.sleep(pause)
        assert data_equivalence(*(env.step(np.ones(40, int)) for env in envs), exact=True)


def test_an_interrupted_threaded_step_is_made_whole(monkeypatch):
    def interrupt(self):
        raise KeyboardInterrupt

    plain, threaded = (gym.make_vec("HyperMatch-v0", 40, num_threads=t) for t in (1, 2))
    waits = np.zeros(40, int)
    run(plain, 5), run(threaded, 5), plain.step(waits)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(HyperMatchVectorEnv, "_prepare", interrupt)
        threaded.step(waits)
    assert data_equivalence(plain.step(waits), threaded.step(waits), exact=True)


@pytest.mark.parametrize("threads", [2, 3])
def test_instances_generated_ahead_are_used_and_change_nothing(threads):
    plain, threaded = (
        gym.make_vec("HyperMatch-v0", 40, source="ride-cost:n=12,d=4", num_threads=t)
        for t in (1, threads)
    )
    for seed in (0, 1):  # the second seed leaves the first one's spares unwanted
        assert data_equivalence(run(plain, 300, seed), run(threaded, 300, seed), exact=True)
    state = threaded._crew._team.state
    assert set(state.supply.keys.tolist()) & set(state.ledger["key"].tolist())
