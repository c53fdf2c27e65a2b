"""Train Tianshou's DQN on legal actions, and score it: python examples/with_tianshou.py [STEPS]"""

import sys

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from hypermatch_env import evaluate
from hypermatch_env.libraries import ForTianshou

SOURCE, OPTIONS = "random:n=30,d=4", {"decisions": "deadline"}
steps = int(sys.argv[1]) if sys.argv[1:] else 30_000
torch.manual_seed(0)
np.random.seed(0)


def make():
    return ForTianshou(gym.make("HyperMatch-v0", source=SOURCE, reward="regret", **OPTIONS))


env, envs = make(), DummyVectorEnv([make] * 4)
envs.seed(0)
shape, actions = env.observation_space["obs"].shape, int(env.action_space.n)
network = Net(state_shape=shape, action_shape=actions, hidden_sizes=[64, 64])
policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.2)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-3), gamma=0.5, target_update_freq=200)
collector = Collector(dqn, envs, VectorReplayBuffer(50_000, len(envs)), exploration_noise=True)
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=collector,
        max_epochs=1,
        epoch_num_steps=steps,
        collection_step_num_env_steps=40,
        update_step_num_gradient_steps_per_sample=0.25,
        show_progress=False,
        verbose=False,
    )
)


@torch.no_grad()
def tianshou(observation):
    return int(policy(Batch(obs=Batch([observation]), info=None)).act[0])


print(evaluate(SOURCE, [tianshou, "patient"], env_options=OPTIONS, wrap=ForTianshou))
