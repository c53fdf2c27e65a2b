"""Train by sb3-contrib's MaskablePPO, with the hypergraph policy and the regret reward."""

import gymnasium as gym
import numpy as np
from gymnasium.wrappers.vector import TransformReward
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger

from agents.runs import Config
from agents.sb3.policy import HypergraphPolicy
from agents.sb3.vec_env import HyperMatchVecEnv
from agents.training.curriculum import Curriculum
from agents.training.trainer import Trainer

_ENVS, _HORIZON, _BATCH = 64, 64, 512
_MOST_ROLLOUTS = 4  # Round r, counted from 1, has r rollouts up to this many.
_LEARNING_RATE = 3e-3


class PpoTrainer(Trainer):
    """The `ppo` trainer."""

    def __init__(self, config: Config, curriculum: Curriculum) -> None:
        sample = curriculum.validation[0]
        divisor = 8 if min(sample.d, sample.n) > 64 else 1  # Large pools take much memory.
        env = gym.make_vec(
            "HyperMatch-v0",
            _ENVS // divisor,
            source=curriculum.pieces(),
            decisions=config.decisions,
            reward="regret",
        )
        gains = np.concatenate([x.playable.gains for x in curriculum.validation])
        reward_unit = float(gains[gains > 0].mean()) if gains.max(initial=0) else 1
        self._ppo = MaskablePPO(
            HypergraphPolicy,
            HyperMatchVecEnv(TransformReward(env, lambda x: x.astype(np.float32) / reward_unit)),
            n_steps=_HORIZON,
            batch_size=_BATCH // divisor,
            n_epochs=3,
            gamma=0.95,
            gae_lambda=0.7,
            policy_kwargs={"width": config.width, "layers": config.layers},
            device="cpu",
        )
        self._ppo.set_logger(Logger(None, []))
        super().__init__(config, self._ppo.policy)
        self.optimizer = self._ppo.policy.optimizer

    def play_round(self, number: int, rng: np.random.Generator) -> tuple[int, float]:
        ppo, rollouts = self._ppo, min(number + 1, _MOST_ROLLOUTS)
        ppo.set_random_seed(int(rng.integers(1 << 32)))
        ppo.lr_schedule = lambda _: _LEARNING_RATE / (1 + number / 10) ** 0.5
        steps = 0
        for rollout in range(rollouts):
            ppo.learn(1, reset_num_timesteps=rollout == 0)
            self.blend(min(8 / (number + 1) / rollouts, 1.0))
            steps += ppo.n_envs * ppo.n_steps
        return steps, float(ppo.logger.name_to_value["train/loss"])
