"""The record of an episode, for scoring and for pictures. Policies never get one."""

from typing import NamedTuple

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.engine.state import Game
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


def episode_of(instance: Instance, games: Game, lane: int) -> Episode:
    """Read a lane's episode."""
    clock = games.clock[lane]
    rows, times = games.commits[lane, : clock["committed"]].T
    edges, gains = vertex_tuples(games.members[lane, rows]), games.gains[lane, rows].tolist()
    commits = tuple(map(Commit, edges, times.tolist(), gains))
    pool = games.present[lane, : instance.n].nonzero()[0]
    live = games.live[lane, : clock["listed"]]
    now = pool, games.members[lane, live], games.gains[lane, live]
    return Episode(instance, int(clock["time"]), float(clock["value"]), commits, *now)
