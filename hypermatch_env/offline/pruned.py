"""The mask search, pruned by LP prices: exact, for pools too dense to search whole."""

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.offline.ascent import ascend, certify, first_point, losses
from hypermatch_env.offline.program import plain_program, transpose, unit
from hypermatch_env.offline.search import OVER_BUDGET, Prices, renumber, sweep


def pruned_search(members: Members, gains: Floats, budget: int) -> Ints | None:
    """The rows of a best matching, or None if a sweep needs more than `budget` moves.

    The best matching is the one that loses least, so the first slack to admit any admits it.
    """
    useful = (gains > 0).nonzero()[0]
    if not len(useful):
        return useful
    local, n = renumber(members[useful])
    gains = gains[useful]
    program = plain_program(local, gains / unit(gains), n)
    point = first_point(program)
    ascend(program, point, 5)
    prices = certify(program, transpose(program.columns, n), point.prices)
    loss = np.maximum(losses(program, prices), 0.0)
    slack = 0.05 * float(prices.mean())
    while True:
        work, chosen = sweep(local, program.gains, Prices(prices, loss, slack), budget)
        if work >= 0:
            return useful[chosen]
        if work == OVER_BUDGET:
            return None
        slack *= 1.5
