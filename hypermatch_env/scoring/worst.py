"""Confirm a sampled policy's worst ratio: the extreme of many noisy estimates overstates it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hypermatch_env.engine.player import Player
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.offline.ratio import ratio
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.cases import Case
from hypermatch_env.scoring.expectation import default_draws, expectation
from hypermatch_env.scoring.notes import SAMPLED, UNREPEATABLE
from hypermatch_env.scoring.report import Report, Result, Worst
from hypermatch_env.seeds import policy_generator

_CANDIDATES = 8  # halved in each round of choosing
_LEAST_ARRIVALS = 16_000  # over the final draws
_STREAM = 1 << 31  # which no source has


class Trial(NamedTuple):
    """The instances on which one policy seems to do worst."""

    policy: Policy
    rows: list[Result]
    cases: list[Case]
    instances: int  # that it was scored on
    seed: int

    def run(self) -> Worst | None:
        """Choose among them on fresh draws, and measure the last one left on yet others."""
        rng, rows = policy_generator(self.seed, 0, _STREAM), self.rows
        players = {case.name: Player(case.draw()) for case in self.cases}
        n = max(player.instance.n for player in players.values())
        draws = max(max(self.instances // 4, 1) * default_draws(n), _LEAST_ARRIVALS // n)
        sign = 1 if rows[0].objective == "max" else -1

        def measure(row: Result, draws: int) -> float:
            expected = expectation(self.policy, players[row.instance], rng, draws, unseen=True)
            if UNREPEATABLE in expected.remarks:
                raise HyperMatchError(UNREPEATABLE)
            return ratio(expected.value, row.bound)

        try:
            while len(rows) > 1:
                ratios = [sign * measure(row, max(draws // (3 * len(rows)), 2)) for row in rows]
                rows = [rows[i] for i in np.argsort(ratios, kind="stable")[: len(rows) // 2]]
            [row] = rows
            return Worst(row.policy, row.objective, row.instance, measure(row, draws), draws)
        except HyperMatchError:  # the report then says that the worst is not confirmed
            return None


def trials(
    report: Report, policies: Mapping[str, Policy], cases: Sequence[Case], seed: int
) -> Iterator[Trial]:
    """A trial for each sampled policy and objective, where there is a choice of instances."""
    named = {case.name: case for case in cases}
    for summary in report.summary:
        if SAMPLED in summary.notes and UNREPEATABLE not in summary.notes:
            rows = report.worst_first(summary.policy, summary.objective)[:_CANDIDATES]
            if len(rows) > 1:
                chosen = [named[row.instance] for row in rows]
                yield Trial(policies[summary.policy], rows, chosen, summary.instances, seed)
