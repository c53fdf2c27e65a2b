"""An episode as text."""

from hypermatch_env.base.arrays import Ints
from hypermatch_env.engine import estimates
from hypermatch_env.engine.episode import Episode
from hypermatch_env.instance import vertex_tuples

_MOST = 20


def time_left(episode: Episode, hide_patience: bool) -> Ints:
    """The time left of each vertex in the pool, as the agent is told it."""
    return estimates.time_left(episode.instance, episode.time, episode.pool, hide_patience)


def headline(episode: Episode) -> str:
    """The time and the objective so far."""
    instance = episode.instance
    arrived = f"{min(episode.time + 1, instance.n):,} of {instance.n:,} arrived"
    noun = "value" if instance.objective == "max" else "cost"
    return f"time {episode.time:,}, {arrived}, {noun} {episode.value:,.6g}"


def describe(episode: Episode, hide_patience: bool) -> str:
    """The pool with time left, and the live edges with their actions."""
    lefts = zip(episode.pool, time_left(episode, hide_patience), strict=True)
    pool = [f"{vertex} ({left or 'critical'})" for vertex, left in lefts]
    edges = zip(vertex_tuples(episode.live), episode.gains, strict=True)
    live = [f"{j:>4}: {list(edge)} gains {gain:.6g}" for j, (edge, gain) in enumerate(edges, 1)]
    lines = [headline(episode), "pool (time left): " + ", ".join(_cut(pool)), "   0: wait"]
    return "\n".join([*lines, *_cut(live)]) + "\n"


def _cut(items: list[str]) -> list[str]:
    return items if len(items) <= _MOST else [*items[:_MOST], f"and {len(items) - _MOST:,} more"]
