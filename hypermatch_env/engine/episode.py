"""The record of an episode, for scoring and for pictures. Policies never get one."""

from typing import NamedTuple

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.engine.game import Game
from hypermatch_env.instance import Instance, vertex_tuples


class Commit(NamedTuple):
    """An edge that was committed, and when."""

    edge: tuple[int, ...]
    time: int
    gain: float


class Episode(NamedTuple):
    """What has happened on an instance up to `time`."""

    instance: Instance
    time: int
    value: float
    """The objective so far."""
    commits: tuple[Commit, ...]
    pool: Ints
    live: Members
    gains: Floats
    """Of the live edges."""


def episode_of(instance: Instance, games: Game, env: int) -> Episode:
    """Read an environment's episode."""
    clock, members, gains = games.clock[env], games.members[env], games.edges[env]["gain"]
    made, live = games.commits[env, : clock.committed], games.live[env, : clock.listed]
    edges, times = made["edge"], made["time"].tolist()
    commits = tuple(map(Commit, vertex_tuples(members[edges]), times, gains[edges].tolist()))
    pool = games.vertices[env, : instance.n]["present"].nonzero()[0]
    now = pool, members[live], gains[live]
    return Episode(instance, int(clock.time), float(clock.value), commits, *now)
