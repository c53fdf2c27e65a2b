"""The leaderboard's stock MaskablePPO, a model for each market: python -m benchmarks.stock_ppo

The model of `random` also plays the families. Finished models are kept under runs/stock_ppo, so a
second call goes on where the first stopped.
"""

import time
from pathlib import Path

import gymnasium as gym
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from agents import HyperMatchVecEnv
from benchmarks.leaderboard import STOCK_PPO_RESULT
from hypermatch_env import SUITES, benchmark
from hypermatch_env.base.storage import replacing
from hypermatch_env.scoring.suite_tasks import Task
from hypermatch_env.scoring.workers import Workers

_FOLDER = Path("runs/stock_ppo")
_CPU_SECONDS = 300


def train(task: Task) -> None:
    """Train the library's own network on one core, unless that has been done."""
    if (_FOLDER / f"{task.name}.zip").exists():
        return
    torch.set_num_threads(1)
    envs = _environments(task)
    amounts = [key for key, space in envs.observation_space.items() if space.dtype.kind == "f"]
    envs = VecNormalize(envs, gamma=0.95, norm_obs_keys=amounts)
    options = {"n_steps": 128, "batch_size": 256, "gamma": 0.95, "gae_lambda": 0.7, "seed": 0}
    model = MaskablePPO("MultiInputPolicy", envs, **options)
    model.learn(1)  # compiles the environment, which the five minutes leave out
    end = time.process_time() + _CPU_SECONDS
    model.learn(10**9, ConvertCallback(lambda *_: time.process_time() < end))
    envs.save(_FOLDER / f"{task.name}.pickle")
    with replacing(_FOLDER / f"{task.name}.zip") as draft, draft.open("wb") as file:
        model.save(file)
    print(f"{task.name}: {model.num_timesteps:,} steps", flush=True)


def trained(task: Task) -> MaskablePPO:
    """A task's model, with its environments and their normalisation."""
    envs = VecNormalize.load(_FOLDER / f"{task.name}.pickle", _environments(task))
    return MaskablePPO.load(_FOLDER / f"{task.name}.zip", envs)


def _environments(task: Task) -> VecEnv:
    decisions = "any" if task.scenario.setting.deadline_kind == "hidden" else "deadline"
    return HyperMatchVecEnv(gym.make_vec(task.env_id, 16, decisions=decisions, reward="regret"))


if __name__ == "__main__":
    _FOLDER.mkdir(parents=True, exist_ok=True)
    tasks = SUITES["v1"]
    markets = {name: task for name, task in tasks.items() if not task.members}
    list(Workers(2).run(train, list(markets.values())))
    models = {name: trained(markets.get(name, tasks["random"])) for name in tasks}
    result = benchmark(models, jobs=2)
    result.save(STOCK_PPO_RESULT)
    print(result)
