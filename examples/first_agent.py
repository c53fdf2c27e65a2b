"""Pass `reopt` in about a minute: python examples/first_agent.py [STEPS]"""

import sys

import gymnasium as gym
from sb3_contrib import MaskablePPO

from agents import HypergraphPolicy, HyperMatchVecEnv
from hypermatch_env import evaluate

steps = int(sys.argv[1]) if sys.argv[1:] else 40_000
envs = HyperMatchVecEnv(gym.make_vec("HyperMatch-v0", 64, decisions="deadline", reward="regret"))
options = {"n_steps": 32, "batch_size": 256, "n_epochs": 3, "learning_rate": 3e-3}
model = MaskablePPO(HypergraphPolicy, envs, gamma=0.95, gae_lambda=0.7, seed=0, **options).learn(
    steps
)
print(evaluate("random", [model, "reopt", "patient"], episodes=20))
