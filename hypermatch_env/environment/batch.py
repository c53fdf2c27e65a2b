"""The state of many environments, and the Python that calls their kernels in turn."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from gymnasium import spaces

from hypermatch_env.base.arrays import Flags, Floats, Ints, copy_into
from hypermatch_env.base.limits import check_memory, most_edges, within_memory
from hypermatch_env.base.numba_internals import bind
from hypermatch_env.base.progress import delayed_progress
from hypermatch_env.base.validation import one_of
from hypermatch_env.engine.game import Episode, episode_of, load, make_games, unload
from hypermatch_env.engine.player import DECISIONS, check_decisions
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.viewer import Viewer
from hypermatch_env.environment.observation import (
    COMMON,
    Observations,
    boxes,
    observe,
    observe_waiting,
    shape_of,
)
from hypermatch_env.environment.resets import loader_for
from hypermatch_env.environment.step import (
    ENDED,
    EPISODE,
    HIDDEN_EDGES,
    INFO_COUNTS,
    LOADED,
    NEEDS_INSTANCE,
    PLAYING,
    advance,
    beginning,
    find_starting,
    keep_best,
    paying,
)
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.rewards import REWARDS, begin, pay
from hypermatch_env.scenarios import Scenario
from hypermatch_env.scenarios.part import Part
from hypermatch_env.scenarios.sources import Source, draw, parts_of
from hypermatch_env.seeds import new_stream

T = TypeVar("T")

_VERTICES_PER_CALL = 10_000  # the most that one compiled call loads; Ctrl-C works between calls
_KERNELS = ("_find_starting", "_advance", "_pay", "_observe", "_begin_all", "_loader")
_OBSERVATION_COPIES = 5  # the copies in memory at once: two steps' and the space's bounds


class StepArrays(NamedTuple):
    """The arrays that a step writes its results to."""

    observation: Observations
    rewards: Floats  # [envs]
    terminated: Flags  # [envs]
    counts: Ints  # [len(INFO_COUNTS), envs]


def check_hiding(decisions: str, hide_patience: bool) -> None:
    """Refuse to hide deadlines from a policy that is asked only when one comes."""
    if hide_patience and decisions == "deadline":
        raise HyperMatchError(
            '`decisions="deadline"` gives away the deadlines that `hide_patience` hides: '
            'give `decisions="any"`, or leave out `hide_patience`'
        )


def check_reset_options(options: Mapping[str, Any] | None, *known: str) -> None:
    """Refuse the keys of `reset(options=...)` that would have no effect."""
    for key in options or ():
        if key not in (*known, "minari_autoseed"):  # Minari's recorder passes its own key on.
            raise HyperMatchError(
                f"reset() has no option {brief(key)}; it takes: {', '.join(known)}"
            )


def unsettable(name: str) -> HyperMatchError:
    """The error for an attribute that cannot be changed on a running environment."""
    return HyperMatchError(
        f"cannot set {brief(name)}: an environment's arguments are fixed when "
        'it is made, but reset(options={"instance": x}) plays another instance'
    )


class Batch:
    """`count` environments on one source. `HyperMatchEnv` is a batch of one: see its options."""

    def __init__(
        self,
        count: int,
        threads: int,
        source: Source,
        *,
        decisions: str = "any",
        reward: str = "objective",
        hide_patience: bool = False,
        strict: bool = False,
        max_edges: int | None = None,
        max_d: int | None = None,
        max_k: int | None = None,
    ) -> None:
        self.count, self.strict, self.hide_patience = count, strict, bool(hide_patience)
        self._to_deadline = one_of("decisions", decisions, DECISIONS) == "deadline"
        check_hiding(decisions, hide_patience)
        self._reward_name = one_of("reward", reward, list(REWARDS))
        self._parts = parts_of(source)
        for _, content in self._parts:
            if isinstance(content, Instance | Scenario):
                check_decisions(decisions, content.deadline_kind, content.delay_matters)
        self.shape = shape = shape_of(self._parts, max_edges, max_d, max_k)
        arrays = boxes(shape)
        self._layout: list[Any] = [((count, *box.shape), box.dtype) for box in arrays.values()]
        self.observation_space: Any = spaces.Dict({k: x for k, x in arrays.items() if x.shape[0]})
        self.action_space: spaces.Discrete[np.int64] = spaces.Discrete(shape.max_edges + 1)
        self._observed_bytes = sum(box.low.nbytes for box in arrays.values())

        self.games, self._reward = self._allocate(shape.n, _first_room(self._parts))
        self.episodes = np.zeros(count, EPISODE)
        self.masks = np.zeros((count, shape.max_edges + 1), np.int8)
        self.workers = Threads(threads)
        self._starting = np.empty(count, np.int64)
        self._loaded: dict[int, tuple[int, Instance]] = {}  # each environment's key and instance
        self._warned: set[str] = set()
        self._viewers: dict[int, tuple[int, Viewer]] = {}  # each one's episode and viewer
        self.begun = np.zeros(count, np.int64)  # the episodes that each environment has begun
        self._choose_kernels()

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that change what a policy is shown or asked, besides the sizes."""
        decisions = "deadline" if self._to_deadline else "any"
        return {"decisions": decisions, "hide_patience": self.hide_patience}

    def blank(self) -> StepArrays:
        """Allocate new arrays for a step to fill."""
        return StepArrays(
            Observations(*[np.empty(shape, dtype) for shape, dtype in self._layout]),
            np.empty(self.count),
            np.empty(self.count, np.bool_),
            np.empty((len(INFO_COUNTS), self.count), np.int64),
        )

    def seed(self, env: int, rng: np.random.Generator) -> None:
        """Start an environment's sequence of instances anew."""
        self.episodes["stream"][env], self.episodes["number"][env] = new_stream(rng), 0

    def restart(self, env: int, instance: Instance | None) -> None:
        """Make an environment's next step begin an episode, on `instance` if one is given."""
        if instance is None:
            self.episodes["status"][env] = ENDED
        elif isinstance(instance, Instance):
            self._load(env, instance, key=-1)  # an instance that is not from the source has no key
        else:
            raise HyperMatchError(f'options["instance"] must be an Instance, not {brief(instance)}')

    def check(self, actions: Ints) -> None:
        """Under `strict`, refuse masked actions before any environment moves."""
        playing = self.episodes["status"] == PLAYING
        masked = playing & (self.masks[np.arange(self.count), actions] == 0)
        if masked.any():
            where = f" in environment {masked.argmax()}" if self.count > 1 else ""
            raise HyperMatchError(f"the action {actions[masked.argmax()]} is masked{where}")

    def step(self, actions: Ints, out: StepArrays) -> None:
        """Step all environments; one whose episode has ended begins the next instead.

        The actions are contiguous int64, each in the action space or `LOOK`.
        """
        if starting := self._find_starting(self.episodes, actions, self._starting):
            self._begin(self._starting[:starting])
        if self.workers.threads == 1:
            overflow = self._step_range(actions, out, 0, self.count)
        else:
            overflow = any(self.workers.run(partial(self._step_range, actions, out), self.count))
        self.masks = out.observation.action_mask
        if overflow and "edges" not in self._warned:
            needed = self.shape.max_edges + int(out.counts[HIDDEN_EDGES].max())
            self._warn(
                "edges",
                f"{needed} edges are live but max_edges={self.shape.max_edges}: the rest are "
                f'hidden and counted in info["hidden_edges"]. Set max_edges={2 * needed} or more',
            )

    def instance(self, env: int) -> Instance:
        """The instance that an environment is playing."""
        playing = int(self.episodes["key"][env])
        key, instance = self._loaded.get(env, (None, None))
        if instance is None or key != playing:
            source = self._parts[0].content
            if self._loader and isinstance(source, Scenario):
                instance = unload(self.games, env, source.setting)
            else:
                instance = draw(self._parts, playing)
            self._loaded[env] = playing, instance
        return instance

    def episode(self, env: int) -> Episode:
        """What has happened in an environment."""
        return episode_of(self.instance(env), self.games, env)

    def pool(self, env: int) -> Pool:
        """Make the `Pool` that a policy would see in an environment."""
        episode, viewer = self._viewers.get(env, (0, None))
        if viewer is None or episode != self.begun[env]:
            viewer = Viewer(self.instance(env), self.games, env)
            viewer.restart(self.hide_patience)
            self._viewers[env] = int(self.begun[env]), viewer
        return viewer.pool()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(_KERNELS) | {"_viewers": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._choose_kernels()

    def _choose_kernels(self) -> None:
        games, episodes, reward, ints = self.games, self.episodes, self._reward, self._starting
        observation, rewards, terminated, counts = self.blank()
        self._find_starting = bind(find_starting, episodes, ints, ints)
        self._advance = bind(advance, games, episodes, ints, True, 0, terminated, counts, 0, 0)
        pay_all = paying(pay.dispatch(type(reward)))
        self._pay = bind(pay_all, reward, games, episodes, rewards, 0, 0)
        self._observe = bind(observe, games, observation[:COMMON], True, True, 0, 0)
        own_begin = begin.dispatch(type(reward))
        self._begin_all = None if own_begin is begin.dispatch(object) else beginning(own_begin)
        # For a single environment, compiling a loader would cost more time than it saves.
        compiled = self.count > 1 and not hasattr(reward, "prepare")
        self._loader = loader_for(self._parts, self.shape, self.hide_patience) if compiled else None

    def _step_range(self, actions: Ints, out: StepArrays, first: int, stop: int) -> bool:
        games, episodes, deadline = self.games, self.episodes, self._to_deadline
        (observation, rewards, ended, counts), room = out, self.shape.max_edges
        overflow = self._advance(
            games, episodes, actions, deadline, room, ended, counts, first, stop
        )
        self._pay(self._reward, games, episodes, rewards, first, stop)
        if overflow:
            keep_best(games, room, not self.hide_patience, first, stop)
        self._observe(games, observation[:COMMON], deadline, self.hide_patience, first, stop)
        if self.shape.has_wait_costs:
            observe_waiting(games, observation, first, stop)
        return overflow

    def _begin(self, envs: Ints) -> None:
        self.begun[envs] += 1
        at_once = max(_VERTICES_PER_CALL // self.shape.n, 1) if self._loader else 1
        if len(envs) <= at_once:
            return self._begin_some(envs)
        with delayed_progress("resetting") as advance:
            for done in range(0, len(envs), at_once):
                self._begin_some(envs[done : done + at_once])
                advance(done, len(envs))

    def _begin_some(self, envs: Ints) -> None:
        """Load the instances of these environments, and get their rewards ready."""
        loader, begin_all, episodes = self._loader, self._begin_all, self.episodes
        run = self.workers.run
        if not loader or any(run(lambda i, j: loader(self.games, episodes, envs[i:j]), len(envs))):
            for env in envs.tolist():
                if episodes["status"][env] == NEEDS_INSTANCE:
                    key = int(episodes["key"][env])
                    self._load(env, draw(self._parts, key), key)
        if begin_all:
            run(lambda i, j: begin_all(self._reward, self.games, envs[i:j]), len(envs))

    def _load(self, env: int, instance: Instance, key: int) -> None:
        shape = self.shape
        check_decisions(self.options["decisions"], instance.deadline_kind, instance.delay_matters)
        if instance.d > shape.d or instance.k > shape.k:
            raise HyperMatchError(
                f"an instance with d={instance.d}, k={instance.k} does not fit this environment's "
                f"d={shape.d}, k={shape.k}: make it with max_d={max(instance.d, shape.d)}, "
                f"max_k={max(instance.k, shape.k)}"
            )
        if instance.feature_width > shape.feature_width:
            self._warn(
                "features",
                f"an instance has {instance.feature_width} features per vertex, and only the "
                f"source's {shape.feature_width} are observed",
            )
        if instance.has_wait_costs and not shape.has_wait_costs:
            self._warn("costs", "an instance has wait costs, unobserved as the source has none")
        self._make_room(instance.n, len(instance.playable.weights))
        self.episodes["status"][env] = NEEDS_INSTANCE  # in case loading is interrupted
        load(instance, self.games, env, self.hide_patience)
        if hasattr(self._reward, "prepare"):
            self._reward.prepare(env, instance)
        self.episodes["key"][env], self.episodes["status"][env] = key, LOADED
        self._loaded[env] = key, instance

    def _make_room(self, n: int, edges: int) -> None:
        most, room = self.games.features.shape[1], self.games.edges.shape[1]
        if n > most or edges > room:
            games, reward = self._allocate(max(n, most), room if edges <= room else edges * 5 // 4)
            self.games, self._viewers = copy_into(games, self.games), {}
            self._reward = copy_into(reward, self._reward) if n > most else self._reward

    def _allocate(self, n: int, room: int) -> tuple[Any, Any]:
        """Allocate the games and the reward. The system commits memory only as it is written."""
        shape, what = self.shape, f"{self.count:,} environment{'s' * (self.count > 1)} of this size"
        with within_memory(what):
            games = make_games(self.count, n, shape.k, room, shape.feature_width)
            reward = REWARDS[self._reward_name](self.count, n, shape.d)
        held = sum(getattr(array, "nbytes", 0) for array in (*games, *reward))
        check_memory(what, held + _OBSERVATION_COPIES * self.count * self._observed_bytes)
        return games, reward

    def _warn(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(message, stacklevel=5)


def _first_room(parts: Sequence[Part]) -> int:
    """The number of edges to allocate at first. More are allocated if an instance needs them."""
    known = [len(x.playable.weights) for _, x in parts if isinstance(x, Instance)]
    likely = [min(x.room, most_edges(x.k)) for _, x in parts if isinstance(x, Scenario)]
    return max([0, *known, *likely])


class Threads:
    """The calling thread and `threads - 1` others, started on first use in each process.

    Numba's `prange` would break forked children and reset torch's thread count.
    """

    def __init__(self, threads: int = 1) -> None:
        self.threads, self._process = threads, os.getpid()
        self._pool: ThreadPoolExecutor | None = None

    def run(self, work: Callable[[int, int], T], count: int) -> list[T]:
        """Cut `0..count-1` into a range for each thread, and call `work(first, stop)` on each."""
        shares = min(self.threads, count)
        if shares < 2:
            return [work(0, count)]
        if self._pool is None or self._process != os.getpid():  # threads do not survive a fork
            self._pool = ThreadPoolExecutor(self.threads - 1, "hypermatch")
            self._process = os.getpid()
        cuts = [count * share // shares for share in range(shares + 1)]
        futures = []
        try:
            for share in range(1, shares):
                futures.append(self._pool.submit(work, cuts[share], cuts[share + 1]))
            return [work(0, cuts[1]), *map(_result, futures)]
        except BaseException:
            self.close()  # wait for the other threads, which still write to the arrays
            raise

    def close(self) -> None:
        """Let the threads finish their work, and end."""
        if self._pool is not None and self._process == os.getpid():
            self._pool.shutdown()
        self._pool = None

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Threads, (self.threads,)


def _result(future: Future[T]) -> T:
    while not future.done():  # on Windows, Ctrl-C interrupts only a wait with a timeout
        wait([future], timeout=0.1)
    return future.result(timeout=0)
