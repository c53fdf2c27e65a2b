"""The packing program, with odd-set cuts, as a sparse matrix of ones."""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.base.jit import kernel


class Lists(NamedTuple):
    """Lists of numbers: list `i` is `items[starts[i]:starts[i + 1]]`."""

    starts: Ints
    items: Ints


class Program(NamedTuple):
    """Maximise `gains @ shares`, where the shares in each row add up to at most its capacity.

    The first rows are the vertices, of capacity 1. Any others are cuts.
    """

    columns: Lists  # the rows in which each edge has a one, ascending
    gains: Floats  # (edges,)
    capacities: Floats  # (rows,)

    def only(self, edges: Ints) -> "Program":
        """The program restricted to some of its edges. It keeps all its rows."""
        return Program(select(self.columns, edges), self.gains[edges], self.capacities)

    def given(self, edges: Ints) -> "Program":
        """The program with the capacity that some edges use taken away."""
        used = np.bincount(select(self.columns, edges).items, minlength=len(self.capacities))
        return Program(self.columns, self.gains, self.capacities - used)


class Packing(NamedTuple):
    """A matching, and how good it is known to be."""

    chosen: Ints  # the rows of the matching's edges, ascending
    gain: float
    bound: float  # No matching gains more than this.
    optimal: bool  # If the matching is proved best, the bound equals the gain.


def scale_of(gains: Floats, bits: int = 0) -> float:
    """The power of two that scales the largest gain to just below 2**bits, with no rounding."""
    return math.ldexp(1.0, max(math.frexp(gains.max())[1] - bits, -1074))


def common_divisor(gains: Floats) -> float:
    """The greatest common divisor of the gains if they are small whole numbers, or else 0."""
    if gains.max() > 2**19 or (gains != np.rint(gains)).any():
        return 0.0
    return float(np.gcd.reduce(gains.astype(np.int64)))


def plain_program(members: Members, gains: Floats, n: int) -> Program:
    """The program on vertices 0 to n - 1, without cuts."""
    starts = np.zeros(len(members) + 1, np.int32)
    starts[1:] = (members >= 0).cumsum(dtype=np.int32).reshape(members.shape)[:, -1]
    return Program(Lists(starts, members[members >= 0]), gains, np.ones(n))


@kernel
def transpose(lists: Lists, size: int) -> Lists:
    """For each number below `size`, the lists that hold it, ascending."""
    starts = np.zeros(size + 2, np.int32)
    for item in lists.items:
        starts[item + 2] += 1
    for item in range(size):
        starts[item + 2] += starts[item + 1]
    owners = np.empty(len(lists.items), np.int32)
    for owner in range(len(lists.starts) - 1):
        for at in range(lists.starts[owner], lists.starts[owner + 1]):
            owners[starts[lists.items[at] + 1]] = owner
            starts[lists.items[at] + 1] += 1
    return Lists(starts[: size + 1], owners)


@kernel
def select(lists: Lists, which: Ints) -> Lists:
    """The lists whose numbers are in `which`, in that order."""
    starts = np.zeros(len(which) + 1, np.int32)
    for i in range(len(which)):
        starts[i + 1] = starts[i] + lists.starts[which[i] + 1] - lists.starts[which[i]]
    items = np.empty(starts[-1], np.int32)
    for i in range(len(which)):
        for j in range(starts[i + 1] - starts[i]):
            items[starts[i] + j] = lists.items[lists.starts[which[i]] + j]
    return Lists(starts, items)


def join(first: Lists, second: Lists) -> Lists:
    """The lists of `first`, followed by those of `second`."""
    starts = np.concatenate([first.starts, second.starts[1:] + first.starts[-1]])
    return Lists(starts, np.concatenate([first.items, second.items]))
