"""The arrays that a compiled generator writes an instance into."""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Members

FULL = -1
"""What a generator returns, in place of the number of edges, when they do not fit."""


class Draft(NamedTuple):
    """Room for one instance. Edges are written smallest vertex tuple first."""

    members: Members
    weights: Floats
    solo_costs: Floats
    features: Floats


def make_draft(n: int, k: int, room: int, width: int) -> Draft:
    """Allocate for `n` vertices with `width` features each, and `room` edges."""
    return Draft(np.empty((room, k), np.int32), np.empty(room), np.zeros(n), np.zeros((n, width)))
