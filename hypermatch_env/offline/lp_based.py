"""Solve a problem that is too large for the compiled exact methods, by way of its LP.

The LP with cuts gives a bound, and rounding it gives a matching. An edge whose reduced cost exceeds
the gap between the two is in no better matching. The exact methods get a second try at the other
edges, and then HiGHS does.
"""

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.offline.ascent import reduced_costs
from hypermatch_env.offline.bitmask_dp import CELLS_PER_SECOND
from hypermatch_env.offline.clock import NEVER, Deadline
from hypermatch_env.offline.cuts import tighten
from hypermatch_env.offline.exact import solve_exactly
from hypermatch_env.offline.mip import improve
from hypermatch_env.offline.program import Packing, Program, common_divisor, plain_program, scale_of
from hypermatch_env.offline.rounding import round_lp
from hypermatch_env.offline.search import renumber

_ROUNDING = 1e-12  # Adding up prices in float64 errs by less than this share of the bound.
_LONG = 3_000  # Above this many edges, windows improve a matching faster than HiGHS on the whole.
_WORK_PER_EDGE = 100_000  # HiGHS takes longer for an edge than this many cells of a table do.
_HIGHS_EDGES_PER_SECOND = 5_000  # Given less time, HiGHS does not get past its first LP.
_SEARCH_EDGES_PER_SECOND = 1_000_000
_QUICK_WORK = 2e7
_FIRST_WIDTH, _LAST_WIDTH = 1_000, 8_000  # A window's width is its number of edges.
_CORE = 3  # Windows use this many edges of least reduced cost for each edge of the matching.


class _Incumbent:
    """The best matching and bound so far. Gains are scaled so that the largest is about 1."""

    def __init__(
        self, members: Members, gains: Floats, deadline: Deadline, cut_rounds: int, dives: int
    ) -> None:
        local, n = renumber(members)
        self.members, self.scale = members, scale_of(gains)
        self.gains, self.divisor = gains / self.scale, common_divisor(gains) / self.scale
        self.plain = plain_program(local, self.gains, n)
        self.relaxed = tighten(self.plain, cut_rounds, deadline.share(0.45))
        self.costs = reduced_costs(self.relaxed.program, self.relaxed.prices)
        self.chosen = round_lp(local, self.relaxed, dives, deadline.share(0.7))
        self.bound = self.relaxed.bound
        if self.divisor:
            self.bound = self.bound * (1 + _ROUNDING) // self.divisor * self.divisor

    @property
    def gain(self) -> float:
        """The gain of the matching."""
        return float(self.gains[self.chosen].sum())

    @property
    def optimal(self) -> bool:
        """Whether the bound has met the matching."""
        return self.bound <= self.gain * (1 + _ROUNDING)

    def candidates(self) -> Ints:
        """The edges that a matching as good as the present one can hold."""
        gap = self.relaxed.bound * (1 + _ROUNDING) - self.gain
        return np.flatnonzero((self.costs <= gap) | self.chosen)

    def close_by_search(self, work: float) -> None:
        """Prove the optimum, if the compiled methods can do so within about `work` cell updates."""
        edges = self.candidates()
        best = solve_exactly(self.members[edges], self.gains[edges], work)
        if best is not None:
            self._adopt(edges[best], None)

    def close_by_highs(self, deadline: Deadline) -> None:
        """Prove the optimum, or get as near to that as time allows."""
        edges = self.candidates()
        if len(edges) > _HIGHS_EDGES_PER_SECOND * deadline.left:
            return
        program, start, scale = self.relaxed.program.only(edges), self.chosen[edges], 1.0
        if self.divisor and len(edges) <= _LONG:
            # Whole gains tie often, and then our cuts and our start only slow HiGHS down.
            program, start, scale = self.plain.only(edges), np.zeros_like(start), self.divisor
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


def solve_by_lp(members: Members, gains: Floats, deadline: Deadline) -> Packing:
    """The best matching, or the best by the deadline. Gains must be positive."""
    cut_rounds, dives = (30, 6) if len(gains) > _LONG else (10, 3)
    incumbent = _Incumbent(members, gains, deadline, cut_rounds, dives)
    count = len(incumbent.candidates())
    if not incumbent.optimal and count < _SEARCH_EDGES_PER_SECOND * deadline.left:
        incumbent.close_by_search(min(_WORK_PER_EDGE * count, deadline.left * CELLS_PER_SECOND / 2))
    if not incumbent.optimal and count > _LONG and deadline.left > 0.1:
        provable = count < _HIGHS_EDGES_PER_SECOND * deadline.left / 2
        allowed = deadline.share(0.5 if provable else 0.97)
        improve_by_windows(incumbent.relaxed.program, incumbent.costs, incumbent.chosen, allowed)
    if not incumbent.optimal:
        incumbent.close_by_highs(deadline)
    return incumbent.packing()


def solve_by_lp_quickly(members: Members, gains: Floats) -> Packing:
    """A good matching for an amount of work that depends on the input alone."""
    incumbent = _Incumbent(members, gains, NEVER, cut_rounds=15, dives=12)
    if not incumbent.optimal:
        incumbent.close_by_search(_QUICK_WORK)
    return incumbent.packing()


def improve_by_windows(program: Program, costs: Floats, chosen: Flags, deadline: Deadline) -> None:
    """Improve `chosen` by solving windows of time again, with the rest of the matching held fixed.

    Each window overlaps the last by half, and each pass doubles the width. `costs` (edges,) are
    the reduced costs.
    """
    rank = min(_CORE * int(chosen.sum()), len(costs) - 1)
    core = np.flatnonzero((costs <= np.partition(costs, rank)[rank]) | chosen)
    program, held = program.only(core), chosen[core]
    width = _FIRST_WIDTH
    while width <= _LAST_WIDTH and width < 2 * len(core):
        starts = range(0, max(len(core) - width // 2, 1), width // 2)
        for done, start in enumerate(starts):
            if deadline.left < 0.1:
                break
            window = np.arange(start, min(start + width, len(core)))
            before = held[window]
            held[window] = False
            rest = program.given(np.flatnonzero(held)).only(window)
            allowed = deadline.share(min(3 / (len(starts) - done), 1.0))
            held[window] = improve(rest, before, allowed, mip_max_nodes=200).chosen
        width *= 2
    chosen[core] = held
