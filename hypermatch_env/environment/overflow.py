"""Choose the live edges to show when an observation cannot hold them all."""

from hypermatch_env.base.arrays import widen
from hypermatch_env.base.jit import inline_kernel, lean_kernel
from hypermatch_env.engine.game import HIDDEN, Game, game_at
from hypermatch_env.engine.rules import is_urgent, list_live

_Priority = tuple[bool, float, int]


@lean_kernel
def keep_best(games: Game, room: int, may_tell: bool, first: int, stop: int) -> None:
    """Cut the lists of environments `first..stop-1` to their `room` best edges.

    Urgent ones count first, if the choice `may_tell` which vertices are critical.
    """
    for env in range(first, stop):
        game = game_at(games, env)
        if game.clock.listed > room:
            by_urgency = may_tell and game.clock.deadline_kind != HIDDEN
            worst, kept = _select(game, room - 1, by_urgency), 0
            list_live(game)
            for row in range(game.clock.listed):
                game.live[kept] = game.live[row]
                kept += _priority(game, row, by_urgency) >= worst
            game.clock.listed = kept


@inline_kernel
def _select(game: Game, rank: int, by_urgency: bool) -> _Priority:
    """The priority that has `rank` higher ones, by quickselect, which shuffles the list."""
    live, low, high = game.live, 0, game.clock.listed - 1
    while low < high:
        pivot, i, j = _priority(game, (low + high) // 2, by_urgency), low, high
        while i <= j:
            while _priority(game, i, by_urgency) > pivot:
                i += 1
            while _priority(game, j, by_urgency) < pivot:
                j -= 1
            if i <= j:
                live[i], live[j] = live[j], live[i]
                i, j = i + 1, j - 1
        low, high = (i if j < rank else low), (j if rank < i else high)
    return _priority(game, rank, by_urgency)


@inline_kernel
def _priority(game: Game, row: int, by_urgency: bool) -> _Priority:
    edge = widen(game.live[row])
    urgent = by_urgency and is_urgent(game.vertices, game.members, edge, game.clock.time)
    return urgent, game.edges[edge].gain, -edge
