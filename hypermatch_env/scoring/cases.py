"""The unit of an evaluation: every policy on one instance, which is solved once."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.validation import episode_count
from hypermatch_env.engine.player import Player
from hypermatch_env.engine.pool import Setting
from hypermatch_env.errors import MisfitError
from hypermatch_env.instance import Instance
from hypermatch_env.offline.assumptions import assumptions_of
from hypermatch_env.offline.ratio import ratio
from hypermatch_env.offline.solve import solve
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios import Scenario
from hypermatch_env.scoring.playing import SAMPLED, PolicyError, default_draws, expectation
from hypermatch_env.scoring.report import Failure, Result
from hypermatch_env.seeds import evaluation_key
from hypermatch_env.sources import Part


class Case(NamedTuple):
    """An instance, drawn only when it is needed."""

    number: int
    name: str
    part: Part
    key: int

    def draw(self) -> Instance:
        """The instance."""
        return self.part.draw(self.key)

    def rng(self, seed: int) -> np.random.Generator:
        """The generator for a policy's draws, which tells nothing of the key."""
        return np.random.default_rng([self.number, 2, seed])

    def setting(self) -> Setting:
        """Its objective and sizes."""
        x = self.part.content
        if isinstance(x, Scenario):
            return Setting(x.objective, x.n, x.d, x.k, x.has_solo_costs)
        return Setting.of(self.draw())


class Scored(NamedTuple):
    """What came of a case."""

    number: int
    digest: str
    results: list[Result]
    failures: list[Failure]
    skipped: dict[str, str]


class Scorer(NamedTuple):
    """All that is needed to score a case, in this process or another."""

    policies: Mapping[str, Mapping[str, Policy]]  # by objective, then by name
    optional: bool  # whether a policy that gives up is skipped, rather than an error
    seed: int
    time_limit: float | None

    def score(self, case: Case) -> Scored:
        """Score a case. Nothing depends on the cases before it, or on the other policies."""
        instance = case.draw()
        setting, player = Setting.of(instance), Player(instance)
        scored = Scored(case.number, instance.digest, [], [], {})
        policies, played = self.policies[instance.objective], {}
        for name, policy in policies.items():
            rng = case.rng(self.seed)
            try:
                played[name] = expectation(policy, player, rng, default_draws(instance.n))
            except PolicyError as error:
                scored.failures.append(Failure(case.name, name, error.step, str(error)))
            except MisfitError as error:
                if not self.optional:
                    raise misfit(name, case, error) from None
                scored.skipped[name] = str(error)
        if played:
            best, holds = solve(instance, self.time_limit), assumptions_of(instance)
        for name, (value, sampled, caveats) in played.items():
            guarantee = None if caveats else policies[name].guarantee(setting, holds)
            notes = (*sorted(caveats), *[SAMPLED] * sampled)
            numbers = value, best.value, best.bound, ratio(value, best.bound)
            row = Result(
                case.name, name, *numbers, best.optimal, setting.objective, guarantee, notes
            )
            scored.results.append(row)
        return scored


def cases_of(parts: Sequence[Part], episodes: int | None, seed: int) -> list[Case]:
    """Each known instance once, and `episodes` from each generator."""
    if episodes is not None:
        episode_count(episodes)
    cases: list[Case] = []
    for part in parts:
        if isinstance(part.content, Instance):
            cases.append(Case(len(cases), part.name, part, 0))
            continue
        for i in range(episodes or _default_episodes(part)):
            cases.append(Case(len(cases), f"{part.name}#{i}", part, evaluation_key(seed, i)))
    return cases


def held_out(parts: Sequence[Part], episodes: int | None, seed: int) -> list[Instance]:
    """Instances to tune or validate on. Generated ones have even keys, so no report has them."""
    return [case.part.draw(case.key & ~1) for case in cases_of(parts, episodes, seed)]


def misfit(policy: str, case: Case, reason: MisfitError) -> MisfitError:
    """Say which policy does not fit which instance."""
    return MisfitError(f"{policy} does not fit {case.part.name}: {reason}")


def _default_episodes(part: Part) -> int:
    """100 at n=200 and d=10 or below, and fewer in proportion above."""
    size = part.content if isinstance(part.content, Scenario) else part.draw(0)
    return min(max(200_000 // (size.n * size.d), 1), 100)
