"""The engine's state.

Edges are stored smallest vertex tuple first, so those that can be live are one run of rows: the
edges whose first vertex arrived in the last `d` steps. An edge is live exactly when its members are
all `present`. There is nothing else to keep up to date, whatever `n` and `d` are.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Members, Records
from hypermatch_env.jit import macro

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])

CLOCK = np.dtype(
    [
        ("n", np.int64),
        ("d", np.int64),
        ("least_patience", np.int64),
        ("minimise", np.int64),
        ("time", np.int64),
        ("pooled", np.int64),  # vertices in the pool
        ("listed", np.int64),  # entries of `live`
        ("committed", np.int64),  # rows of `commits`
        ("value", np.float64),  # the objective so far
        ("unpaid_value", np.float64),  # since the last reward
        ("unpaid_gain", np.float64),
        ("_padding", np.int64, 5),  # to two cache lines, so that threads share none
    ]
)


class Game(NamedTuple):
    """An instance and an episode on it. Arrays may be longer than the instance needs.

    `make_games` gives every field a leading axis of lanes, and `game_at` takes one lane's views.
    """

    clock: Records
    deadlines: Ints
    solo_costs: Floats
    features: Floats
    starts: Ints  # the edges whose first vertex is v are starts[v]:starts[v + 1]
    members: Members
    weights: Floats
    gains: Floats
    present: Flags  # the last entry is always True, for the padding -1 in `members`
    live: Ints  # the live edges as last listed, in tuple order
    commits: Ints  # rows of (edge, time)


def make_games(lanes: int, n: int, k: int, room: int, width: int) -> Game:
    """Allocate lanes for up to `n` vertices with `width` features and `room` edges of size `k`."""
    return Game(
        clock=np.zeros(lanes, CLOCK),
        deadlines=np.zeros((lanes, n), np.int32),
        solo_costs=np.zeros((lanes, n)),
        features=np.zeros((lanes, n, width)),
        starts=np.zeros((lanes, n + 1), np.int32),
        members=np.zeros((lanes, room, k), np.int32),
        weights=np.zeros((lanes, room)),
        gains=np.zeros((lanes, room)),
        present=np.ones((lanes, n + 1), np.bool_),
        live=np.zeros((lanes, room), np.int32),
        commits=np.zeros((lanes, n, 2), np.int32),
    )


def copy_into(larger: Arrays, smaller: Arrays) -> Arrays:
    """Carry each array's contents over to the corner of a larger one."""
    for new, old in zip(larger, smaller, strict=True):
        new[tuple(map(slice, old.shape))] = old
    return larger


@macro
def game_at(games: Game, lane: int) -> Game:
    """One lane's views."""
    return Game(
        games.clock[lane],
        games.deadlines[lane],
        games.solo_costs[lane],
        games.features[lane],
        games.starts[lane],
        games.members[lane],
        games.weights[lane],
        games.gains[lane],
        games.present[lane],
        games.live[lane],
        games.commits[lane],
    )
