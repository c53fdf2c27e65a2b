"""Choose among the compiled exact methods by their cost."""

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.offline.ascent import ascend, feasible_prices, first_point, reduced_costs
from hypermatch_env.offline.bitmask_dp import dp_work, solve_by_dp
from hypermatch_env.offline.program import plain_program, scale_of, transpose
from hypermatch_env.offline.search import OVER_BUDGET, Prices, renumber, search, sweep

# Work is counted in updates of a cell of the dynamic program, which take about a nanosecond each.
_MOVE = 12  # One move of the search is this much work.
_TRIVIAL = 1_000  # At less work than this for each edge, the dynamic program beats the search.
_POOL = 64  # If all edges start within this many vertices, as in a pool, the search goes first.
_WHOLE_POOL = 20_000  # Past this many moves, it is quicker to find prices and prune with them.
_MOST_MOVES = 10_000_000  # This bounds the search's memory.


def solve_exactly(members: Members, gains: Floats, work: float) -> Ints | None:
    """The rows of a best matching, or None if that would take more than about `work`."""
    m = len(gains)
    pool = not m or members.item(-1, 0) - members.item(0, 0) < _POOL
    if pool:
        ok, chosen = search(members, gains, _WHOLE_POOL)
        if ok:
            return chosen
    dp_cost = dp_work(members, gains)
    if dp_cost <= min(work, _TRIVIAL * m):
        return solve_by_dp(members, gains)
    moves = int(min(min(work, dp_cost) / _MOVE, _MOST_MOVES))
    if pool:
        pruned = pruned_search(members, gains, moves) if dp_cost > _MOVE * _WHOLE_POOL else None
        if pruned is not None:
            return pruned
    elif moves // 4 > m:
        ok, chosen = search(members, gains, moves // 4)
        if ok:
            return chosen
    return solve_by_dp(members, gains) if dp_cost <= work else None


def pruned_search(members: Members, gains: Floats, budget: int) -> Ints | None:
    """Search with pruning by LP prices, which suits pools that are too dense to search whole.

    Returns the rows of a best matching, or None if a sweep needs more than `budget` moves. The
    best matching has the least loss, so the first slack that admits any matching admits that one.
    """
    useful = (gains > 0).nonzero()[0]
    if not len(useful):
        return useful
    local, n = renumber(members[useful])
    gains = gains[useful]
    program = plain_program(local, gains / scale_of(gains), n)
    point = first_point(program)
    ascend(program, point, 5)
    prices = feasible_prices(program, transpose(program.columns, n), point.prices)
    costs = np.maximum(reduced_costs(program, prices), 0.0)
    slack = 0.05 * float(prices.mean())
    while True:
        work, chosen = sweep(local, program.gains, Prices(prices, costs, slack), budget)
        if work >= 0:
            return useful[chosen]
        if work == OVER_BUDGET:
            return None
        slack *= 1.5
