"""Steps per second, beside CartPole. Actions are legal, and choosing them is not timed."""

import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.measure import Row, medians


def _legal(rng: np.random.Generator, info: dict[str, Any], size: int | None) -> Any:
    """Uniform among the legal actions, which come first in the mask."""
    return rng.integers(info["action_mask"].sum(axis=-1) if "action_mask" in info else 2, size=size)


def single_rate(name: str, steps: int = 20_000, **options: Any) -> Callable[[], float]:
    """A measure of one environment's steps per second, resets included."""
    env, rng = gym.make(name, **options), np.random.default_rng(0)

    def measure() -> float:
        spent, (_, info) = 0.0, env.reset()
        for _ in range(steps):
            action = int(_legal(rng, info, None))
            start = time.perf_counter()
            _, _, terminated, truncated, info = env.step(action)
            if terminated or truncated:
                _, info = env.reset()
            spent += time.perf_counter() - start
        return steps / spent

    return measure


def vector_rate(
    name: str, count: int = 256, wrap: Any = None, **options: Any
) -> Callable[[], float]:
    """The same for a vector environment whose episodes end out of step, as in a long run."""
    env, rng = gym.make_vec(name, count, **options), np.random.default_rng(0)
    env = wrap(env) if wrap else env
    _, info = env.reset(seed=0)
    for turn in range(256 if "action_mask" in info else 0):  # CartPole's drift apart at once
        env.step(_legal(rng, info, count))
        _, info = env.reset(options={"reset_mask": np.arange(count) % 256 == turn})

    def measure() -> float:
        nonlocal info
        spent, steps = 0.0, 384_000 // count
        for _ in range(steps):
            actions = _legal(rng, info, count)
            start = time.perf_counter()
            _, _, _, _, info = env.step(actions)
            spent += time.perf_counter() - start
        return steps * count / spent

    return measure


def rows() -> Iterator[Row]:
    """The single and the vector environment."""
    from hypermatch_env import RecordRatio  # only here, for `revisions` chooses whose to import

    ours, cart = medians(single_rate("hypermatch_env:HyperMatch-v0"), single_rate("CartPole-v1"))
    yield rate_row("`HyperMatch-v0`", ours, "`CartPole-v1`", cart)
    ours, plain = medians(*(vector_rate("HyperMatch-v0", wrap=x) for x in (RecordRatio, None)))
    yield rate_row("256 x `HyperMatch-v0` in `RecordRatio`", ours, "without it", plain)
    for name, count in itertools.product(("HyperMatch-v0", "HyperMatch-Ride-v0"), (256, 4096)):
        rates = (vector_rate(name, count, num_threads=threads) for threads in (1, 2))
        cart, one, two = medians(vector_rate("CartPole-v1", count), *rates, repeats=7)
        yield rate_row(f"{count:,} x `{name}`", one, "vector CartPole", cart)
        yield rate_row(f"{count:,} x `{name}`, two threads", two, "one thread", one)


def rate_row(what: str, ours: float, peer_name: str, peer: float) -> Row:
    """A row of two rates."""
    return Row(what, f"{ours:,.0f} steps/s", peer_name, f"{peer:,.0f} steps/s", ours / peer)
