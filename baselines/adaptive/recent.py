"""The part of an episode's past that `adaptive` learns from."""

import math
from typing import NamedTuple

import numpy as np

from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.base.jit import lean_kernel
from hypermatch_env.offline.disjoint import size_of

MOST_RECENT = 3_000
"""The recent past has at most this many vertices."""

# An amount of over this many times the median, such as a penalty, says nothing of the others.
_OUTLIER = 30.0
# Gains have changed if their mean log moves by this much, and by this many standard errors, between
# at least so many arrivals before and after.
_LEAST_CHANGE, _CHANGE_ERRORS, _BEFORE, _AFTER = 0.15, 7.0, 12, 3


class Recent(NamedTuple):
    """The latest vertices of the past, numbered from 0, and their edges of positive gain."""

    first: int  # the row of `pool.past` that is vertex 0 here
    members: Members  # (edges, k) padded with -1, in the order in which they were revealed
    last: Ints  # (edges,) each edge's newest member
    sizes: Ints  # (edges,)
    gains: Floats  # (edges,)

    @classmethod
    def of(cls, pool: Pool, vertices: int) -> "Recent":
        """Take this many of the latest vertices."""
        past, first = pool.past, max(len(pool.past.patience) - min(vertices, MOST_RECENT), 0)
        start = first_revealed_by(past.members, first)
        rows = start + np.flatnonzero((past.members[start:, 0] >= first) & (past.gains[start:] > 0))
        members = np.maximum(past.members[rows] - first, -1)
        sizes = (members >= 0).sum(axis=1)
        return cls(first, members, members.max(axis=1), sizes, past.gains[rows])

    @property
    def spans(self) -> Ints:
        """How long each edge's first member had waited when it was revealed."""
        return self.last - self.members[:, 0]


@lean_kernel
def first_revealed_by(members: Members, row: int) -> int:
    """The first edge of a past that was revealed by this row's arrival or a later one."""
    low, high = 0, len(members)
    while low < high:
        middle = (low + high) // 2
        is_earlier = members[middle, size_of(members, middle) - 1] < row
        low, high = (middle + 1, high) if is_earlier else (low, middle)
    return low


@lean_kernel
def change_in_level(amounts: Floats) -> int:
    """The index from which on the positive amounts are clearly of another size, or else 0."""
    count, total, squares = 0, 0.0, 0.0
    for amount in amounts:
        if amount > 0:
            log = math.log(amount)
            count, total, squares = count + 1, total + log, squares + log**2
    best, most, before, so_far = 0, 0.0, 0, 0.0
    for index, amount in enumerate(amounts):
        if amount > 0:
            if _BEFORE <= before <= count - _AFTER:
                change = (total - so_far) / (count - before) - so_far / before
                explained = change**2 * before * (count - before) / count
                if explained > most and abs(change) > _LEAST_CHANGE:
                    best, most = index, explained
            before, so_far = before + 1, so_far + math.log(amount)
    unexplained = squares - total**2 / max(count, 1) - most
    return best if most * (count - 2) > _CHANGE_ERRORS**2 * unexplained else 0


def outlier_limit(amounts: Floats) -> float:
    """The amount above which one counts as an outlier."""
    positive = amounts[amounts > 0]
    return _OUTLIER * median(positive) if len(positive) else np.inf


def median(amounts: Floats) -> float:
    """The median. On so few amounts, the checks of `np.median` take longer than a sort."""
    ordered = np.sort(amounts)
    return float(ordered[len(amounts) // 2] + ordered[(len(amounts) - 1) // 2]) / 2
