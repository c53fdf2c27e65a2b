"""Train and store the leaderboard's learners: python -m benchmarks.learners [ROW...]

Each row has an agent for each task and seed, trained by the protocol. Finished results are kept
under runs/learners, so a second call goes on where the first stopped.
"""

import argparse
import operator
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

from agents import HypergraphPolicy, HyperMatchVecEnv, train_tasks
from examples import ppo
from hypermatch_env import Batched, SuiteResult, benchmark
from hypermatch_env.scoring.leaderboard import path_of
from hypermatch_env.scoring.suite_result import Run
from hypermatch_env.scoring.suite_tasks import (
    DEFAULT_SUITE,
    PROTOCOL_SEEDS,
    PROTOCOL_STEPS,
    Task,
    tasks_of,
)
from hypermatch_env.scoring.workers import Workers

_FOLDER = Path("runs/learners")
_DECIMALS = 6  # The package stores ratios to so many places, which makes its files far smaller.


def readme_model(task: Task, seed: int) -> MaskablePPO:
    """The README's MaskablePPO, untrained."""
    envs = gym.make_vec(task.env_id, 64, decisions=task.decisions, reward="regret")
    options = {"n_steps": 32, "batch_size": 256, "n_epochs": 3, "learning_rate": 3e-3}
    options |= {"gamma": 0.95, "gae_lambda": 0.7, "seed": seed}
    scaled = VecNormalize(HyperMatchVecEnv(envs), norm_obs=False, gamma=0.95)
    return MaskablePPO(HypergraphPolicy, scaled, **options)


def batched(model: MaskablePPO) -> Batched:
    """A model as a policy that plays many instances at once."""
    network = model.policy
    return Batched(lambda x: network.predict(x, deterministic=True)[0], decisions="deadline")


def _maskable_ppo(task: Task, seed: int) -> SuiteResult:
    model = readme_model(task, seed).learn(PROTOCOL_STEPS)
    policy = {task.name: batched(model)}
    return benchmark(policy, track="hindsight", steps=model.num_timesteps, seed=seed)


def _hindsight(task: Task, seed: int) -> SuiteResult:
    with tempfile.TemporaryDirectory() as folder:
        train_tasks(task.name, folder, [seed])
        return benchmark(folder, seed=seed)


def _example(track: str, task: Task, seed: int) -> SuiteResult:
    return ppo.train_and_score(task.name, track, seed, ppo.Args())


_LEARNERS = {
    "hindsight": _hindsight,
    "ppo-hindsight": partial(_example, "hindsight"),
    "ppo-plain": partial(_example, "plain"),
    "maskable-ppo": _maskable_ppo,
}


def _result(row: str, task: Task, seed: int) -> SuiteResult:
    """Train and score one agent on one core, unless that has been done."""
    if not (path := _FOLDER / row / f"{task.name}-{seed}.json").exists():
        torch.set_num_threads(1)
        began = time.process_time()
        _LEARNERS[row](task, seed).save(path)
        print(f"{row}, {task.name}, seed {seed}: {time.process_time() - began:.0f} s", flush=True)
    return SuiteResult.load(path)


def _rounded(result: SuiteResult) -> SuiteResult:
    runs = {
        task: [Run(*run[:2], np.round(run.ratios, _DECIMALS).tolist()) for run in own]
        for task, own in result.runs.items()
    }
    ratios = {task: np.round(own, _DECIMALS).tolist() for task, own in result.ratios.items()}
    return replace(result, runs=runs, ratios=ratios)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.learners")
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(_LEARNERS)}; or all")
    parser.add_argument("--seeds", type=int, default=PROTOCOL_SEEDS)
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    for row in given.rows or _LEARNERS:
        pairs = [(task, seed) for seed in range(given.seeds) for task in tasks_of(DEFAULT_SUITE)]
        calls = [partial(_result, row, *pair) for pair in pairs]
        results = sorted(Workers(given.jobs).run(operator.call, calls), key=lambda x: x.seed)
        print(result := replace(SuiteResult.join(results), policy=row))
        _rounded(result).save(path_of(row))
