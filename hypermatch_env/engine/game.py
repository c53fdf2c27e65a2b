"""The engine's state.

Edges are stored smallest vertex tuple first, so those that can be live are one run of rows: the
edges whose first vertex arrived in the last `d` steps. An edge is live exactly when its members are
all `present`. There is nothing else to keep up to date, whatever `n` and `d` are.
"""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members, Records, record
from hypermatch_env.base.jit import macro
from hypermatch_env.instance import DEADLINE_KINDS

KNOWN, ESTIMATED, HIDDEN = range(len(DEADLINE_KINDS))

CLOCK = record(
    n=np.int64,
    d=np.int64,
    least_patience=np.int64,
    minimise=np.int64,
    deadline_kind=np.int64,
    time=np.int64,
    pooled=np.int64,  # vertices in the pool
    listed=np.int64,  # entries of `live`
    committed=np.int64,  # entries of `commits`
    value=np.float64,  # the objective so far
    unpaid_value=np.float64,  # since the last reward
    unpaid_gain=np.float64,
)
VERTEX = record(
    solo_cost=np.float64,
    time=np.float64,  # these three are set for estimated deadlines alone
    due=np.float64,
    rate=np.float64,
    deadline=np.int32,
    first_edge=np.int32,  # the edges that start at this vertex end before the next one's first
    present=np.bool_,
)
EDGE = record(weight=np.float64, gain=np.float64)
COMMIT = record(edge=np.int32, time=np.int32)


class Game(NamedTuple):
    """An instance and an episode on it. Arrays may be longer than the instance needs.

    `make_games` gives every field a leading axis of environments; `game_at` takes one's views.
    """

    clock: Records
    vertices: Records  # the last stands for the padding in `members`: present, and never critical
    edges: Records
    members: Members
    features: Floats
    live: Ints  # the live edges as last listed, in tuple order
    commits: Records


def make_games(count: int, n: int, k: int, room: int, width: int) -> Game:
    """Allocate for up to `n` vertices with `width` features and `room` edges of size `k`."""
    vertices = np.zeros((count, n + 1), VERTEX)
    vertices["deadline"][:, -1], vertices["present"][:, -1] = -1, True
    return Game(
        clock=np.zeros(count, CLOCK),
        vertices=vertices,
        edges=np.zeros((count, room), EDGE),
        members=np.zeros((count, room, k), np.int32),
        features=np.zeros((count, n, width)),
        live=np.zeros((count, room), np.int32),
        commits=np.zeros((count, n), COMMIT),
    )


@macro
def game_at(games: Game, env: int) -> Game:
    """One environment's views."""
    clock, vertices, edges, members, features, live, commits = games
    return Game(
        clock[env], vertices[env], edges[env], members[env], features[env], live[env], commits[env]
    )
