"""Solve a problem that is too wide for the compiled exact methods.

Cuts give a bound and a dive gives a matching. An edge that loses more than the gap between them
is in no better matching, so the exact methods get a second try at the rest, and then HiGHS.
"""

from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.offline.ascent import losses
from hypermatch_env.offline.clock import NEVER, Deadline
from hypermatch_env.offline.cuts import tighten
from hypermatch_env.offline.dive import dive
from hypermatch_env.offline.exact import solve_exactly
from hypermatch_env.offline.mip import improve
from hypermatch_env.offline.narrow import CELLS_PER_SECOND
from hypermatch_env.offline.program import Packing, grain, plain_program, unit
from hypermatch_env.offline.search import renumber
from hypermatch_env.offline.windows import polish

_ROUNDING = 1e-12  # relative to the bound: more than float64 loses in adding up prices
_LONG = 3_000  # from so many contenders on, windows improve a matching faster than HiGHS does
_WORK_PER_EDGE = 100_000  # in table cells: less than HiGHS takes
_HIGHS_EDGES_PER_SECOND = 5_000  # given less time, HiGHS does not get past its first LP
_SEARCH_EDGES_PER_SECOND = 1_000_000
_QUICK_WORK = 2e7


class _Effort(NamedTuple):
    cut_rounds: int
    dives: int


class _Bracket:
    """A matching and a bound, in units of about the largest gain."""

    def __init__(self, members: Members, gains: Floats, effort: _Effort, deadline: Deadline):
        local, n = renumber(members)
        self.members, self.scale = members, unit(gains)
        self.gains, self.grain = gains / self.scale, grain(gains) / self.scale
        self.plain = plain_program(local, self.gains, n)
        self.relaxed = tighten(self.plain, effort.cut_rounds, deadline.share(0.45))
        self.loss = losses(self.relaxed.program, self.relaxed.prices)
        self.chosen = dive(local, self.relaxed, effort.dives, deadline.share(0.7))
        self.bound = self.relaxed.bound
        if self.grain:
            self.bound = self.bound * (1 + _ROUNDING) // self.grain * self.grain

    @property
    def gain(self) -> float:
        """The gain of the matching."""
        return float(self.gains[self.chosen].sum())

    @property
    def optimal(self) -> bool:
        """Whether the bound has met the matching."""
        return self.bound <= self.gain * (1 + _ROUNDING)

    def contenders(self) -> Ints:
        """The edges that a matching as good as the present one can hold."""
        gap = self.relaxed.bound * (1 + _ROUNDING) - self.gain
        return np.flatnonzero((self.loss <= gap) | self.chosen)

    def close_by_search(self, work: float) -> None:
        """Prove the optimum, if the compiled methods can for about so much work."""
        edges = self.contenders()
        best = solve_exactly(self.members[edges], self.gains[edges], work)
        if best is not None:
            self._adopt(edges[best], None)

    def close_by_highs(self, deadline: Deadline) -> None:
        """Prove the optimum, or get as near to that as time allows."""
        edges = self.contenders()
        if len(edges) > _HIGHS_EDGES_PER_SECOND * deadline.left:
            return
        program, start, scale = self.relaxed.program.only(edges), self.chosen[edges], 1.0
        if self.grain and len(edges) <= _LONG:
            # Whole gains tie often, and then our cuts and our start only slow HiGHS down.
            program, start, scale = self.plain.only(edges), np.zeros_like(start), self.grain
        chosen, bound, optimal = improve(
            program._replace(gains=program.gains / scale), start, deadline
        )
        self._adopt(edges[chosen], None if optimal else bound * scale)

    def packing(self) -> Packing:
        """The result, in the units that were given."""
        gain = self.gain * self.scale
        bound = gain if self.optimal else self.bound * self.scale
        return Packing(np.flatnonzero(self.chosen), gain, bound, self.optimal)

    def _adopt(self, rows: Ints, bound: float | None) -> None:
        """Keep what is better of a matching and a bound, which is None if the matching is best."""
        if self.gains[rows].sum() >= self.gain:
            self.chosen[:] = False
            self.chosen[rows] = True
        self.bound = self.gain if bound is None else min(self.bound, bound)


def solve_wide(members: Members, gains: Floats, deadline: Deadline) -> Packing:
    """The best matching, or the best by the deadline. Gains must be positive."""
    effort = _Effort(30, 6) if len(gains) > _LONG else _Effort(10, 3)
    bracket = _Bracket(members, gains, effort, deadline)
    count = len(bracket.contenders())
    if not bracket.optimal and count < _SEARCH_EDGES_PER_SECOND * deadline.left:
        bracket.close_by_search(min(_WORK_PER_EDGE * count, deadline.left * CELLS_PER_SECOND / 2))
    if not bracket.optimal and count > _LONG and deadline.left > 0.1:
        provable = count < _HIGHS_EDGES_PER_SECOND * deadline.left / 2
        allowed = deadline.share(0.5 if provable else 0.97)
        polish(bracket.relaxed.program, bracket.loss, bracket.chosen, allowed)
    if not bracket.optimal:
        bracket.close_by_highs(deadline)
    return bracket.packing()


def solve_wide_quickly(members: Members, gains: Floats) -> Packing:
    """A good matching for an amount of work that depends on the input alone."""
    bracket = _Bracket(members, gains, _Effort(15, 12), NEVER)
    if not bracket.optimal:
        bracket.close_by_search(_QUICK_WORK)
    return bracket.packing()
