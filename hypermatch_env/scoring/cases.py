"""The cases of an evaluation. A case is one instance: all policies play it, and it is solved."""

import hashlib
from collections import ChainMap, Counter
from collections.abc import Container, Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.instance_format import RIDE_WIDTH
from hypermatch_env.base.progress import delayed_progress, timed_progress
from hypermatch_env.base.validation import episode_count
from hypermatch_env.engine.player import Player
from hypermatch_env.engine.setting import Setting
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.instance import Instance
from hypermatch_env.offline.ratio import ratio
from hypermatch_env.offline.solve import Solution, solve
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios import Scenario
from hypermatch_env.scenarios.lower_bounds import Family
from hypermatch_env.scenarios.sources import Part
from hypermatch_env.scoring.batched import Batched
from hypermatch_env.scoring.expectation import (
    Expectation,
    batch_expectations,
    default_draws,
    expectation,
    guarantee_on,
)
from hypermatch_env.scoring.failures import Broken, PolicyError, check_fit
from hypermatch_env.scoring.lookup import users_within
from hypermatch_env.scoring.playing import Watch
from hypermatch_env.scoring.report import Failure, Result
from hypermatch_env.scoring.workers import WorkerDiedError, Workers
from hypermatch_env.seeds import evaluation_key, policy_generator

VALIDATION_SEED = 1 << 40  # `held_out` draws a generator's validation instances from this seed.

_FIRST_REQUESTS = 10  # Files that begin with this many equal requests count as one sample.
_MOST_DEATHS = 3  # An evaluation stops when this many workers have died for no known reason.


class Case(NamedTuple):
    """An instance of an evaluation, which is drawn from `part` with `key` when it is needed.

    `stream` holds its place in its source and that source's place, which seed a policy's draws.
    """

    number: int
    name: str
    part: Part
    key: int
    stream: tuple[int, int]
    recurs: bool = False  # It is true if a later case has the same instance.
    optimum: float | None = None  # If this is given, the instance is not solved.
    round_size: int = 1  # This many cases in a row are one sample, as they make up a whole family.
    # By name, what each `Batched` policy got on it, or the error that its batch raised.
    batched: Mapping[str, Expectation | PolicyError] = {}

    def draw(self) -> Instance:
        """Make the instance."""
        return self.part.draw(self.key)

    def rng(self, seed: int) -> np.random.Generator:
        """The generator for a policy's draws."""
        return policy_generator(seed, *self.stream)

    def setting(self) -> Setting:
        """The instance's setting, without drawing it if it is a scenario's."""
        x = self.part.content
        return x.setting if isinstance(x, Scenario) else Setting.of(self.draw())

    def delay_matters(self) -> bool:
        """Whether waiting has a cost or vertices withdraw. A scenario's is not drawn for this."""
        x = self.part.content
        return (x if isinstance(x, Scenario) else self.draw()).delay_matters

    def sample(self) -> str:
        """A label shared by dependent cases: the i-th draws of all scenarios, or one table's."""
        x = self.part.content
        if not isinstance(x, Instance):
            return f"#{self.stream[0] // self.round_size}"
        if x.feature_kind != "ride" and x.times is None:
            return self.part.name
        arrays = [x.features] if x.feature_kind == "ride" else [x.times, x.solo_costs, x.features]
        first = b"".join(rows[:_FIRST_REQUESTS].tobytes() for rows in arrays if rows is not None)
        return hashlib.sha256(first).hexdigest()[:16]


class Scored(NamedTuple):
    """Every policy's result on one case. `skipped` says why each policy that gave up did so."""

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

    def is_of(self, digest: str) -> bool:
        """Whether these results are of the instance that has this `Instance.digest`."""
        return self.digest.partition(" ")[0] == digest


class CaseScorer(NamedTuple):
    """The policies and options with which cases are scored, in this process or in a worker."""

    policies: Mapping[str, dict[str, Policy]]  # The policies are keyed by objective, then by name.
    optional: bool  # If this is true, a policy that gives up is skipped, and does not fail.
    seed: int
    time_limit: float | None

    def score(self, case: Case) -> Scored:
        """Play every policy on a case, and solve it. No policy's result depends on another's."""
        instance = case.draw()
        player = Player(instance)
        scored = Scored(case.number, scored_digest(instance), [], [], {}, case.sample())
        policies, played = self.policies[instance.objective], {}
        with delayed_progress(case.name) as advance:
            for place, (name, policy) in enumerate(policies.items(), 1):
                watch = partial(advance, total=1, label=f"{name} ({place} of {len(policies)})")
                try:
                    played[name] = self.play(policy, case, player, watch, case.batched.get(name))
                except PolicyError as error:
                    scored.failures.append(Failure(case.name, name, error.step, str(error)))
                except MisfitError as error:
                    if self.optional:
                        scored.skipped[name] = str(error)
                    elif len(policies) > 1:
                        failure = Failure(case.name, name, 0, f"as it gave up: {error}")
                        scored.failures.append(failure)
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
        self,
        policy: Policy,
        case: Case,
        player: Player,
        watch: Watch | None = None,
        expected: Expectation | PolicyError | None = None,
    ) -> tuple[Expectation, float | None]:
        """One policy's expectation in a case, unless its batch gave that, and its guarantee."""
        setting, rng = Setting.of(player.instance), case.rng(self.seed)
        check_fit(policy, setting)
        if isinstance(expected, PolicyError):
            raise expected
        if expected is None:
            draws = default_draws(setting.n)
            expected = expectation(policy, player, rng, draws, unseen=case.recurs, watch=watch)
        return expected, guarantee_on(policy, player.instance, expected.caveats)

    def with_batches(self, cases: Sequence[Case], finished: Container[int] = ()) -> list[Case]:
        """The cases that are not `finished`, once each `Batched` policy has played them here.

        The batches depend neither on the workers nor on what is finished, so no random draw does.
        """
        found: dict[int, dict[str, Expectation | PolicyError]] = {x.number: {} for x in cases}
        for name, policy in ChainMap(*self.policies.values()).items():
            if not isinstance(policy, Batched) or policy.wrap:  # A wrapper takes one environment.
                continue
            with delayed_progress(name) as advance:
                for batch, instances in _batches(policy, cases):
                    numbers, unseen = [x.number for x in batch], any(x.recurs for x in batch)
                    if all(number in finished for number in numbers):
                        continue
                    try:
                        rng = batch[0].rng(self.seed)
                        played: list[Any] = batch_expectations(policy, instances, rng, unseen)
                    except PolicyError as error:
                        played = [error] * len(batch)
                    for number, expected in zip(numbers, played, strict=True):
                        found[number][name] = expected
                    advance(numbers[-1] + 1, len(cases))
        return [x._replace(batched=found[x.number]) for x in cases if x.number not in finished]


def _batches(policy: Batched, cases: Sequence[Case]) -> Iterator[tuple[list[Case], list[Instance]]]:
    """Draw the cases' instances, in batches whose members are asked and sampled alike."""
    batch, instances, room, last_kind = list[Case](), list[Instance](), 0, None
    for case in cases:
        instance = case.draw()
        kind, most = (
            (policy.remarks_on(instance), default_draws(instance.n)),
            policy.most_rows(instance),
        )
        if batch and (kind != last_kind or len(batch) >= min(room, most)):
            yield batch, instances
            batch, instances = [], []
        room, last_kind = min(room, most) if batch else most, kind
        batch.append(case)
        instances.append(instance)
    yield batch, instances


def score_all(
    scorer: CaseScorer, cases: Sequence[Case], workers: Workers, finished: Container[int] = ()
) -> Generator[Scored]:
    """Score the cases not yet `finished`. A policy that kills its worker fails on all the rest."""
    waiting, unexplained = {x.number: x for x in scorer.with_batches(cases, finished)}, 0
    while waiting:
        try:
            for scored in workers.run(scorer.score, list(waiting.values())):
                del waiting[scored.number]
                yield scored
        except WorkerDiedError as death:
            suspects = list(waiting.values())[: death.started]
            if found := _culprit(scorer, suspects, workers):
                name, case = found
                broken = Broken(f"as it killed its worker on {case.name}")
                for policies in scorer.policies.values():
                    if name in policies:
                        policies[name] = broken
            elif (unexplained := unexplained + 1) == _MOST_DEATHS:
                raise


def _culprit(
    scorer: CaseScorer, cases: Sequence[Case], workers: Workers
) -> tuple[str, Case] | None:
    """Play each of the user's policies alone, to find the one that kills its worker on a case."""
    for case in cases:
        for name, policy in scorer.policies[case.setting().objective].items():
            try:
                if users_within(policy):
                    list(workers.run(partial(_play, scorer, policy), [case]))
            except WorkerDiedError:
                return name, case
    return None


def _play(scorer: CaseScorer, policy: Policy, case: Case) -> None:
    with suppress(HyperMatchError):
        scorer.play(policy, case, Player(case.draw()))


def cases_of(
    parts: Sequence[Part], episodes: int | None, seed: int, whole_rounds: bool = False
) -> list[Case]:
    """A case for each given instance, and `episodes` for each generator. No two share a name.

    A family gives its members in turn. With `whole_rounds`, it goes on until all had equally many.
    """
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
        count, size = episodes or _default_episodes(part), 1
        if isinstance(family := part.content, Family):
            keys = family.keys_in_turn(family.whole_rounds(count) if whole_rounds else count, seed)
            size = family.count if len(keys) >= family.count else 1
        else:
            keys = [evaluation_key(seed, i) for i in range(count)]
        for i, key in enumerate(keys):
            stream = i, place - known
            cases.append(Case(len(cases), f"{name}#{i}", part, key, stream, round_size=size))
    last = {_identity(case): case.number for case in cases}
    return [case._replace(recurs=last[_identity(case)] > case.number) for case in cases]


def scored_digest(instance: Instance) -> str:
    """An instance's digest, plus its `feature_kind` if its features could pass for a ride's."""
    is_marked = instance.feature_width == RIDE_WIDTH and instance.feature_kind != "ride"
    return f"{instance.digest} {instance.feature_kind}" if is_marked else instance.digest


def held_out(parts: Sequence[Part], episodes: int | None, seed: int) -> list[Instance]:
    """Instances to tune or validate on. Generated ones have even keys, so no report has them.

    A family is finite and has no members to spare, so it gives those that a report has.
    """
    return [
        case.part.draw(case.key if isinstance(case.part.content, Family) else case.key & ~1)
        for case in cases_of(parts, episodes, seed, whole_rounds=True)
    ]


def misfit(policy: str, case: Case, reason: MisfitError | str) -> MisfitError:
    """The error that says which policy does not fit which source."""
    return MisfitError(f"{policy} does not fit {case.part.name}: {reason}")


def _identity(case: Case) -> Instance | tuple[str, int]:
    x = case.part.content
    return x if isinstance(x, Instance) else (case.part.name, case.key)


def _default_episodes(part: Part) -> int:
    """The default is 100 episodes, or proportionally fewer where n x d is above 2,000."""
    size = part.content if isinstance(part.content, Scenario) else part.draw(0)
    return min(max(200_000 // (size.n * size.d), 1), 100)
