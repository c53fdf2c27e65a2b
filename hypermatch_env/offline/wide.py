"""Solve a problem that is too wide for the compiled exact methods.

Cuts give a bound and a dive gives a matching. An edge that loses more than the gap between them
is in no better matching, so the exact methods get a second try at the rest, and then HiGHS.
"""

from typing import NamedTuple

import numpy as np

from hypermatch_env.arrays import Floats, Ints, Members
from hypermatch_env.offline.ascent import losses
from hypermatch_env.offline.clock import NEVER, Deadline
from hypermatch_env.offline.cuts import Tightened, tighten
from hypermatch_env.offline.dive import dive
from hypermatch_env.offline.exact import solve_exactly
from hypermatch_env.offline.mip import improve
from hypermatch_env.offline.narrow import CELLS_PER_SECOND
from hypermatch_env.offline.program import Packing, plain_program, unit
from hypermatch_env.offline.search import renumber
from hypermatch_env.offline.windows import polish

_ROUNDING = 1e-12  # relative to the bound: more than float64 loses in adding up prices
_LONG = 3_000  # from so many contenders on, windows improve a matching faster than HiGHS does
_WORK_PER_EDGE = 100_000  # in table cells: less than HiGHS takes
_HIGHS_EDGES_PER_SECOND = 5_000  # given less time, HiGHS does not get past its first LP
_QUICK_WORK = 2e7


class _Effort(NamedTuple):
    cut_rounds: int
    dives: int


class _Bracket:
    """A matching and a bound, in units of about the largest gain."""

    def __init__(
        self, members: Members, gains: Floats, effort: _Effort, deadline: Deadline
    ) -> None:
        local, n = renumber(members)
        self.members, self.scale = members, unit(gains)
        self.gains = gains / self.scale
        self.relaxed: Tightened = tighten(
            plain_program(local, self.gains, n), effort.cut_rounds, deadline.share(0.45)
        )
        self.loss = losses(self.relaxed.program, self.relaxed.prices)
        self.bound, self.optimal = self.relaxed.bound, False
        self.chosen = dive(local, self.relaxed, effort.dives, deadline.share(0.7))

    def contenders(self) -> Ints:
        """The edges that a matching as good as the present one can hold."""
        gap = self.relaxed.bound * (1 + _ROUNDING) - self.gains[self.chosen].sum()
        return np.flatnonzero((self.loss <= gap) | self.chosen)

    def adopt(self, rows: Ints) -> None:
        """Replace the matching."""
        self.chosen[:] = False
        self.chosen[rows] = True

    def close(self, work: float) -> None:
        """Prove the optimum, if the compiled methods can for about so much work."""
        edges = self.contenders()
        best = solve_exactly(self.members[edges], self.gains[edges], work)
        if best is not None:
            self.adopt(edges[best])
            self.optimal = True

    def packing(self) -> Packing:
        """The result, in the units that were given."""
        gain = float(self.gains[self.chosen].sum())
        optimal = self.optimal or self.bound <= gain * (1 + _ROUNDING)
        bound = gain if optimal else self.bound
        return Packing(np.flatnonzero(self.chosen), gain * self.scale, bound * self.scale, optimal)


def solve_wide(members: Members, gains: Floats, deadline: Deadline) -> Packing:
    """The best matching, or the best by the deadline. Gains must be positive."""
    effort = _Effort(30, 6) if len(gains) > _LONG else _Effort(10, 3)
    bracket = _Bracket(members, gains, effort, deadline)
    program, count = bracket.relaxed.program, len(bracket.contenders())
    if deadline.left > 1e-6 * count:
        bracket.close(min(_WORK_PER_EDGE * count, deadline.left * CELLS_PER_SECOND / 2))
    if not bracket.packing().optimal and count > _LONG and deadline.left > 0.1:
        provable = count < _HIGHS_EDGES_PER_SECOND * deadline.left / 2
        polish(program, bracket.loss, bracket.chosen, deadline.share(0.5 if provable else 0.97))
    edges = bracket.contenders()
    if not bracket.packing().optimal and len(edges) < _HIGHS_EDGES_PER_SECOND * deadline.left:
        outcome = improve(program.only(edges), bracket.chosen[edges], deadline)
        bracket.adopt(edges[outcome.chosen])
        bracket.bound, bracket.optimal = min(bracket.bound, outcome.bound), outcome.optimal
    return bracket.packing()


def solve_wide_quickly(members: Members, gains: Floats) -> Packing:
    """A good matching for an amount of work that depends on the input alone."""
    bracket = _Bracket(members, gains, _Effort(15, 12), NEVER)
    bracket.close(_QUICK_WORK)
    return bracket.packing()
