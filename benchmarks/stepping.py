"""Steps per second, beside CartPole. Actions are legal, and choosing them is not timed."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.measure import Row, medians

LANES = 256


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


def vector_rate(name: str, steps: int = 1500, **options: Any) -> Callable[[], float]:
    """The same for a native vector environment."""
    env, rng = gym.make_vec(name, LANES, **options), np.random.default_rng(0)

    def measure() -> float:
        spent, (_, info) = 0.0, env.reset()
        for _ in range(steps):
            actions = _legal(rng, info, LANES)
            start = time.perf_counter()
            _, _, _, _, info = env.step(actions)
            spent += time.perf_counter() - start
        return steps * LANES / spent

    return measure


def rows() -> Iterator[Row]:
    """The single and the vector environment."""
    ours, cart = medians(single_rate("hypermatch_env:HyperMatch-v0"), single_rate("CartPole-v1"))
    yield _row("`HyperMatch-v0`", ours, "`CartPole-v1`", cart, ">= 0.5")
    random, ride, threads, cart = medians(
        vector_rate("HyperMatch-v0"),
        vector_rate("HyperMatch-Ride-v0"),
        vector_rate("HyperMatch-v0", num_threads=2),
        vector_rate("CartPole-v1"),
        repeats=7,
    )
    yield _row(f"{LANES} x `HyperMatch-v0`", random, "vector CartPole", cart, ">= 0.25")
    yield _row(f"{LANES} x `HyperMatch-Ride-v0`", ride, "vector CartPole", cart, ">= 0.03")
    yield _row(f"{LANES} x `HyperMatch-v0`, two threads", threads, "one thread", random, ">= 1.5")


def _row(what: str, ours: float, peer_name: str, peer: float, target: str) -> Row:
    return Row(what, f"{ours:,.0f} steps/s", peer_name, f"{peer:,.0f} steps/s", ours / peer, target)
