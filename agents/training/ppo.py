"""sb3-contrib's MaskablePPO, with the hypergraph policy and the regret reward."""

from typing import Any

import gymnasium as gym
import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from agents.runs import Config
from agents.sb3.policy import HypergraphPolicy
from agents.sb3.vec_env import HyperMatchVecEnv
from agents.training.curriculum import Curriculum
from agents.training.trainer import Trainer

_ENVS, _HORIZON, _BATCH = 64, 64, 512
_MOST_ROLLOUTS = 4  # in a round
_LEARNING_RATE = 3e-3


class Ppo(Trainer):
    """The `ppo` trainer."""

    def __init__(self, config: Config, curriculum: Curriculum) -> None:
        sample = curriculum.validation[0]
        narrowing = 8 if min(sample.d, sample.n) > 64 else 1  # wide observations are large
        env = gym.make_vec(
            "HyperMatch-v0",
            _ENVS // narrowing,
            source=curriculum.pieces(),
            decisions=config.decisions,
            reward="regret",
        )
        gains = np.concatenate([x.playable.gains for x in curriculum.validation])
        self._ppo = MaskablePPO(
            HypergraphPolicy,
            _InUnits(
                HyperMatchVecEnv(env), float(gains[gains > 0].mean()) if gains.max(initial=0) else 1
            ),
            n_steps=_HORIZON,
            batch_size=_BATCH // narrowing,
            n_epochs=3,
            gamma=0.95,
            gae_lambda=0.7,
            policy_kwargs={"width": config.width, "layers": config.layers},
            device="cpu",
        )
        self._ppo.set_logger(Logger(None, []))
        policy: Any = self._ppo.policy
        super().__init__(config, policy, policy.network, policy.optimizer)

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


class _InUnits(VecEnvWrapper):
    """Divide rewards by a typical gain, so that the critic's targets have one size."""

    def __init__(self, env: HyperMatchVecEnv, unit: float) -> None:
        super().__init__(env)
        self._unit = unit

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observation, rewards, ended, infos = self.venv.step_wait()
        return observation, rewards / self._unit, ended, infos
