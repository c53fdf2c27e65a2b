"""Train sb3-contrib's MaskablePPO and score it: python examples/plain_sb3.py [STEPS]

It stays far behind the planners: its flat network does not learn which edges compete for the same
vertices. The README uses one that does.
"""

import sys

import gymnasium as gym
from sb3_contrib import MaskablePPO

from hypermatch_env import evaluate

steps = int(sys.argv[1]) if sys.argv[1:] else 50_000
env = gym.make("HyperMatch-v0", decisions="deadline", reward="regret")
model = MaskablePPO("MultiInputPolicy", env, n_steps=512, gamma=0.95, gae_lambda=0.7, seed=0)
model.learn(steps)

report = evaluate("random", [model, "patient"], episodes=5)
for row in report.summary:
    print(f"{row.policy}: {row.mean_ratio:.3f}")
