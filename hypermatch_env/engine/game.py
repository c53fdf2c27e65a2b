"""The engine's state, and how instances are copied into it and episodes read out of it.

Edges are stored smallest vertex tuple first, so those that can be live are one run of rows: the
edges whose first vertex arrived in the last `d` steps. An edge is live exactly when its members are
all `present`. There is nothing else to keep up to date, whatever `n` and `d` are.
"""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members, Records, record
from hypermatch_env.base.edges import Edges, vertex_tuples
from hypermatch_env.base.jit import macro
from hypermatch_env.base.waiting import within_steps
from hypermatch_env.engine.setting import Setting
from hypermatch_env.instance import DEADLINE_KINDS, Instance, trusted_instance

KNOWN, ESTIMATED, HIDDEN = range(len(DEADLINE_KINDS))

CLOCK = record(
    n=np.int64,
    d=np.int64,
    least_stay=np.int64,  # the fewest steps that any vertex stays
    minimise=np.int64,
    deadline_kind=np.int64,  # KNOWN, ESTIMATED or HIDDEN
    has_wait_costs=np.bool_,
    has_seconds=np.bool_,  # whether moments are in seconds; otherwise they are in steps
    stops_when_due=np.bool_,  # whether play stops at the due times that fall between arrivals
    time=np.int64,
    now=np.float64,  # the present moment: the newest arrival's, or a later one before the next
    stops=np.int64,  # how often play has stopped between arrivals
    pooled=np.int64,  # the number of vertices in the pool
    listed=np.int64,  # the number of entries of `live` in use
    committed=np.int64,  # the number of entries of `commits` in use
    value=np.float64,  # the objective so far
    unpaid_value=np.float64,  # the objective since the last reward
    unpaid_gain=np.float64,  # the gain since the last reward
)
VERTEX = record(
    arrival=np.float64,  # the moment at which it comes; in steps, only wait costs use this
    due=np.float64,  # the second at which it is due
    end=np.float64,  # the last moment at which it is there, as it is due or withdraws
    rate=np.float64,  # the recent arrivals per second when it came, for estimated deadlines
    wait_cost=np.float64,
    grace=np.float64,
    solo_cost=np.float64,  # every step reads the fields from here on, so they lie together
    deadline=np.int32,
    last_step=np.int32,  # the step of its `end`, which is before its deadline if it withdraws
    first_edge=np.int32,  # its edges are the rows from this up to the next vertex's `first_edge`
    present=np.bool_,  # whether it is in the pool
    unserved=np.bool_,  # whether it has left the pool without being served
)
EDGE = record(
    weight=np.float64,
    gain=np.float64,
    hindsight=np.float64,  # its gain less the waiting that is yet to pay for; only regret uses this
)
COMMIT = record(edge=np.int32, time=np.int32, stops=np.int32, now=np.float64)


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


def load(instance: Instance, games: Game, env: int, hide_patience: bool = False) -> None:
    """Copy an instance into game `env`, which must have room. Features are padded or cut."""
    members, weights, gains = instance.playable
    n, m, k = instance.n, len(weights), instance.k
    flags = instance.objective == "min", DEADLINE_KINDS.index(instance.deadline_kind)
    stops = instance.stops_when_due and not hide_patience
    least_stay = 1 if instance.delay_matters else instance.least_patience
    timing = instance.has_wait_costs, instance.times is not None, stops
    fixed = n, instance.d, least_stay, *flags, *timing
    games.clock[env] = (*fixed, *[0] * (len(games.clock.dtype) - len(fixed)))
    vertices, edges = games.vertices[env], games.edges[env]
    vertices["solo_cost"][:n] = 0.0 if instance.solo_costs is None else instance.solo_costs
    _load_times(instance, vertices[:n])
    vertices["first_edge"][: n + 1] = members[:, 0].searchsorted(np.arange(n + 1, dtype=np.int32))
    edges["weight"][:m], edges["gain"][:m] = weights, gains
    games.members[env, :m, :k], games.members[env, :m, k:] = members, -1
    width = min(instance.feature_width, games.features.shape[2])
    games.features[env, :n, width:] = 0.0
    if instance.features is not None:
        games.features[env, :n, :width] = instance.features[:, :width]


def _load_times(instance: Instance, vertices: Records) -> None:
    """Fill in when the vertices come and go, and what their waiting costs."""
    x, deadlines, last_steps = instance, instance.deadlines, instance.last_steps
    if x.times is not None:
        timed = np.minimum(deadlines, x.n - 1), np.minimum(last_steps, x.n - 1)
        if x.delay_matters:  # The steps after the last arrival have no seconds to charge.
            deadlines, last_steps = timed
        due = x.times[timed[0]] if x.due is None else x.due
        ends = due if x.left is None else np.fmin(due, x.left)
        vertices["arrival"], vertices["end"] = x.times, within_steps(x.times, timed[1], ends)
        vertices["due"] = within_steps(x.times, timed[0], due) if x.stops_when_due else due
    elif x.has_wait_costs:
        vertices["arrival"], vertices["end"] = x.arrivals, last_steps
    if x.has_wait_costs:
        vertices["wait_cost"], vertices["grace"] = x.wait_costs, 0 if x.grace is None else x.grace
    if x.deadline_kind == "estimated":
        vertices["rate"] = 0 if x.rates is None else x.rates
    vertices["deadline"], vertices["last_step"] = deadlines, last_steps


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
    waiting_costs: Floats  # [n] what each vertex's waiting has cost so far


def episode_of(instance: Instance, games: Game, env: int) -> Episode:
    """Read an environment's episode."""
    clock = games.clock[env]
    made = games.commits[env, : clock.committed]
    edges, gains = games.members[env, made["edge"]], games.edges["gain"][env, made["edge"]]
    commits = tuple(map(Commit, vertex_tuples(edges), made["time"].tolist(), gains.tolist()))
    vertices = games.vertices[env, : instance.n]
    ends = np.append(np.where(vertices["unserved"], vertices["end"], clock.now), 0.0)
    ends[edges] = made["now"][:, None]  # Padding writes to the last entry.
    paid = instance.cost_of_waiting(np.arange(instance.n), ends[:-1])
    return Episode(instance, int(clock.time), float(clock.value), commits, paid)
