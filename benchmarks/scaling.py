"""Long instances, and Depth-k Greedy on wide batches."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from baselines import BatchingDepthK, BatchingExact, BatchingGreedy
from benchmarks.measure import Row, growth_rows, medians, seconds
from hypermatch_env import HyperMatchEnv, Instance, Policy, generate
from hypermatch_env.engine.player import Player
from hypermatch_env.scoring.expectation import expectation


def rows() -> Iterator[Row]:
    """Batching is scored over all its shifts."""
    yield from growth_rows("an episode", _episode)
    yield from growth_rows(
        "`batching-exact`",
        lambda n: partial(_score, BatchingExact(), generate(f"random:n={n}")[0]),
    )
    for scenario in ("random:d=30,k=4", "ride:d=30,k=4"):
        works = (
            partial(_score, x(), generate(scenario)[0]) for x in (BatchingDepthK, BatchingGreedy)
        )
        ours, peer = medians(*(partial(seconds, work) for work in works), repeats=3)
        times = f"{1000 * ours:,.0f} ms", "`batching-greedy`", f"{1000 * peer:,.0f} ms"
        yield Row(f"`batching-depth-k` on `{scenario}`", *times, ours / peer)


def _episode(n: int) -> Callable[[], None]:
    def play() -> None:
        env = HyperMatchEnv(f"random:n={n}")
        info, over = env.reset(seed=0)[1], False
        while not over:
            _, _, over, _, info = env.step(info["action_mask"][3])

    return play


def _score(policy: Policy, instance: Instance) -> float:
    return expectation(policy, Player(instance), np.random.default_rng(0), 1).value
