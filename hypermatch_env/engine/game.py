"""The engine's state, and how instances are copied into it and episodes read out of it.

Edges are stored smallest vertex tuple first, so those that can be live are one run of rows: the
edges whose first vertex arrived in the last `d` steps. An edge is live exactly when its members are
all `present`. There is nothing else to keep up to date, whatever `n` and `d` are.
"""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members, Records, record
from hypermatch_env.base.jit import macro
from hypermatch_env.engine.setting import Setting
from hypermatch_env.instance import DEADLINE_KINDS, Edges, Instance, trusted_instance, vertex_tuples

KNOWN, ESTIMATED, HIDDEN = range(len(DEADLINE_KINDS))

CLOCK = record(
    n=np.int64,
    d=np.int64,
    least_patience=np.int64,  # the smallest patience of any vertex
    minimise=np.int64,
    deadline_kind=np.int64,  # KNOWN, ESTIMATED or HIDDEN
    time=np.int64,
    pooled=np.int64,  # the number of vertices in the pool
    listed=np.int64,  # the number of entries of `live` in use
    committed=np.int64,  # the number of entries of `commits` in use
    value=np.float64,  # the objective so far
    unpaid_value=np.float64,  # the objective since the last reward
    unpaid_gain=np.float64,  # the gain since the last reward
)
VERTEX = record(
    solo_cost=np.float64,
    time=np.float64,  # the second at which it came; only estimated deadlines use this
    due=np.float64,  # the second at which it is due, likewise
    rate=np.float64,  # the recent arrivals per second when it came, likewise
    deadline=np.int32,
    first_edge=np.int32,  # its edges are the rows from this up to the next vertex's `first_edge`
    present=np.bool_,  # whether it is in the pool
)
EDGE = record(weight=np.float64, gain=np.float64)
COMMIT = record(edge=np.int32, time=np.int32)


class Game(NamedTuple):
    """An instance and an episode on it. Arrays may be longer than the instance needs.

    `make_games` gives every field a leading axis of environments, and `game_at` selects one.
    """

    clock: Records  # one CLOCK
    vertices: Records  # [n + 1] of VERTEX. Padding (-1) reads the last: present and never critical
    edges: Records  # [edges] of EDGE
    members: Members  # [edges, k]
    features: Floats  # [n, feature_width]
    live: Ints  # [edges] starts with the rows of the live edges as last listed, in ascending order
    commits: Records  # [n] of COMMIT, in the order in which they were made


def make_games(count: int, n: int, k: int, room: int, width: int) -> Game:
    """Allocate `count` games for `n` vertices of `width` features and `room` edges of size `k`."""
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
    """Select one environment's game, as views of the arrays."""
    clock, vertices, edges, members, features, live, commits = games
    return Game(
        clock[env], vertices[env], edges[env], members[env], features[env], live[env], commits[env]
    )


def load(instance: Instance, games: Game, env: int) -> None:
    """Copy an instance into game `env`, which must have room. Features are padded or cut."""
    members, weights, gains = instance.playable
    n, m, k = instance.n, len(weights), instance.k
    flags = instance.objective == "min", DEADLINE_KINDS.index(instance.deadline_kind)
    sizes = n, instance.d, instance.patience.min(), *flags
    games.clock[env] = (*sizes, *[0] * (len(games.clock.dtype) - len(sizes)))
    vertices, edges = games.vertices[env], games.edges[env]
    vertices["deadline"][:n] = instance.deadlines
    vertices["solo_cost"][:n] = 0.0 if instance.solo_costs is None else instance.solo_costs
    if instance.deadline_kind == "estimated":
        timing = {"time": instance.times, "due": instance.due, "rate": instance.rates}
        for field, values in timing.items():
            vertices[field][:n] = 0 if instance.rates is None else values
    vertices["first_edge"][: n + 1] = members[:, 0].searchsorted(np.arange(n + 1, dtype=np.int32))
    edges["weight"][:m], edges["gain"][:m] = weights, gains
    games.members[env, :m, :k], games.members[env, :m, k:] = members, -1
    width = min(instance.feature_width, games.features.shape[2])
    games.features[env, :n, width:] = 0.0
    if instance.features is not None:
        games.features[env, :n, :width] = instance.features[:, :width]


def unload(games: Game, env: int, setting: Setting) -> Instance:
    """Copy out the instance in game `env`. It has full patience, and the games' own `k`."""
    objective, n, d, vertices = setting.objective, setting.n, setting.d, games.vertices[env]
    m = vertices["first_edge"][n]
    edges = games.members[env, :m].copy(), games.edges["weight"][env, :m].copy()
    costs = vertices["solo_cost"][:n].copy() if setting.has_solo_costs else None
    arrays = *edges, costs, None, games.features[env, :n].copy()
    instance = trusted_instance(objective, n, d, *arrays, feature_kind=setting.feature_kind)
    vars(instance)["playable"] = Edges(*edges, instance.gains)  # every edge can be live
    return instance


class Commit(NamedTuple):
    """An edge that was committed, and when."""

    edge: tuple[int, ...]
    time: int
    gain: float


class Episode(NamedTuple):
    """What has happened on an instance up to `time`. It is for scoring and pictures only."""

    instance: Instance
    time: int
    value: float  # the objective so far
    commits: tuple[Commit, ...]


def episode_of(instance: Instance, games: Game, env: int) -> Episode:
    """Read an environment's episode."""
    clock = games.clock[env]
    made = games.commits[env, : clock.committed]
    edges, gains = games.members[env, made["edge"]], games.edges["gain"][env, made["edge"]]
    commits = tuple(map(Commit, vertex_tuples(edges), made["time"].tolist(), gains.tolist()))
    return Episode(instance, int(clock.time), float(clock.value), commits)
