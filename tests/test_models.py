"""A Stable-Baselines3 model is scored as it was trained."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FlattenObservation, TransformObservation
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from agents import HypergraphPolicy, HyperMatchVecEnv, save_run
from hypermatch_env import HyperMatchError, RecordRatio, Teacher, benchmark, evaluate, generate

pytestmark = pytest.mark.slow

SOURCE = "random:n=30,d=5"
[INSTANCE] = generate(SOURCE)
SMALL = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0}


def make(**options):
    return gym.make("HyperMatch-v0", source=INSTANCE, **{"decisions": "deadline"} | options)


def native(**options):
    return gym.make_vec("HyperMatch-v0", 2, source=SOURCE, **{"decisions": "deadline"} | options)


def in_its_own_env(model):
    """The value of an episode, by Stable-Baselines3's own loop."""
    env, total, state, done = model.get_env(), 0.0, None, np.ones(1, bool)
    observation, extra = env.reset(), {}
    while True:
        if isinstance(model, MaskablePPO):
            extra = {"action_masks": np.stack(env.env_method("action_masks"))}
        action, state = model.predict(observation, state, done, deterministic=True, **extra)
        observation, reward, done, _ = env.step(action)
        total += reward[0]
        if done[0]:
            return pytest.approx(total, rel=1e-5)


def value(model, source=INSTANCE, **options):
    return evaluate(source, model, episodes=1, **options).results[0].value


def scrambled(model):
    """Weights that make each input matter, and waiting rare."""
    with torch.no_grad():
        for weight in model.policy.parameters():
            weight.add_(0.3 * torch.randn_like(weight))
    return model


def test_options_and_sizes_come_from_the_models_environment_or_are_noted(tmp_path):
    model = scrambled(MaskablePPO("MultiInputPolicy", make(max_d=7), **SMALL))
    [row] = evaluate(INSTANCE, model).results
    assert (row.value, row.notes) == (in_its_own_env(model), ())
    model.save(tmp_path / "model")
    loaded = MaskablePPO.load(tmp_path / "model")
    assert (
        "assumed to be trained with decisions=any" in evaluate(INSTANCE, loaded).summary[0].notes[0]
    )
    assert evaluate(INSTANCE, loaded, env_options={"decisions": "deadline"}).results == [row]
    assert value(loaded) != row.value
    with pytest.raises(HyperMatchError, match="sizes it was trained on"):
        evaluate("random", model)


def test_a_models_normaliser_is_used_in_workers_too():
    env = VecNormalize(DummyVecEnv([make]), norm_reward=False)
    model = scrambled(MaskablePPO("MultiInputPolicy", env, **SMALL).learn(32))
    env.training = False
    assert value(model) == value(model, jobs=2) == in_its_own_env(model)
    model.set_env(env.venv)
    model._vec_normalize_env = None
    assert value(model) != in_its_own_env(model.set_env(env) or model)


def test_wrappers_are_applied_or_asked_for():
    def wrap(env):
        flat = FlattenObservation(env)
        return TransformObservation(flat, np.negative, flat.observation_space)

    flat = scrambled(MaskablePPO("MlpPolicy", FlattenObservation(make()), **SMALL))
    assert value(flat) == value(flat, wrap=FlattenObservation) == in_its_own_env(flat)
    model = scrambled(MaskablePPO("MlpPolicy", wrap(make()), **SMALL))
    assert value(model, wrap=wrap) == in_its_own_env(model)
    with pytest.raises(HyperMatchError, match=r"TransformObservation.*`wrap`"):
        value(model)


def test_a_recurrent_model_gets_its_state():
    model, calls = RecurrentPPO("MultiInputLstmPolicy", make(), **SMALL), []
    predict = model.predict

    def spy(observation, state=None, episode_start=None, deterministic=False):
        calls.append((state is None, bool(episode_start[0])))
        return predict(observation, state, episode_start, deterministic)

    model.predict = spy
    assert value(model) == in_its_own_env(model)
    assert calls[:3] == [(True, True), (False, False), (False, False)]


def test_the_hypergraph_policy_refuses_normalised_observations():
    with pytest.raises(HyperMatchError, match="norm_obs_keys"):
        PPO(HypergraphPolicy, VecNormalize(HyperMatchVecEnv(native())), **SMALL).learn(1)


@pytest.mark.parametrize("decisions", ["deadline", "any"])
def test_the_hypergraph_policy_plays_any_size_and_makes_a_run_folder(decisions, tmp_path):
    model = PPO(HypergraphPolicy, HyperMatchVecEnv(native(decisions=decisions)), **SMALL).learn(1)
    model.save(tmp_path / "model")
    save_run(model, tmp_path / "run")
    loaded, wider = PPO.load(tmp_path / "model"), "ride:n=40,d=12,k=4"
    assert 0 < value(model, wider) == value(loaded, wider, env_options={"decisions": decisions})
    assert value(tmp_path / "run", wider) == pytest.approx(value(model, wider))
    with pytest.raises(HyperMatchError, match="give the `decisions`"):
        save_run(loaded, tmp_path / "other")
    with pytest.raises(HyperMatchError, match="not empty"):
        save_run(model, tmp_path / "run")


@pytest.mark.parametrize(
    ("algorithm", "policy"),
    [(MaskablePPO, "MultiInputPolicy"), (A2C, HypergraphPolicy), (DQN, "MultiInputPolicy")],
)
def test_a_zip_is_unpickled_only_on_request(algorithm, policy, hypermatch):
    extra = {"buffer_size": 10} if algorithm is DQN else {}
    (model := algorithm(policy, make(), seed=0, **extra)).save("model.zip")
    status, _, error = hypermatch("evaluate", SOURCE, "--policy", "model.zip")
    assert (status, "--policy sb3:model.zip" in error) == (2, True)
    assert value("sb3:model.zip", env_options={"decisions": "deadline"}) == value(model)
    Path("model.zip").write_text("no model")
    assert hypermatch("evaluate", SOURCE, "--policy", "sb3:model.zip")[0] == 2


@pytest.mark.parametrize("limit", [None, 3])
def test_a_monitor_sees_ratios_and_a_teacher_sees_through_it(limit):
    envs = HyperMatchVecEnv(RecordRatio(native(max_episode_steps=limit)))
    envs, teacher, ends = VecMonitor(envs, info_keywords=("ratio",)), Teacher("reopt"), []
    envs.reset()
    for _ in range(40):
        instances = envs.get_attr("instance")
        *_, done, infos = envs.step(teacher.action(envs))
        ends += [(instances[i], infos[i]) for i in done.nonzero()[0]]
    assert len(ends) > 2
    for instance, info in ends:
        expected = np.nan if limit else evaluate(instance, "reopt").results[0].ratio
        assert info["episode"]["ratio"] == pytest.approx(expected, nan_ok=True)
        assert info["TimeLimit.truncated"] == bool(limit)


def test_on_the_suite_a_stock_model_plays_only_the_tasks_that_it_fits():
    env = gym.make("HyperMatch-Fork-v0", decisions="deadline")
    model = MaskablePPO("MultiInputPolicy", env, **SMALL)
    result = benchmark(model, tasks="ride,lobby,fork")
    assert (list(result.ratios), list(result.skipped)) == (["fork"], ["ride", "lobby"])
    alone = evaluate("fork", model, episodes=8).summary[0]
    assert result.tasks[-1].worst_ratio == alone.worst_ratio
