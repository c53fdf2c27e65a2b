"""Train RLlib's PPO with a masked module, and score it: python examples/with_rllib.py [STEPS]"""

import os
import sys

import gymnasium as gym
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.examples.rl_modules.classes.action_masking_rlm import ActionMaskingTorchRLModule
from ray.tune import register_env

from hypermatch_env import evaluate
from hypermatch_env.libraries import ForRLlib

SOURCE, OPTIONS = "random:n=30,d=4", {"decisions": "deadline"}
steps = int(sys.argv[1]) if sys.argv[1:] else 30_000


def make(_):
    env = gym.make("hypermatch_env:HyperMatch-v0", source=SOURCE, reward="regret", **OPTIONS)
    return ForRLlib(env)


os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
ray.init(include_dashboard=False, object_store_memory=200_000_000)
register_env("hypermatch", make)
ppo = (
    PPOConfig()
    .environment("hypermatch")
    .env_runners(num_env_runners=0)
    .rl_module(rl_module_spec=RLModuleSpec(ActionMaskingTorchRLModule))
    .training(train_batch_size_per_learner=1000, num_epochs=4, lr=1e-3, gamma=0.9, lambda_=0.7)
    .debugging(seed=0)
    .build_algo()
)
for _ in range(max(steps // 1000, 1)):
    ppo.train()
module = ppo.get_module()


def rllib(observation):
    batch = {key: torch.as_tensor(value)[None] for key, value in observation.items()}
    return int(module.forward_inference({"obs": batch})["action_dist_inputs"].argmax())


print(evaluate(SOURCE, [rllib, "patient"], env_options=OPTIONS, wrap=ForRLlib))
ppo.stop()
