"""Keys and random numbers that are the same in Python and in kernels, on any thread.

A key is a 63-bit integer that determines one instance of a source. Environments use even keys and
evaluation uses odd ones, so no choice of seeds lets a policy train on what it is scored on.
"""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.base.validation import whole_number


def new_stream(rng: np.random.Generator) -> int:
    """Draw a 63-bit number, to serve as a key or as the `stream` of `episode_key`."""
    return int(rng.integers(1 << 63))


def evaluation_key(seed: int, index: int) -> int:
    """The key of the `index`-th instance that `evaluate` and `generate` take from `seed`."""
    return new_stream(np.random.default_rng([index, 1, whole_number("`seed`", seed, least=0)])) | 1


def policy_generator(seed: int, index: int, source: int) -> np.random.Generator:
    """The generator for a policy's draws on the `index`-th instance of the `source`-th source.

    A generator exposes the numbers that it was seeded with, from which a policy could rebuild the
    instance. So this one is seeded with their hash, and then given the state that they lead to.
    """
    entropy = [index, 2, seed, *([source] if source else [])]
    bits = np.random.PCG64(int.from_bytes(hashlib.sha256(repr(entropy).encode()).digest()))
    bits.state = np.random.PCG64(entropy).state
    return np.random.Generator(bits)


def stable_uniforms(entropy: Sequence[int], count: int) -> Floats:
    """Give what NumPy 2's `default_rng(entropy).random(count)` gives, in any version of NumPy.

    NumPy keeps the bits of PCG64 the same for ever, but not what a generator makes of them.
    """
    return (np.random.PCG64(entropy).random_raw(count) >> np.uint64(11)) * 2.0**-53


def stable_integers(entropy: Sequence[int], stop: int, count: int) -> Ints:
    """Give what NumPy 2's `integers(stop, size=count, dtype=np.int32)` gives (Lemire's method)."""
    bits, kept = np.random.PCG64(entropy), np.empty(0, np.int64)
    while len(kept) < count:
        products = bits.random_raw(count).astype("<u8").view("<u4").astype(np.int64) * stop
        kept = np.append(kept, products[products % 2**32 >= 2**32 % stop] >> 32)
    return kept[:count].astype(np.int32)


@lean_kernel
def episode_key(stream: int, episode: int) -> int:
    """The key of an environment's `episode`-th instance."""
    return np.int64(_bits(stream, episode) >> np.uint64(2)) << 1  # type: ignore[return-value]


@lean_kernel
def uniform(key: int, draw: int) -> float:
    """The `draw`-th number of a key, uniform on (0, 1)."""
    return (float(_bits(key, draw) >> np.uint64(12)) + 0.5) * 2.0**-52


@lean_kernel
def normal(key: int, draw: int) -> float:
    """A standard normal number, from a key's numbers `draw` and `draw + 1` (Box and Muller)."""
    radius = math.sqrt(-2 * math.log(uniform(key, draw)))
    return radius * math.cos(2 * math.pi * uniform(key, draw + 1))


@lean_kernel
def _bits(key: int, draw: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood), which can jump to any draw."""
    z = np.uint64(key) + np.uint64(draw + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
