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
    """The same for a vector environment whose episodes end out of step, as in a long run."""
    env, rng = gym.make_vec(name, LANES, **options), np.random.default_rng(0)
    _, info = env.reset(seed=0)
    for lane in range(LANES if "action_mask" in info else 0):  # CartPole's drift apart at once
        env.step(_legal(rng, info, LANES))
        _, info = env.reset(options={"reset_mask": np.arange(LANES) == lane})

    def measure() -> float:
        nonlocal info
        spent = 0.0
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
    for name, target in (("HyperMatch-v0", ">= 0.25"), ("HyperMatch-Ride-v0", ">= 0.03")):
        rates = vector_rate("CartPole-v1"), vector_rate(name), vector_rate(name, num_threads=2)
        cart, one, two = medians(*rates, repeats=15)
        yield _row(f"{LANES} x `{name}`", one, "vector CartPole", cart, target)
        yield _row(f"{LANES} x `{name}`, two threads", two, "one thread", one, ">= 1.5")


def _row(what: str, ours: float, peer_name: str, peer: float, target: str) -> Row:
    return Row(what, f"{ours:,.0f} steps/s", peer_name, f"{peer:,.0f} steps/s", ours / peer, target)
