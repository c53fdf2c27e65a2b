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

from hypermatch_env import ENVIRONMENTS, HyperMatchError, HyperMatchVectorEnv, RecordRatio
from hypermatch_env.environment.batch import Threads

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


# Two episodes take so many steps. Where waiting has a cost, each release takes one too.
STEPS = {
    "ride:d=24,wait_cost=0.08": 900,
    "fork": 40,
    "secretary": 40,
    "delivery": 850,
    "teams": 850,
    "haulage": 850,
}


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("options", "steps"),
    [
        *(
            ({"source": s.replace("n=1000", "n=130")}, STEPS.get(s, 700))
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


def test_many_environments_on_more_threads_than_cores_give_the_same():
    envs = [
        gym.make_vec("HyperMatch-v0", 67, source="random:n=15,d=5", num_threads=t) for t in (1, 4)
    ]
    before = set(threading.enumerate())
    assert data_equivalence(*(run(env, 200) for env in envs), exact=True)
    assert set(threading.enumerate()) > before
    envs[1].close()
    assert set(threading.enumerate()) <= before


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
    torch = pytest.importorskip("torch")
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


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_in_any_thread_is_raised_once_the_others_are_done(failing):
    workers, done = Threads(3), []

    def work(first, stop):
        if first == failing:
            raise KeyboardInterrupt
        time.sleep(0.05)
        done.append(first)

    with pytest.raises(KeyboardInterrupt):
        workers.run(work, 3)
    assert sorted(done) == [1 - failing, 2]
    assert workers.run(lambda first, stop: (first, stop), 7) == [(0, 2), (2, 4), (4, 7)]


@pytest.mark.parametrize("limit", [None, 12])
@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_every_autoreset_mode_time_limit_and_ratio_is_as_in_the_sync_env(mode, limit):
    options = {"source": "ride:n=8,d=4,detour=2", "max_episode_steps": limit}
    native = RecordRatio(gym.make_vec("HyperMatch-v0", 4, autoreset_mode=mode, **options))
    sync = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    singles = gym.make_vec("HyperMatch-v0", 4, wrappers=[RecordRatio], **sync, **options)
    assert native.autoreset_mode == native.metadata["autoreset_mode"] == mode
    assert data_equivalence(native.reset(seed=0), singles.reset(seed=0), exact=True)
    rng, ends = np.random.default_rng(0), np.zeros(2)
    for _ in range(80):
        actions = rng.integers(2, size=4)
        ours, theirs = native.step(actions), singles.step(actions)
        if "final_info" in ours[4] and "ratio" in ours[4]:
            assert (ours[4]["ratio"] == ours[4]["final_info"]["ratio"]).all()
            theirs[4].update({key: x for key, x in ours[4].items() if key not in theirs[4]})
        assert data_equivalence(ours, theirs, exact=True)
        assert native.get_attr("instance") == singles.get_attr("instance")
        assert native.call("value") == singles.call("value")
        pools = ([x.edges for x in env.get_attr("pool")] for env in (native, singles))
        assert next(pools) == next(pools)
        ends += ours[2].sum(), ours[3].sum()
        if mode.value == "Disabled" and (over := ours[2] | ours[3]).any():
            with pytest.raises(gym.error.ResetNeeded):
                native.step(actions)
            infos = [env.reset(options={"reset_mask": over})[1] for env in (native, singles)]
            assert (infos[0]["_time"] == infos[1]["_time"]).all()
    assert ends[0] and bool(ends[1]) == bool(limit)


def test_calls_reach_each_environment():
    envs = gym.make_vec("HyperMatch-Fork-v0", 2, render_mode="ansi")
    envs.reset(seed=0)
    assert envs.get_attr("action_space") == (envs.single_action_space,) * 2
    assert [mask.tolist() for mask in envs.call("action_masks")] == envs.action_masks().tolist()
    assert envs.call("render") == envs.render()
    with pytest.raises(AttributeError):
        envs.get_attr("missing")


@pytest.mark.parametrize("source", ["random:n=20", "ride-cost:n=20", MIXED])
def test_the_ratio_reward_sums_to_the_ratio(source):
    envs = RecordRatio(gym.make_vec("HyperMatch-v0", 3, source=source, reward="ratio"))
    envs.reset(seed=0)
    sums, ends = np.zeros(3), 0
    for step in range(150):
        _, rewards, terminated, _, infos = envs.step(np.full(3, step % 2))
        sums += rewards
        for env in terminated.nonzero()[0]:
            sign = 1 if envs.get_attr("instance")[env].objective == "max" else -1
            assert sums[env] == pytest.approx(sign * infos["ratio"][env])
            sums[env], ends = 0, ends + 1
    assert ends > 5
