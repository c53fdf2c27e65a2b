"""Find a policy's expected objective on one instance, letting no episode profit from another."""

import copy
import pickle
import random
import statistics
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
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
from hypermatch_env.scoring.batched import Batched
from hypermatch_env.scoring.failures import blamed
from hypermatch_env.scoring.introspection import contents, is_generator, is_model
from hypermatch_env.scoring.lookup import is_shipped, users_within
from hypermatch_env.scoring.observer import observers_within
from hypermatch_env.scoring.playing import Played, Watch, play
from hypermatch_env.scoring.report import MASKED, OVERFLOWED, SAMPLED, UNREPEATABLE

_SEARCHED = 3_000  # This many of the objects within a policy are searched for random generators.


class Expectation(NamedTuple):
    """A policy's expected objective on an instance, with the notes that a report should show."""

    value: float
    caveats: frozenset[str]  # The policy itself sets these notes.
    remarks: frozenset[str]  # The evaluator adds these notes.
    masked: int  # The policy chose this many masked actions in its first episode.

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

    There is none if the policy was played only approximately, as `caveats` say. Nor is there one
    where waiting has a cost or vertices withdraw, as every proof puts commits off for free.
    """
    if instance.delay_matters:
        return None
    setting, holds = Setting.of(instance), assumptions_of(instance)
    with blamed("in guarantee()"):
        stands = all(isinstance(caveat, Remark) for caveat in caveats)
        proved = policy.guarantee(setting, holds) if stands else None
        return None if proved is None else real_number("a guarantee", proved)


def default_draws(n: int) -> int:
    """How many episodes a sampled expectation averages. Short ones are noisier, so get more."""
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
    """A policy's expected objective on the player's instance.

    It is exact for a deterministic policy, a `mixture` of those, or a small `Lottery`. For any
    other it is the mean of `draws` episodes. With `unseen`, only copies of a user's policy play,
    so that the policy itself has not seen the instance if that comes up again.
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

        def play_one(actor: Policy, given: np.random.Generator, draw: int) -> list[Played]:
            return [play(actor, player, given, _share(watch, draw, draws) if draw else watch)]

        return _of_users(policy, [player.instance], play_one, rng, draws, unseen)[0]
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


def batch_expectations(
    policy: Batched, instances: Sequence[Instance], rng: np.random.Generator, unseen: bool
) -> list[Expectation]:
    """What `expectation` gives on each instance, from playing them all at once."""

    def play_all(actor: Any, *_: Any) -> list[Played]:
        return actor.play_together(instances)

    draws = default_draws(instances[0].n)
    return _of_users(policy, instances, play_all, rng, draws, unseen)


def copy_of(policy: Policy, shared: Sequence[Any] | None = None) -> Policy:
    """A deep copy that shares the policy's generators and models, or the policy if that fails."""
    shared = _shared(policy) if shared is None else shared
    try:
        return copy.deepcopy(policy, {id(x): x for x in shared})
    except Exception:
        return policy


def _shared(policy: Policy) -> list[Any]:
    """The generators and models within a policy, which its copies share."""
    return [x for x in contents(policy, _SEARCHED) if is_generator(x) or is_model(x)]


def _of_lottery(policy: Lottery, player: Player) -> Expectation | None:
    """The exact expectation over every action that has a chance, or None if there are too many."""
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
    if is_random := rng.bit_generator.state != before:
        episodes += [play(policy, player, rng, _share(watch, i, draws)) for i in range(1, draws)]
    return _mean(episodes, policy.caveats, {SAMPLED} if is_random else set())


def _of_users(
    policy: Policy,
    instances: Sequence[Instance],
    play_all: Callable[[Policy, np.random.Generator, int], list[Played]],
    rng: np.random.Generator,
    draws: int,
    unseen: bool,
) -> list[Expectation]:
    """A user's policy's expectation on each instance. Later draws are played by fresh copies of it.

    `play_all(actor, rng, draw)` plays an episode on each. A last draw repeats the first one's
    seeds. If it goes differently, the policy has a memory or a generator out of our reach, and only
    the first can be trusted.
    """
    shared = _shared(policy)
    generators, unplayed = _Generators(filter(is_generator, shared)), copy_of(policy, shared)
    first_seed, *seeds = rng.integers(1 << 63, size=draws).tolist()
    actor = copy_of(unplayed, shared) if unseen else policy
    with generators.borrowed():
        given = generators.seed(first_seed)
        before = generators.snapshot(given)
        drawn = [play_all(actor, given, 0)]
        is_random, caveats = generators.snapshot(given) != before, set(actor.caveats)
        commits = [x.episode.commits for x in drawn[0]]
        for draw, seed in enumerate(seeds if is_random else (), 1):
            actor = copy_of(unplayed, shared)
            drawn.append(play_all(actor, generators.seed(seed), draw))
            caveats.update(actor.caveats)
        again = play_all(unplayed, generators.seed(first_seed), 0)
    remarks = {SAMPLED} if is_random else set()
    if [x.episode.commits for x in again] != commits:
        drawn, remarks = drawn[:1], {SAMPLED, UNREPEATABLE}
    observers = observers_within(policy)
    return [
        _mean(episodes, caveats, remarks.union(*(held.remarks_on(x) for held in observers)))
        for x, episodes in zip(instances, zip(*drawn, strict=True), strict=True)
    ]


def _mean(episodes: Sequence[Played], caveats: Iterable[str], remarks: set[str]) -> Expectation:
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
    """Report the progress of one of `total` equal parts, after `done` others, to `watch`."""
    return watch and (lambda share: watch((done + share) / total))


class _Generators:
    """The random generators that a policy can reach: its own, and NumPy's, Python's and torch's."""

    def __init__(self, own: Iterable[Any]) -> None:
        torch = sys.modules.get("torch")
        shared = [np.random, random, *([torch.default_generator] if torch else [])]
        aliases = np.random.random.__self__, random.random.__self__, shared[-1]  # type: ignore[attr-defined]
        own = {id(x): x for x in own if not any(x is alias for alias in aliases)}.values()
        self._all = [*shared, *own]
        # A policy's own seed still counts, as its generator's state is mixed into the new seeds.
        self._salts = [*range(len(shared)), *(zlib.crc32(_snapshot(x)) for x in own)]

    def seed(self, seed: int) -> np.random.Generator:
        """Seed them all, and return the generator to hand to the policy."""
        for generator, salt in zip(self._all, self._salts, strict=True):
            number = zlib.crc32(f"{seed} {salt}".encode())
            if isinstance(generator, np.random.Generator):
                _restore(generator, type(generator.bit_generator)(number).state)
            else:
                getattr(generator, "manual_seed", generator.seed)(number)
        return np.random.default_rng(seed)

    def snapshot(self, given: np.random.Generator) -> list[Any]:
        """The state of all the generators and of the `given` one, which any draw changes."""
        spawned = getattr(given.bit_generator.seed_seq, "n_children_spawned", 0)
        return [spawned, *map(_snapshot, [given, *self._all])]

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Put the generators back as they were, at the end of the block."""
        states = list(map(_state, self._all))
        try:
            yield
        finally:
            for generator, state in zip(self._all, states, strict=True):
                _restore(generator, state)


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.getstate() if hasattr(generator, "getstate") else generator.get_state()


def _restore(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    else:
        (generator.setstate if hasattr(generator, "setstate") else generator.set_state)(state)


def _snapshot(generator: Any) -> bytes:
    state = _state(generator)
    return state.numpy().tobytes() if hasattr(state, "numpy") else pickle.dumps(state)
