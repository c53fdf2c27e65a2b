import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from agents import HypergraphPolicy, HyperMatchVecEnv, learning_curve, save_run, train
from agents.agent import ReactingAgent
from hypermatch_env import (
    ENVIRONMENTS,
    HyperMatchEnv,
    HyperMatchError,
    MisfitError,
    evaluate,
    generate,
)

pytestmark = pytest.mark.slow


def native(name="HyperMatch-v0", count=3, **options):
    return HyperMatchVecEnv(gym.make_vec(name, count, **options))


def run(env, seeds, steps):
    env._seeds = list(seeds)
    history = [dict(env.reset())]
    for step in range(steps):
        masks = get_action_masks(env)
        observation, rewards, ended, infos = env.step((masks.sum(axis=1) - 1) * (step % 2))
        history.append((masks, dict(observation), rewards.astype(np.float32), ended, infos))
    return history


def untrained(env):
    torch.manual_seed(0)
    policy = HypergraphPolicy(env.observation_space, env.action_space, lambda _: 0.1)
    for weight in policy.parameters():
        weight.data += 0.05 * torch.randn(weight.shape)
    return policy


def probabilities(policy, observation):
    return (
        policy.get_distribution(policy.obs_to_tensor(observation)[0]).distribution.probs[0].detach()
    )


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_sb3s_checker_passes_without_a_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(name))


def test_the_adapter_equals_sb3s_own_vector_env():
    options = {"source": "ride:n=12", "decisions": "deadline"}
    ours, theirs = native(**options), DummyVecEnv([lambda: HyperMatchEnv(**options)] * 3)
    history = run(ours, [4, 5, 6], 40)
    assert sum(step[3].sum() for step in history[1:]) > 6
    assert data_equivalence(history, run(theirs, [4, 5, 6], 40), exact=True)


def test_the_adapter_answers_what_sb3_asks():
    env = native()
    assert is_masking_supported(env)
    assert env.get_attr("render_mode") == [None] * 3
    with pytest.raises(AttributeError):
        env.get_attr("missing")
    assert not set(env.seed(0)) & set(env.seed(1))


def test_masks_work_in_subprocesses_made_as_sb3_makes_them():
    name = "hypermatch_env:HyperMatch-Fork-v0"
    env = make_vec_env(name, 2, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "spawn"})
    assert env.get_attr("render_mode") == ["rgb_array"] * 2
    ours, theirs = run(env, [0, 1], 12), run(native(name, 2), [0, 1], 12)
    assert data_equivalence([x[:4] for x in ours[1:]], [x[:4] for x in theirs[1:]], exact=True)
    env.close()


@pytest.mark.parametrize(
    ("algorithm", "policy"),
    [(MaskablePPO, "MultiInputPolicy"), (MaskablePPO, HypergraphPolicy), (PPO, HypergraphPolicy)],
)
def test_stock_algorithms_train_save_load_and_are_scored(algorithm, policy, tmp_path):
    source = "ride-cost:n=30"
    model = algorithm(policy, native(source=source), n_steps=32, batch_size=48, n_epochs=1, seed=0)
    model.learn(96).save(tmp_path / "model")
    loaded = algorithm.load(tmp_path / "model")
    report = evaluate(source, [model, loaded], episodes=1, env_options={"strict": True})
    assert report.results[0].value == report.results[1].value


def test_one_set_of_weights_fits_any_sizes_and_unit():
    weights = untrained(HyperMatchEnv("random")).state_dict()
    [instance] = generate("ride-cost:n=40,d=20,k=4")
    scaled = instance.replace(
        weights=1000 * instance.weights, solo_costs=1000 * instance.solo_costs
    )
    chances = []
    for env in (HyperMatchEnv(instance), HyperMatchEnv(scaled)):
        policy = HypergraphPolicy(env.observation_space, env.action_space, lambda _: 0.1)
        policy.load_state_dict(weights)
        env.reset()
        observation = [env.step(0)[0] for _ in range(15)][-1]
        chances.append(probabilities(policy, observation))
        assert ((chances[-1] > 0).numpy() == env.action_masks()).all()
    assert torch.allclose(*chances, atol=1e-4)


def test_the_numpy_agent_acts_as_the_torch_policy_does():
    env = HyperMatchEnv("ride:n=80", decisions="deadline")
    policy = untrained(env)
    agent = ReactingAgent("ppo", policy.network.arrays())
    agent.reset(None, None)
    (observation, _), actions, over = env.reset(seed=0), [], False
    while not over:
        actions.append(agent.act(env.pool))
        assert actions[-1] == probabilities(policy, observation).argmax()
        observation, _, over, _, _ = env.step(actions[-1])
    assert len(np.unique(actions)) > 3


def test_attributes_are_one_environments_as_in_sb3s_own_classes():
    ours = HyperMatchVecEnv(gym.make_vec("HyperMatch-v0", 3))
    theirs = DummyVecEnv([lambda: gym.make("HyperMatch-v0")] * 3)
    for name in ("action_space", "observation_space", "options", "render_mode"):
        assert ours.get_attr(name) == theirs.get_attr(name)
    assert ours.has_attr("num_envs") is theirs.has_attr("num_envs") is False
    masks = ours.reset()["action_mask"]
    assert [get().tolist() for get in ours.get_attr("action_masks")] == masks.tolist()


def test_a_model_trains_and_plays_where_waiting_has_a_cost(tmp_path):
    source, free = "ride:n=20,d=4,wait_cost=0.08", "ride:n=20,d=4"
    model = MaskablePPO(HypergraphPolicy, native(source=source), n_steps=16, batch_size=16, seed=0)
    save_run(model.learn(48), tmp_path / "run")
    ours, stored = evaluate(source, [model, tmp_path / "run"], episodes=2).summary
    assert ours.mean_value == pytest.approx(stored.mean_value)
    assert evaluate(source, MaskablePPO(HypergraphPolicy, native(source=free)), episodes=1).results
    with pytest.raises(MisfitError, match="trained without wait costs"):
        evaluate(source, MaskablePPO("MultiInputPolicy", native(source=free)), episodes=1)


@pytest.mark.parametrize("algo", ["ppo", "hindsight"])
@pytest.mark.parametrize("option", ["wait_cost=0.08", "quit=0.1"])
def test_all_but_the_worst_trainer_train_where_delay_matters(option, algo, tmp_path):
    sources = generate(f"ride:n=20,d=4,{option}", 5)
    with pytest.raises(MisfitError, match="waiting has a cost or vertices withdraw"):
        train(sources, tmp_path / "run", steps=1, score="worst")
    [row] = train(sources, tmp_path / "run", steps=1, algo=algo)
    [result] = evaluate(sources[-1], tmp_path / "run").results
    assert (result.ratio, result.notes) == (pytest.approx(row.validation_ratio), ())


def test_a_saved_run_says_why_it_has_no_curve_and_cannot_be_trained_further(tmp_path):
    save_run(MaskablePPO(HypergraphPolicy, native(source="ride:n=20")), run := tmp_path / "run")
    with pytest.raises(HyperMatchError, match="made by save_run, which keeps no log"):
        learning_curve(run, tmp_path / "curve.png")
    for folder, options in ((tmp_path / "new", {"start": run}), (run, {"resume": True})):
        with pytest.raises(HyperMatchError, match=r"made by save_run.*train the model itself"):
            train("ride:n=20", folder, steps=1, **options)
