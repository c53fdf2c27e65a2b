"""Policies as teachers, for imitation and DAgger: a policy's action in a learner's state."""

import copy
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import numpy as np

from hypermatch_env.base.validation import whole_number
from hypermatch_env.engine.player import NO_EDGES, Player
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.setting import Setting, as_seen
from hypermatch_env.engine.shadow import Shadow
from hypermatch_env.environment.batch import Batch
from hypermatch_env.environment.step import PLAYING
from hypermatch_env.errors import HyperMatchError, MisfitError, brief
from hypermatch_env.instance import Instance, vertex_tuples
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.observer import Observer


class Teacher:
    """Labels states with a policy's actions, whether or not the learner takes them.

    It notices new episodes by itself, and every label is a legal action. A learner that follows all
    the labels gets the policy's own objective, also under `decisions="deadline"`, where a commit
    that the policy makes early is labelled when it falls due.

    Args:
        policy: A name, a training run's folder or a `Policy`.
        seed: For the policy's random draws.

    >>> from hypermatch_env import HyperMatchEnv
    >>> env = HyperMatchEnv("fork", decisions="deadline")
    >>> _ = env.reset(seed=0)
    >>> Teacher("greedy").action(env)
    1
    """

    def __init__(self, policy: Any, seed: int | None = None) -> None:
        self._policy = make_policy(policy)
        if isinstance(self._policy, Observer):
            raise HyperMatchError("this policy acts on observations: call it on them yourself")
        self._rng = np.random.default_rng(seed and whole_number("seed", seed, least=0))
        self._labellers: WeakKeyDictionary[Batch, dict[int, _Follower]] = WeakKeyDictionary()

    def action(self, env: Any) -> Any:
        """An `int` for a single environment, and an array for a vector one. 0 where one has ended.

        The environment may be wrapped, or be Stable-Baselines3's, but must run in this process.
        """
        base: Any = getattr(env, "unwrapped", None)
        if hasattr(base, "envs"):
            return np.array([self.action(single) for single in base.envs], np.int64)
        base = base.env.unwrapped if hasattr(base, "env") else base  # our adapter
        if not isinstance(batch := getattr(base, "_batch", None), Batch):
            raise HyperMatchError(f"{brief(env)} is not a HyperMatch environment in this process")
        if not batch.begun.all():
            raise HyperMatchError("reset the environment first")
        labels = [self._label(batch, index) for index in range(batch.count)]
        return np.array(labels, np.int64) if hasattr(base, "num_envs") else labels[0]

    def __getstate__(self) -> dict[str, Any]:
        """A copy catches up with the episodes from their beginnings."""
        return {"_policy": self._policy, "_rng": self._rng}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _labellers=WeakKeyDictionary())

    def _label(self, batch: Batch, env: int) -> int:
        if batch.episodes["status"][env] != PLAYING:
            return 0
        labellers = self._labellers.setdefault(batch, {})
        if env not in labellers:
            labellers[env] = _Follower(copy.deepcopy(self._policy))
        return labellers[env].label(batch, env, self._rng)


class _Follower:
    """Labels the states of one environment."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self._episode, self._witnessed = policy, 0, 0

    def label(self, batch: Batch, env: int, rng: np.random.Generator) -> int:
        if self._episode != batch.begun[env]:
            self._begin(batch, env, rng)
        games, pool = batch.games, batch.pool(env)
        commits = games.commits[env, self._witnessed : games.clock["committed"][env]]
        edges = vertex_tuples(games.members[env, commits["edge"]])
        for edge, time in zip(edges, commits["time"].tolist(), strict=True):
            self._promises.witness(edge, time)
        self._witnessed += len(commits)
        self._promises.advance(pool.time)
        actions = {edge: row for row, edge in enumerate(pool.ids.tolist(), 1)}
        promised = (actions.get(promise.id, 0) for promise in self._promises.open.values())
        return next((action for action in promised if action and batch.masks[env, action]), 0)

    def _begin(self, batch: Batch, env: int, rng: np.random.Generator) -> None:
        policy, instance, hide = self._policy, batch.instance(env), batch.hide_patience
        policy.check(setting := Setting.of(instance))
        try:
            policy.check(as_seen(setting, hide and not instance.has_full_patience))
        except MisfitError as error:
            warnings.warn(f"under hide_patience the teacher plays poorly: {error}", stacklevel=2)
        policy.reset(as_seen(setting, hide or policy.hide_patience), rng)
        self._promises = Promises(policy, instance, hide, batch.options["decisions"] == "deadline")
        self._episode, self._witnessed = int(batch.begun[env]), 0


class Promise(NamedTuple):
    """An edge that the policy has committed and the learner has not."""

    id: int  # as in `Pool.ids`
    time: int
    due: int  # the last time at which it is live


class Promises:
    """Follows one episode. With `deferring`, the learner may commit an edge only when it is due.

    The learner's pool skips times, so the shadow follows a pool in which nobody is served.
    """

    def __init__(
        self, policy: Policy, instance: Instance, hide_patience: bool, deferring: bool
    ) -> None:
        self._shadow, self._player, self._deferring = Shadow(policy), Player(instance), deferring
        self._everyone = cast(Pool, self._player.restart("any", hide_patience))
        self._shadow.advance(self._everyone, NO_EDGES)
        self.open: dict[tuple[int, ...], Promise] = {}

    def advance(self, time: int) -> None:
        """Play on to the learner's time, and make the moves at that time."""
        self._play()
        for now in range(self._everyone.time, time):
            self._take_back(lambda _, x: not self._deferring or x.due <= self._everyone.time)
            waiting = self._shadow.vertices
            self._everyone = cast(Pool, self._player.make(NO_EDGES, now + 1))
            self._shadow.advance(
                self._everyone, waiting[self._player.instance.deadlines[waiting] <= now]
            )
            self._play()

    def witness(self, edge: tuple[int, ...], time: int) -> None:
        """Take in the learner's next commit."""
        self.advance(time)
        if self.open.pop(edge, None) is None:
            self._take_back(lambda other, x: x.time == time or not set(edge).isdisjoint(other))
            self._shadow.overrule(edge)

    def _play(self) -> None:
        if len(ids := self._shadow.play(self._everyone)):
            edges = vertex_tuples(self._everyone.lookup(ids).members)
            for number, edge in zip(ids.tolist(), edges, strict=True):
                due = int(self._player.instance.deadlines[list(edge)].min())
                self.open[edge] = Promise(number, self._everyone.time, due)

    def _take_back(self, is_broken: Callable[[tuple[int, ...], Promise], bool]) -> None:
        for edge in [edge for edge, promise in self.open.items() if is_broken(edge, promise)]:
            del self.open[edge]
            self._shadow.restore(self._everyone, edge)
