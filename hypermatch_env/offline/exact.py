"""Choose among the compiled exact methods by their cost."""

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.offline.narrow import by_table, table_work
from hypermatch_env.offline.pruned import pruned_search
from hypermatch_env.offline.search import search

# Work is counted in updates of a table cell, about a nanosecond each.
_MOVE = 12  # one move of the search
_TRIVIAL = 1_000  # per edge: a table this cheap beats the search
_POOL = 64  # edges that start within this many vertices are searched first
_WHOLE_POOL = 20_000  # moves: past these, finding prices to prune with is quicker
_MOST_MOVES = 10_000_000  # bounds the search's memory


def solve_exactly(members: Members, gains: Floats, work: float) -> Ints | None:
    """The rows of a best matching, or None if that would take more than about `work`."""
    m = len(gains)
    pool = not m or members.item(-1, 0) - members.item(0, 0) < _POOL
    if pool:
        ok, chosen = search(members, gains, _WHOLE_POOL)
        if ok:
            return chosen
    table = table_work(members, gains)
    if table <= min(work, _TRIVIAL * m):
        return by_table(members, gains)
    moves = int(min(min(work, table) / _MOVE, _MOST_MOVES))
    if pool:
        pruned = pruned_search(members, gains, moves) if table > _MOVE * _WHOLE_POOL else None
        if pruned is not None:
            return pruned
    elif moves // 4 > m:
        ok, chosen = search(members, gains, moves // 4)
        if ok:
            return chosen
    return by_table(members, gains) if table <= work else None
