"""Memory after ten million steps, beside that after the first million."""

from collections.abc import Callable, Iterator

import gymnasium as gym
import numpy as np

from benchmarks.measure import Row, resident_mb


def rows() -> Iterator[Row]:
    """The single and the vector environment."""
    single = gym.make("hypermatch_env:HyperMatch-v0")
    single.reset(seed=0)
    yield _row("one environment", lambda: single.step(1)[2] and single.reset(), 1)
    vector, actions = gym.make_vec("HyperMatch-v0", 250, num_threads=2), np.ones(250, int)
    vector.reset(seed=0)
    yield _row("250 environments, two threads", lambda: vector.step(actions), 250)


def _row(what: str, step: Callable[[], object], count: int) -> Row:
    sizes = []
    for steps in (1_000_000, 9_000_000):
        for _ in range(steps // count):
            step()
        sizes.append(resident_mb())
    early, late = (f"{size:.0f} MB" for size in sizes)
    what = f"memory after ten million steps, {what}"
    return Row(what, late, "after one million", early, sizes[1] / sizes[0])
