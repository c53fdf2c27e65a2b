"""A researcher's own network: how fast it is scored, and how fast `examples/ppo.py` trains it."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.measure import Row
from hypermatch_env import Batched, benchmark
from hypermatch_env.scoring.suite_tasks import DEFAULT_SUITE, PROTOCOL_STEPS, Task, markets_of

_GOAL, _SEEDS = 0.86, range(5)
_ROLLOUT = 2_048  # Both methods take so many steps between updates.


def batched_rows() -> Iterator[Row]:
    """The network of `examples/ppo.py`, briefly trained, on all the markets in both ways."""
    from examples import ppo

    ppo.torch.set_num_threads(1)
    seconds, alike, count = [0.0, 0.0], 0, 0
    for task in markets_of(DEFAULT_SUITE):
        *_, (_, agent) = ppo.train(task.name, "plain", 0, ppo.Args(steps=4 * _ROLLOUT))
        ratios = []
        for side, policy in enumerate([Batched(agent.act, "deadline"), _singly(agent.act, task)]):
            began = time.process_time()
            ratios.append(benchmark(policy, tasks=task.name).ratios[task.name])
            seconds[side] += time.process_time() - began
        alike, count = alike + sum(a == b for a, b in zip(*ratios, strict=True)), count + task.count
    ours, peer = (f"{x:.0f} s" for x in seconds)
    yield Row("Scoring on all markets", ours, "one at a time", peer, seconds[0] / seconds[1])
    yield Row("Instances with the same ratio", f"{alike:,}", "all", f"{count:,}", alike / count)


def ppo_rows() -> Iterator[Row]:
    """The CPU time until the mean ratio on the task `random` first reaches the goal.

    Both have the regret reward, and take turns by seed. The figures are medians over the seeds.
    """
    from benchmarks import learners
    from examples import ppo

    def ours(seed: int) -> Iterator[Batched]:
        for _, agent in ppo.train("random", "hindsight", seed, ppo.Args()):
            yield Batched(agent.act, "deadline")

    def theirs(seed: int) -> Iterator[Batched]:
        model = learners.readme_model(ppo.TASKS["random"], seed)
        while model.num_timesteps < 2 * PROTOCOL_STEPS:
            yield learners.batched(model.learn(_ROLLOUT, reset_num_timesteps=False))

    ppo.torch.set_num_threads(1)
    for method in (ours, theirs):
        next(method(len(_SEEDS)))  # This compiles and imports.
    sides = list(
        zip(*([_until_goal(x(seed)) for x in (ours, theirs)] for seed in _SEEDS), strict=True)
    )
    times = [statistics.median(seconds for seconds, _ in side) for side in sides]
    speeds = [statistics.median(steps / seconds for seconds, steps in side) for side in sides]
    own, peer = (", ".join(f"{seconds:.1f}" for seconds, _ in side) + " s" for side in sides)
    yield Row(f"CPU time to {_GOAL} on `random`", own, "MaskablePPO", peer, times[0] / times[1])
    own, peer = (f"{x:,.0f}" for x in speeds)
    yield Row("Steps per CPU second", own, "MaskablePPO", peer, speeds[0] / speeds[1])


def _singly(act: Callable[[Any], Any], task: Task) -> Callable[[Any], int]:
    def policy(observation: Any) -> int:
        return int(act(observation)[0])

    policy.decisions = task.decisions
    return policy


def _until_goal(checkpoints: Iterator[Batched]) -> tuple[float, int]:
    """The seconds and the steps of training. Scoring each rollout's checkpoint is not counted."""
    seconds, began = 0.0, time.process_time()
    for rollouts, policy in enumerate(checkpoints, 1):
        seconds += time.process_time() - began
        if benchmark(policy, tasks="random").tasks[0].mean_ratio >= _GOAL:
            return seconds, rollouts * _ROLLOUT
        began = time.process_time()
    raise RuntimeError(f"a run ended below {_GOAL}")
