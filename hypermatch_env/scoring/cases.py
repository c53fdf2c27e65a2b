"""The unit of an evaluation: every policy on one instance, which is solved once."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.progress import delayed_progress, timed_progress
from hypermatch_env.base.validation import episode_count
from hypermatch_env.engine.player import Player
from hypermatch_env.engine.setting import Setting
from hypermatch_env.errors import MisfitError
from hypermatch_env.instance import RIDE_WIDTH, Instance
from hypermatch_env.offline.ratio import ratio
from hypermatch_env.offline.solve import Solution, solve
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios import Scenario
from hypermatch_env.scenarios.sources import Part
from hypermatch_env.scoring.expectation import Expectation, default_draws, expectation, guarantee_on
from hypermatch_env.scoring.failures import PolicyError, blamed
from hypermatch_env.scoring.playing import Watch
from hypermatch_env.scoring.report import Failure, Result
from hypermatch_env.seeds import evaluation_key, policy_generator

_FIRST_REQUESTS = 10  # files that begin with the same ones are taken to share them all


class Case(NamedTuple):
    """An instance, drawn only when it is needed."""

    number: int
    name: str
    part: Part
    key: int
    stream: tuple[int, int]  # for policies' draws: its place in its source, and that source's place
    recurs: bool = False  # whether a later case is this one again
    optimum: float | None = None  # if it is known

    def draw(self) -> Instance:
        """The instance."""
        return self.part.draw(self.key)

    def rng(self, seed: int) -> np.random.Generator:
        """The generator for a policy's draws."""
        return policy_generator(seed, *self.stream)

    def setting(self) -> Setting:
        """The instance's setting, without drawing it if it is a scenario's."""
        x = self.part.content
        return x.setting if isinstance(x, Scenario) else Setting.of(self.draw())

    def sample(self) -> str:
        """A label shared by cases that are not independent: one key's draws, or one table."""
        x = self.part.content
        if not isinstance(x, Instance):
            return f"#{self.stream[0]}"
        if x.feature_kind != "ride" and x.times is None:
            return self.part.name
        arrays = [x.features] if x.feature_kind == "ride" else [x.times, x.solo_costs, x.features]
        first = b"".join(rows[:_FIRST_REQUESTS].tobytes() for rows in arrays if rows is not None)
        return hashlib.sha256(first).hexdigest()[:16]


class Scored(NamedTuple):
    """Every policy's result on one case."""

    number: int
    digest: str
    results: list[Result]
    failures: list[Failure]
    skipped: dict[str, str]
    sample: str = ""

    @property
    def name(self) -> str:
        """The case's name, or "" if every policy was skipped."""
        return (self.results or self.failures or [[""]])[0][0]


class CaseScorer(NamedTuple):
    """All that is needed to score a case, in this process or another."""

    policies: Mapping[str, Mapping[str, Policy]]  # by objective, then by name
    optional: bool  # whether a policy that gives up is skipped, rather than failed
    seed: int
    time_limit: float | None

    def score(self, case: Case) -> Scored:
        """Score a case. Nothing depends on the other policies."""
        instance = case.draw()
        player = Player(instance)
        scored = Scored(case.number, scored_digest(instance), [], [], {}, case.sample())
        policies, played = self.policies[instance.objective], {}
        with delayed_progress(case.name) as advance:
            for place, (name, policy) in enumerate(policies.items(), 1):
                watch = partial(advance, total=1, label=f"{name} ({place} of {len(policies)})")
                try:
                    played[name] = self.play(policy, case, player, watch)
                except PolicyError as error:
                    scored.failures.append(Failure(case.name, name, error.step, str(error)))
                except MisfitError as error:
                    if self.optional:
                        scored.skipped[name] = str(error)
                    elif len(policies) > 1:
                        scored.failures.append(
                            Failure(case.name, name, 0, f"as it gave up: {error}")
                        )
                    else:
                        raise misfit(name, case, error) from None
        if case.optimum is not None:
            best = Solution(case.optimum, case.optimum, True, ())
        elif played:
            with timed_progress("the optimum", self.time_limit):
                best = solve(instance, self.time_limit)
        for name, (expected, guarantee) in played.items():
            numbers = expected.value, best.value, best.bound, ratio(expected.value, best.bound)
            about = best.optimal, instance.objective, guarantee, expected.notes
            scored.results.append(Result(case.name, name, *numbers, *about))
        return scored

    def play(
        self, policy: Policy, case: Case, player: Player, watch: Watch | None = None
    ) -> tuple[Expectation, float | None]:
        """One policy's expectation in a case, and its guarantee."""
        setting, rng = Setting.of(player.instance), case.rng(self.seed)
        with blamed("in check()"):
            policy.check(setting)
        draws = default_draws(setting.n)
        expected = expectation(policy, player, rng, draws, unseen=case.recurs, watch=watch)
        return expected, guarantee_on(policy, player.instance, expected.caveats)


def cases_of(parts: Sequence[Part], episodes: int | None, seed: int) -> list[Case]:
    """Each known instance once, and `episodes` from each generator. No two share a name."""
    if episodes is not None:
        episode_count(episodes)
    generators = sum(not isinstance(part.content, Instance) for part in parts)
    cases: list[Case] = []
    names, firsts, known = Counter[str](), dict[int, str](), 0
    for place, part in enumerate(parts):
        names[part.name] += 1
        name = part.name if names[part.name] == 1 else f"{part.name} ({names[part.name]})"
        if isinstance(part.content, Instance):
            part = part._replace(name=firsts.setdefault(id(part.content), part.name))
            cases.append(Case(len(cases), name, part, 0, (known, generators)))
            known += 1
            continue
        for i in range(episodes or _default_episodes(part)):
            key = evaluation_key(seed, i)
            cases.append(Case(len(cases), f"{name}#{i}", part, key, (i, place - known)))
    last = {_identity(case): case.number for case in cases}
    return [case._replace(recurs=last[_identity(case)] > case.number) for case in cases]


def scored_digest(instance: Instance) -> str:
    """An instance's digest, marked if it has as many features as a ride and is none."""
    is_marked = instance.feature_width == RIDE_WIDTH and instance.feature_kind != "ride"
    return f"{instance.digest} {instance.feature_kind}" if is_marked else instance.digest


def held_out(parts: Sequence[Part], episodes: int | None, seed: int) -> list[Instance]:
    """Instances to tune or validate on. Generated ones have even keys, so no report has them."""
    return [case.part.draw(case.key & ~1) for case in cases_of(parts, episodes, seed)]


def misfit(policy: str, case: Case, reason: MisfitError | str) -> MisfitError:
    """Say which policy does not fit which instance."""
    return MisfitError(f"{policy} does not fit {case.part.name}: {reason}")


def _identity(case: Case) -> Instance | tuple[str, int]:
    x = case.part.content
    return x if isinstance(x, Instance) else (case.part.name, case.key)


def _default_episodes(part: Part) -> int:
    """100 at n=200 and d=10 or below, and fewer in proportion above."""
    size = part.content if isinstance(part.content, Scenario) else part.draw(0)
    return min(max(200_000 // (size.n * size.d), 1), 100)
