"""Seed every random generator that a user's policy can reach."""

import pickle
import random
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


class Generators:
    """The global generators of NumPy, Python and torch, and a policy's own."""

    def __init__(self, own: Iterable[Any]) -> None:
        torch = sys.modules.get("torch")
        shared = [np.random, random, *([torch.default_generator] if torch else [])]
        aliases = np.random.random.__self__, random.random.__self__, shared[-1]  # type: ignore[attr-defined]
        own = {id(x): x for x in own if not any(x is alias for alias in aliases)}.values()
        self._all = [*shared, *own]
        # A policy's own seed still counts: it is mixed into those that are handed out.
        self._salts = [*range(len(shared)), *(zlib.crc32(_snapshot(x)) for x in own)]

    def seed(self, seed: int) -> np.random.Generator:
        """Seed them all, and return the generator to hand to the policy."""
        for generator, salt in zip(self._all, self._salts, strict=True):
            number = zlib.crc32(f"{seed} {salt}".encode())
            if isinstance(generator, np.random.Generator):
                _restore(generator, type(generator.bit_generator)(number).state)
            else:
                getattr(generator, "manual_seed", generator.seed)(number)
        return np.random.default_rng(seed)

    def snapshot(self, given: np.random.Generator) -> list[Any]:
        """The state of all the generators and of the `given` one, which any draw changes."""
        spawned = getattr(given.bit_generator.seed_seq, "n_children_spawned", 0)
        return [spawned, *map(_snapshot, [given, *self._all])]

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Put the generators back as they were, at the end of the block."""
        states = list(map(_state, self._all))
        try:
            yield
        finally:
            for generator, state in zip(self._all, states, strict=True):
                _restore(generator, state)


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.getstate() if hasattr(generator, "getstate") else generator.get_state()


def _restore(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    else:
        (generator.setstate if hasattr(generator, "setstate") else generator.set_state)(state)


def _snapshot(generator: Any) -> bytes:
    state = _state(generator)
    return state.numpy().tobytes() if hasattr(state, "numpy") else pickle.dumps(state)
