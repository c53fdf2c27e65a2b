"""A policy's expected objective on one instance, with no episode profiting from another."""

import copy
import statistics
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.validation import real_number
from hypermatch_env.engine.player import Player
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.setting import Setting
from hypermatch_env.engine.states import expected_value, explore
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.offline.assumptions import assumptions_of
from hypermatch_env.policy import Lottery, Policy, Remark
from hypermatch_env.scoring.failures import blamed
from hypermatch_env.scoring.introspection import contents, is_generator, is_model
from hypermatch_env.scoring.lookup import is_shipped, users_within
from hypermatch_env.scoring.notes import MASKED, OVERFLOWED, SAMPLED, UNREPEATABLE
from hypermatch_env.scoring.observer import observers_within
from hypermatch_env.scoring.playing import Played, Watch, play
from hypermatch_env.scoring.random_state import Generators

_SEARCHED = 3_000  # objects within a policy, for its generators


class Expectation(NamedTuple):
    """The mean objective, and what a reader should know of it."""

    value: float
    caveats: frozenset[str]  # the policy's own
    remarks: frozenset[str]
    masked: int

    @property
    def sampled(self) -> bool:
        """Whether the value is an estimate."""
        return SAMPLED in self.remarks

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes for a row of results."""
        masked = [f"{MASKED}{self.masked}"] if self.masked else []
        return (*sorted(map(str, self.caveats)), *sorted(self.remarks), *masked)


def guarantee_on(policy: Policy, instance: Instance, caveats: Iterable[str] = ()) -> float | None:
    """The ratio proved for a policy on this instance. Every guarantee shown comes from here.

    There is none if the policy was played only approximately, as `caveats` say.
    """
    setting, holds = Setting.of(instance), assumptions_of(instance)
    with blamed("in guarantee()"):
        stands = all(isinstance(caveat, Remark) for caveat in caveats)
        proved = policy.guarantee(setting, holds) if stands else None
        return None if proved is None else real_number("a guarantee", proved)


def default_draws(n: int) -> int:
    """The episodes that a sampled expectation averages: more where they are short and noisy."""
    return min(max(1000 // n, 4), 100)


def expectation(
    policy: Policy,
    player: Player,
    rng: np.random.Generator,
    draws: int,
    *,
    unseen: bool = False,
    watch: Watch | None = None,
) -> Expectation:
    """Exact over a `mixture` or a small lottery; else the mean of `draws` episodes if random.

    With `unseen`, only copies of a user's policy play, so that it can meet the instance again.
    """
    with blamed("in mixture()"):
        if policy.caveats:
            policy.caveats = frozenset()
        mixture = _checked(policy.mixture(Setting.of(player.instance), rng))
    if not mixture:
        if isinstance(policy, Lottery) and (exact := _of_lottery(policy, player)):
            return exact
        if not users_within(policy):
            return _of_shipped(policy, player, rng, draws, watch)
        return _of_users(policy, player, rng, draws, unseen, watch)
    unseen, parts = unseen or not is_shipped(policy), []
    for i, (_, part) in enumerate(mixture):
        share, later = _share(watch, i, len(mixture)), mixture[i + 1 :]
        recurs = any(x is y for x in users_within(part) for _, p in later for y in users_within(p))
        parts.append(expectation(part, player, rng, draws, unseen=unseen or recurs, watch=share))
        if recurs and UNREPEATABLE in parts[-1].remarks:
            return parts[-1]
    return Expectation(
        statistics.fmean([part.value for part in parts], [weight for weight, _ in mixture]),
        frozenset(policy.caveats).union(*(part.caveats for part in parts)),
        frozenset[str]().union(*(part.remarks for part in parts)),
        sum(part.masked for part in parts),
    )


def copy_of(policy: Policy, shared: Sequence[Any] | None = None) -> Policy:
    """A policy with the same memories and generators; itself, if it cannot be copied."""
    shared = _shared(policy) if shared is None else shared
    try:
        return copy.deepcopy(policy, {id(x): x for x in shared})
    except Exception:
        return policy


def _shared(policy: Policy) -> list[Any]:
    """The generators and models within a policy, which its copies share."""
    return [x for x in contents(policy, _SEARCHED) if is_generator(x) or is_model(x)]


def _of_lottery(policy: Lottery, player: Player) -> Expectation | None:
    """Follow every action that has a chance, unless there are too many."""
    chances: list[float] = []

    def options(pool: Pool, memory: Any) -> tuple[Iterable[int], Any]:
        asked = policy.decisions == "any" or pool.urgent.any()
        stated, memory = policy.chances(pool, memory) if asked else ({0: 1.0}, memory)
        chances.extend(stated.values())
        return stated, memory

    with blamed("in chances()"):
        moves = explore(player, options, policy.most_moves, policy.hide_patience)
    if moves is None:
        return None
    return Expectation(expected_value(moves, chances), frozenset(), frozenset(), 0)


def _of_shipped(
    policy: Policy, player: Player, rng: np.random.Generator, draws: int, watch: Watch | None
) -> Expectation:
    """A shipped policy's expectation. It remembers no episode, and draws from `rng` alone."""
    before = rng.bit_generator.state
    episodes = [play(policy, player, rng, watch)]
    if random := rng.bit_generator.state != before:
        episodes += [play(policy, player, rng, _share(watch, i, draws)) for i in range(1, draws)]
    return _mean(episodes, policy.caveats, {SAMPLED} if random else set())


def _of_users(
    policy: Policy,
    player: Player,
    rng: np.random.Generator,
    draws: int,
    unseen: bool,
    watch: Watch | None,
) -> Expectation:
    """A user's policy's expectation. Later episodes go to fresh copies, with seeded generators.

    The last one repeats the first. If it goes otherwise, the policy has a memory or a generator
    out of our reach, and only the first episode can be trusted.
    """
    shared = _shared(policy)
    generators, unplayed = Generators(filter(is_generator, shared)), copy_of(policy, shared)
    first_seed, *seeds = rng.integers(1 << 63, size=draws).tolist()
    actor = copy_of(unplayed, shared) if unseen else policy
    with generators.borrowed():
        given = generators.seed(first_seed)
        before = generators.snapshot(given)
        first = play(actor, player, given, watch)
        random, commits = generators.snapshot(given) != before, first.episode.commits
        episodes, caveats = [first], set(actor.caveats)
        for i, seed in enumerate(seeds if random else (), 1):
            actor = copy_of(unplayed, shared)
            episodes.append(play(actor, player, generators.seed(seed), _share(watch, i, draws)))
            caveats.update(actor.caveats)
        again = play(unplayed, player, generators.seed(first_seed))
    remarks = {remark for held in observers_within(policy) for remark in held.assumed}
    if again.episode.commits != commits:
        return _mean([first], caveats, remarks | {SAMPLED, UNREPEATABLE})
    return _mean(episodes, caveats, remarks | {SAMPLED} if random else remarks)


def _mean(episodes: list[Played], caveats: Iterable[str], remarks: set[str]) -> Expectation:
    if any(episode.overflowed for episode in episodes):
        remarks.add(OVERFLOWED)
    value = statistics.fmean(episode.value for episode in episodes)
    return Expectation(value, frozenset(caveats), frozenset(remarks), episodes[0].masked)


def _checked(mixture: Any) -> list[tuple[float, Policy]]:
    pairs = [(real_number("a weight", weight), part) for weight, part in mixture or ()]
    if pairs and not (any(w for w, _ in pairs) and all(isinstance(x, Policy) for _, x in pairs)):
        raise HyperMatchError(f"it must give policies with weights, not {brief(mixture)}")
    return pairs


def _share(watch: Watch | None, done: int, total: int) -> Watch | None:
    return watch and (lambda share: watch((done + share) / total))
